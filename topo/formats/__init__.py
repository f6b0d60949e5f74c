"""One reader for each format of network file. `table.py` tells them apart."""

__all__: list[str] = []
