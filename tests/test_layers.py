"""Each folder imports only from those above it, and the heavy libraries stay where they belong."""

import ast
import sys

import pytest
from cases import ROOT

FOLDERS = ["topo", "traffic", "routing", "dataplane", "controller", "experiments", "viewer", "cli"]
HOMES = {"os_ken": "controller/", "mininet": "dataplane/emulation/", "scapy": "traffic/"}


def imports(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in node.names:
                    yield path.relative_to(ROOT).as_posix(), (base + name.name).split(".")


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_above(folder):
    found = list(imports(folder))
    assert found
    below = FOLDERS[FOLDERS.index(folder) + 1 :]
    assert [(p, m) for p, m in found if m[0] == "anytraffic" and m[1:2] and m[1] in below] == []
    assert [(p, m) for p, m in found if not p.startswith(HOMES.get(m[0], ""))] == []


def test_routing_has_no_io():
    assert not {module[0] for _, module in imports("routing")} & {"socket", "pathlib", "logging"}


def test_no_module_beside_the_launchers_hides_one_of_the_standard_library():
    assert not {path.stem for path in (ROOT / "topo").iterdir()} & sys.stdlib_module_names
