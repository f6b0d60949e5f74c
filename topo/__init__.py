"""Networks: the model, the built-ins and the launchers."""

__all__: list[str] = []
