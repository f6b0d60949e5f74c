"""Build what users install, from a copy of the checkout, so that the checkout stays clean."""

import shutil
import subprocess
import sys

from cases import ROOT

NOT_SOURCE = (".*", "build", "dist", "results", "__pycache__", "*.egg-info")


def copy_of_checkout(folder):
    return shutil.copytree(ROOT, folder / "checkout", ignore=shutil.ignore_patterns(*NOT_SOURCE))


def build_wheel(checkout, folder):
    command = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation"]
    done = subprocess.run(
        [*command, "--no-index", "-w", folder, checkout], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    [wheel] = folder.glob("*.whl")
    return wheel
