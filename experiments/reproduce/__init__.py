"""The papers' experiments, one module each. `table.py` lists them; `experiment.py` says how."""

__all__: list[str] = []
