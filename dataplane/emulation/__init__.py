"""The real switches and hosts: Open vSwitch under Mininet. All of it needs root."""

__all__: list[str] = []
