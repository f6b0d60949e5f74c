"""Runs, comparisons and their results."""

__all__: list[str] = []
