"""Pure algorithms from a network and its requests to a plan: no OpenFlow, I/O or clock."""

__all__: list[str] = []
