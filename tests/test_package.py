"""The wheel holds all that the program reads, and asks for just what it imports."""

import ast
import re
import shutil
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
from cases import ROOT
from packages import build_wheel, copy_of_checkout


def source_folders(root):
    return [marker.parent for marker in root.glob("*/__init__.py")]


def test_the_wheel_holds_every_file_of_the_source_folders_and_no_other(tmp_path):
    checkout = copy_of_checkout(tmp_path)
    expected = {
        "anytraffic/" + path.relative_to(checkout).as_posix().removeprefix("api/")
        for folder in source_folders(checkout)
        for path in folder.rglob("*")
        if path.is_file()
    }
    assert {"anytraffic/py.typed", "anytraffic/viewer/pages/report.html"} < expected
    wheel = build_wheel(checkout, tmp_path)
    assert wheel.name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_dependencies_are_what_the_source_imports():
    modules = set()
    for path in (path for folder in source_folders(ROOT) for path in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.partition(".")[0])
    homes = packages_distributions()
    used = {homes[module][0] for module in modules - sys.stdlib_module_names - {"anytraffic"}}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    asked = project["dependencies"] + project["optional-dependencies"]["dask"]
    for_mininet = {"setuptools"}
    assert {re.match(r"[\w-]+", line)[0] for line in asked} - for_mininet == {
        name.lower().replace("_", "-") for name in used
    }


@pytest.mark.skipif(sys.platform != "linux", reason="doctor looks for programs only on Linux")
def test_doctor_gives_the_command_that_installs_what_is_missing(command, monkeypatch):
    missing = ("ovs-vsctl", "ovs-ofctl", "mnexec")
    monkeypatch.setattr(shutil, "which", lambda name: None if name in missing else f"/bin/{name}")
    status, out, _ = command("doctor")
    assert status == 1 and "sudo apt-get install openvswitch-switch mininet\n" in out
