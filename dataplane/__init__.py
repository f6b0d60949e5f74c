"""From a plan to labels and rules, and the switches that run them: model and real."""

__all__: list[str] = []
