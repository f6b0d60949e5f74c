"""The steps of the scheme `optimal`."""

__all__: list[str] = []
