"""The OpenFlow application, which makes the installed rules equal the desired ones."""

__all__: list[str] = []
