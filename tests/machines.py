"""Odd machines, each in namespaces of its own, with its own /run, interfaces and processes."""

import shlex
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

PATIENCE = 120
ANYTRAFFIC = f"{shlex.quote(sys.executable)} -m anytraffic"

SYSTEMS_DATABASE = """
mkdir /run/openvswitch
ovsdb-tool create /run/conf.db
ovsdb-server /run/conf.db --remote=punix:/run/openvswitch/db.sock --pidfile --detach -voff
ovs-vsctl --no-wait init
"""
SYSTEMS_DAEMONS = SYSTEMS_DATABASE + "ovs-vswitchd --pidfile --detach -voff\n"


class Machine:
    def __init__(self, first):
        self._first = first
        self._enter = ["nsenter", "-t", str(first.pid), "--net", "--mount", "--pid", "--wd"]
        self.prefix = ""
        """What each script begins with, such as variables to export."""

    def words(self, script):
        define = f'anytraffic() {{ $WRAPPER {ANYTRAFFIC} "$@"; }}'
        return [*self._enter, "bash", "-c", f"{define}\n{self.prefix}\n{script}"]

    def sh(self, script, check=True):
        """Run a script there, in which `anytraffic` is our program."""
        done = subprocess.run(self.words(script), capture_output=True, text=True, timeout=PATIENCE)
        assert "Traceback" not in done.stderr and "Exception ignored" not in done.stderr, (
            done.stderr
        )
        assert not check or done.returncode == 0, f"{script}: {done.stdout}{done.stderr}"
        return done

    def traces(self):
        """Its interfaces, its processes, the files in its /run and the system's bridges."""
        listed = self.sh(
            "ls /sys/class/net; find /run | sort; ovs-vsctl --timeout=1 list-br", check=False
        )
        # Whatever outlives its script becomes a child of the machine's first process.
        found = []
        for process in self._first.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if process.status() != psutil.STATUS_ZOMBIE:
                    found.append(f"{process.name()} {process.pid}")
        return listed.stdout.splitlines() + sorted(found)


@contextmanager
def odd_machine(folder, setup=""):
    """A machine that `setup` has changed, at work in `folder`. All on it ends with the block."""
    script = (
        "mount -t tmpfs tmpfs /run; mount -t sysfs sysfs /sys; ip link set lo up\n"
        f"{setup}\necho ready; read -r _ || true"
    )
    apart = ["unshare", "--net", "--mount-proc", "--pid", "--fork", "--kill-child"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*apart, "bash", "-ec", script], cwd=folder, **pipes) as process:
        assert process.stdout.readline() == "ready\n", "the machine did not start"
        [first] = psutil.Process(process.pid).children()
        yield Machine(first)
