"""Demands and workloads, and the packets that test them."""

__all__: list[str] = []
