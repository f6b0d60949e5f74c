"""The benchmarks are not timed here, but they must keep up with the code that they measure."""

from importlib import import_module

import pytest
from cases import ROOT


@pytest.fixture(autouse=True)
def _benchmarks_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


def test_every_row_is_listed_and_can_be_imported():
    files = {path.stem for path in (ROOT / "benchmarks").glob("row_*.py")}
    assert files == {f"row_{name}" for name in import_module("run").ROWS}
    assert all(callable(import_module(name).measure) for name in files)


def test_a_commands_memory_is_its_own():
    ballast = b"x" * 300_000_000
    assert 1 < import_module("harness").run_command("--help").peak_mb < len(ballast) / 2e6


def test_a_command_that_fails_gives_no_figure():
    harness = import_module("harness")
    with pytest.raises(harness.NotMeasured, match="status 2"):
        harness.run_command("nonsense")
