"""From the NETWORK argument of a command to a network."""

import os
from pathlib import Path

from anytraffic.topo.built_ins import BUILT_INS, is_built_in, load_built_in, nearest_built_ins
from anytraffic.topo.errors import InputError, at, shown, some
from anytraffic.topo.files import InputFile
from anytraffic.topo.formats.table import read_draft
from anytraffic.topo.generators import GENERATORS, generate
from anytraffic.topo.network import Network


def load_network(source: str | os.PathLike[str]) -> Network:
    """Load a built-in, a generator's network or a file, in that order. A Path is always a file."""
    found = open_source(source)
    return found if isinstance(found, Network) else read_network(found)


def open_source(source: str | os.PathLike[str]) -> Network | InputFile:
    """The network that `source` names, or else the file, for those who want more from it."""
    if isinstance(source, str):
        if is_built_in(source):
            return load_built_in(source)
        if (network := generate(source)) is not None:
            return network
        if not source or not os.path.lexists(source):
            raise InputError(_unknown(source))
    with at(source):
        return InputFile(Path(source))


def read_network(file: InputFile) -> Network:
    with at(file.path):
        return read_draft(file).finish()


def _unknown(source: str) -> str:
    nearest = nearest_built_ins(source)
    return f"unknown network {shown(source)}: no file, built-in or generator has this name; " + (
        f"did you mean {some(nearest)}?"
        if nearest
        else f"try {', '.join([*BUILT_INS, *GENERATORS])}, or see 'anytraffic topo --list'"
    )
