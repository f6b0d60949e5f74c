"""Routes that follow joins, leaves and failures. docs/live.md describes the behaviour."""

__all__: list[str] = []
