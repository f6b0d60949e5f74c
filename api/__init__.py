"""Unicast and multicast on shared labelled trees, planned and run on real OpenFlow switches.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from anytraffic.topo.errors import AnyTrafficError, InputError

__all__ = ["AnyTrafficError", "InputError"]

# Imported on first use, so that the command line starts without NumPy and SciPy.
_HOMES = {"AnyTrafficError": "topo.errors", "InputError": "topo.errors"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'anytraffic' has no attribute {name!r}")
    return getattr(import_module(f"anytraffic.{_HOMES[name]}"), name)
