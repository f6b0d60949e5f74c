"""setup.sh in a small clone of its own, with stand-ins for apt and for .venv's Python."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from cases import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="set-up needs GNU's chown")

# Each stand-in names its step, notes its process, and then does what the test wrote for that step.
STAND_IN = """#!/usr/bin/env bash
case "$*" in
    update) step=update ;;
    install*) step=apt ;;
    *" -r "*) step=pip ;;
    *" -e "*) step=editable ;;
    *precompile* | *warm_up*) step=kernels ;;
    *) exit 0 ;;
esac
until_begun() { until [ -s "begun/$1" ]; do ((SECONDS < 300)) || exit 1; sleep 0.01; done; }
echo $$ >begun/$step
[ ! -e "do/$step" ] || . "do/$step"
[ $step != apt ] || cp "$0" bin/switch
"""
STEPS = ["update", "apt", "pip", "editable", "kernels"]
PATIENCE = 30


class Clone:
    def __init__(self, root):
        self.root, self.process = root, None
        for name in ("bin/apt-get", ".venv/bin/python", ".venv/bin/pip", ".venv/bin/anytraffic"):
            self.write(name, STAND_IN)
        self.write("bin/id", "#!/bin/sh\necho 0\n")
        self.write("dataplane/emulation/programs.txt", "switch switch-package\n")
        for name in ("dataplane/__init__.py", "dataplane/emulation/__init__.py", "begun/.keep"):
            self.write(name, "")
        for name in ("setup.sh", "setup.py", "pyproject.toml"):
            shutil.copy(ROOT / name, root)
        shutil.copytree(ROOT / "requirements", root / "requirements")

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)

    def start(self, *flags, **actions):
        """`actions` has shell code for the stand-ins of some steps."""
        for step in STEPS:
            (self.root / "begun" / step).unlink(missing_ok=True)
            self.write(f"do/{step}", actions.get(step, ""))
        self.process = subprocess.Popen(
            ["env", "--default-signal", "bash", self.root / "setup.sh", *flags],
            env=os.environ | {"PATH": f"{self.root}/bin:{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        return self.process

    def end(self, process):
        """The status and the messages. No step may outlive the script."""
        process.wait(PATIENCE)
        assert [pid for pid in self.begun().values() if Path("/proc", pid).exists()] == []
        return process.returncode, process.communicate()[1]

    def run(self, *flags, **actions):
        return self.end(self.start(*flags, **actions))

    def begun(self):
        pids = {path.name: path.read_text().strip() for path in self.root.glob("begun/[a-z]*")}
        return {step: pid for step, pid in pids.items() if pid}

    def wait_for(self, *steps):
        deadline = time.monotonic() + PATIENCE
        while not self.begun().keys() >= set(steps):
            assert time.monotonic() < deadline, f"only {list(self.begun())} began"
            time.sleep(0.01)


@pytest.fixture
def clone(tmp_path):
    made = Clone(tmp_path)
    yield made
    with suppress(ProcessLookupError):  # something is left only if the test failed
        os.killpg(made.process.pid, signal.SIGKILL)


def test_it_installs_once_and_never_under_no_install(clone):
    status, said = clone.run("--no-install")
    assert (status, clone.begun()) == (1, {}) and "from apt: switch-package; into .venv" in said
    status, said = clone.run()
    assert (status, set(clone.begun())) == (0, set(STEPS)) and said.endswith("Set-up is done.\n")
    assert clone.run() == (0, "") and clone.begun() == {}


def test_the_slow_tests_programs_are_installed_only_for_them(clone):
    clone.write("tests/slow-programs.txt", "no-such-player player-package\n")
    assert "player-package" not in clone.run("--no-install")[1]
    assert "player-package" in clone.run("--no-install", "--slow")[1]


def test_apt_runs_beside_pip_and_the_compiler(clone):
    assert clone.run(apt="until_begun kernels", pip="until_begun apt")[0] == 0


@pytest.mark.parametrize("step", STEPS[1:])
def test_a_set_up_that_failed_says_why_and_does_not_count_as_done(clone, step):
    status, said = clone.run(**{step: "echo the cause; exit 3"})
    assert status == 1 and "the cause\nanytraffic: this failed: " in said and "done" not in said
    assert clone.run("--no-install")[0] == 1
    assert clone.run()[0] == 0 and step in clone.begun()


def test_an_update_that_failed_does_not_pass_for_the_set_up_before_it(clone):
    clone.run()
    lock = (clone.root / "requirements/run.txt").read_text()
    clone.write("requirements/run.txt", "numpy==1\n")
    assert clone.run(editable="exit 1")[0] == 1
    clone.write("requirements/run.txt", lock)
    assert clone.run("--no-install")[0] == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("steps", [["update"], ["apt", "pip"], ["apt", "kernels"]], ids="+".join)
def test_a_signal_ends_every_step_and_starts_no_other(clone, steps, number):
    # Like pip, these catch the signal, tidy up and return an ordinary status.
    busy = "trap 'sleep 0.05; exit 1' INT TERM HUP; until_begun never"
    process = clone.start(**dict.fromkeys(steps, busy))
    clone.wait_for(*steps)
    before = clone.begun()
    os.killpg(process.pid, number)
    status, said = clone.end(process)
    assert (status, clone.begun()) == (128 + number, before)
    assert "not complete" in said and "this failed" not in said
    assert not (clone.root / ".venv/stamp").exists()


def test_a_package_that_pip_left_half_unpacked_is_installed_anew(clone):
    packages = ".venv/lib/python3/site-packages"
    for name in ("half-1.dist-info/METADATA", "whole-1.dist-info/INSTALLER"):
        clone.write(f"{packages}/{name}", "")
    clone.run(pip=f"ls {packages} >seen")
    assert (clone.root / "seen").read_text() == "whole-1.dist-info\n"


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="only root gives away")
@pytest.mark.parametrize("status", [0, 1])
def test_what_root_makes_goes_to_the_owner_of_the_clone(clone, status):
    os.chown(clone.root, 1234, 1234)
    made = (".venv/new", "dataplane/emulation/__pycache__")
    assert clone.run(kernels=f"mkdir {' '.join(made)}; exit {status}")[0] == status
    assert {(clone.root / name).stat().st_uid for name in made} == {1234}


@pytest.mark.parametrize("has_data", [False, True])
def test_ci_hands_the_tests_the_public_data_if_it_is_there(tmp_path, has_data):
    clone = Clone(tmp_path / "clone")
    clone.write(".ci/run", (ROOT / ".ci/run").read_text())
    clone.write("tests/run", '#!/bin/sh\nls "${ANYTRAFFIC_PUBLIC_DATA:?none}"\n')
    if has_data:
        (tmp_path / "shared/data/steiner").mkdir(parents=True)
    env = {"PATH": f"{clone.root}/bin:{os.defpath}"}
    done = subprocess.run([clone.root / ".ci/run"], env=env, capture_output=True, text=True)
    assert (done.stdout, "none" in done.stderr) == (
        ("steiner\n", False) if has_data else ("", True)
    )
