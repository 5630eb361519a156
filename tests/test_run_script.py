"""`./run`, with a stand-in for the installer so that nothing is downloaded."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

PROJECT = Path(__file__).parents[1]
TOOLS = "bash cat chmod cksum cp env flock ln mkdir perl printenv readlink rm sh sleep touch"

# Logs each call and makes the least that ./run needs. Files named `hold` and `fail` steer it.
INSTALLER = f"""#!/bin/sh
echo "${{0##*/}}" >>"$HOME/calls"
while [ "$1" != --prefix ]; do shift; done
[ ! -e "$2" ] || exit 9
mkdir -p "$2/bin" "$2/etc/conda/activate.d"
printf '#!/bin/sh\\nexec {sys.executable} "$@"\\n' >"$2/bin/python"
chmod +x "$2/bin/python"
echo 'echo hi $UNSET; export PROJ_DATA=$CONDA_PREFIX/proj PROJ_NETWORK=ON' >"$2/etc/conda/activate.d/a.sh"
echo "installer chatter"
cat >/dev/null
echo $$ >"$HOME/started"
while [ -e "$HOME/hold" ]; do sleep 0.02; done
[ ! -e "$HOME/fail" ]
"""


class Machine:
    """A home folder, a path with few programs on it, and checkouts of a tiny project."""

    def __init__(self, home):
        self.home = home
        self.bin = home / "bin"
        self.bin.mkdir()
        for tool in TOOLS.split():
            if found := shutil.which(tool):
                (self.bin / tool).symlink_to(found)
        self.install("micromamba")
        self.script = self.checkout("first checkout")

    def install(self, name):
        (self.bin / name).write_text(INSTALLER)
        (self.bin / name).chmod(0o755)

    def checkout(self, name):
        folder = self.home / name
        (folder / "fem_ecology").mkdir(parents=True)
        (folder / "fem_ecology/__init__.py").write_text(f"NAME = {name!r}")
        (folder / "fem_ecology/__main__.py").write_text("import fem_ecology; print(fem_ecology.NAME)")
        (folder / "environment.yml").write_text("dependencies: [python]\n")
        return Path(shutil.copy(PROJECT / "run", folder))

    def start(self, *command, script=None, cwd=None, **variables):
        return subprocess.Popen(
            [script or self.script, *command],
            cwd=cwd or self.home,
            env={"HOME": str(self.home), "PATH": str(self.bin), **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, *command, stdin="", **options):
        process = self.start(*command, **options)
        out, err = process.communicate(stdin, timeout=60)
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def start_and_hold(self):
        """A first use that is stuck in its installer until `hold` is removed, and the installer's id."""
        (self.home / "hold").touch()
        process = self.start("sh", "-c", "echo ran")
        started = self.home / "started"
        deadline = time.monotonic() + 60
        while not (started.exists() and started.read_text()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return process, int(started.read_text())

    @property
    def calls(self):
        return (self.home / "calls").read_text().split()


@pytest.fixture
def machine(tmp_path):
    yield Machine(tmp_path)
    (tmp_path / "hold").unlink(missing_ok=True)


def test_the_first_use_leaves_input_and_output_to_the_command(machine):
    done = machine.run("cat", stdin="mine")
    assert (done.returncode, done.stdout) == (0, "mine")
    assert "making the environment" in done.stderr
    assert "making" not in machine.run("cat").stderr
    assert machine.calls == ["micromamba"]


def test_arguments_folder_and_process_are_the_commands_own(machine):
    code = "import json, os, sys; print(json.dumps([sys.argv[1:], os.getcwd(), os.getpid()])); sys.exit(7)"
    process = machine.start("python", "-c", code, "a b", "", "*", "$HOME", cwd=machine.bin)
    out, _ = process.communicate(timeout=60)
    assert json.loads(out) == [["a b", "", "*", "$HOME"], str(machine.bin), process.pid]
    assert process.returncode == 7


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_command(number, machine):
    # A shell's background jobs ignore SIGINT, and their children would too.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = machine.start("sh", "-c", "trap 'exit 42' INT TERM; echo ready; while :; do sleep 0.02; done")
    signal.signal(signal.SIGINT, earlier)
    assert process.stdout.readline() == "ready\n"
    process.send_signal(number)
    process.communicate(timeout=60)
    assert process.returncode == 42


def test_the_environment_is_activated(machine):
    names = ("CONDA_PREFIX", "PROJ_DATA", "PROJ_NETWORK", "__EGL_VENDOR_LIBRARY_DIRS")
    prefix, proj, network, egl = machine.run("printenv", *names, FEM_ECOLOGY_ENVS="here").stdout.split()
    assert Path(prefix).parent == machine.home / "here"
    assert (proj, network) == (f"{prefix}/proj", "OFF")
    assert egl.startswith(prefix)


def test_each_checkout_runs_its_own_code_in_one_environment(machine):
    second = machine.checkout("second")
    link = machine.home / "link"
    link.symlink_to(second)
    assert machine.run("fem-ecology", cwd=second.parent).stdout == "first checkout\n"
    code = "import fem_ecology; print(fem_ecology.NAME)"
    nested = machine.run(link, "python", "-c", code)
    assert nested.stdout == "second\n"
    assert len(machine.calls) == 1


def test_a_changed_list_of_dependencies_gets_a_new_environment(machine):
    before = machine.run("printenv", "CONDA_PREFIX").stdout
    (machine.script.parent / "environment.yml").write_text("dependencies: [python, numpy]\n")
    assert machine.run("printenv", "CONDA_PREFIX").stdout != before
    assert len(machine.calls) == 2


@pytest.mark.parametrize("lock", ["flock", "perl"])
def test_two_first_uses_make_one_environment(machine, lock):
    if not (machine.bin / lock).exists():
        pytest.skip(f"needs {lock}")
    if lock == "perl":
        (machine.bin / "flock").unlink(missing_ok=True)
    first, _ = machine.start_and_hold()
    second = machine.start("sh", "-c", "echo ran")
    with pytest.raises(subprocess.TimeoutExpired):
        second.wait(0.3)
    (machine.home / "hold").unlink()
    assert [process.communicate(timeout=60)[0] for process in (first, second)] == ["ran\n"] * 2
    assert len(machine.calls) == 1


def test_a_failed_set_up_is_not_used_and_is_tried_again(machine):
    (machine.home / "fail").touch()
    failed = machine.run("sh", "-c", "echo ran")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "micromamba failed" in failed.stderr
    (machine.home / "fail").unlink()
    assert machine.run("sh", "-c", "echo ran").stdout == "ran\n"


def test_stopping_the_set_up_stops_the_installer(machine):
    process, installer = machine.start_and_hold()
    process.terminate()
    assert process.communicate(timeout=60)[0] == ""
    assert process.returncode == 143
    assert not psutil.pid_exists(installer)


def test_a_killed_set_up_leaves_no_lock_behind(machine):
    process, installer = machine.start_and_hold()
    process.kill()
    os.kill(installer, signal.SIGKILL)
    process.communicate(timeout=60)
    (machine.home / "hold").unlink()
    assert machine.run("sh", "-c", "echo ran").stdout == "ran\n"
    assert len(machine.calls) == 2


@pytest.mark.parametrize(("present", "used"), [(["conda", "mamba"], "mamba"), (["conda"], "conda")])
def test_the_quickest_installer_is_chosen(machine, present, used):
    (machine.bin / "micromamba").unlink()
    for name in present:
        machine.install(name)
    assert machine.run("env").returncode == 0
    assert machine.calls == [used]


def test_mistakes_name_their_fix(machine):
    assert machine.run().returncode == 2
    assert "Choose from" in machine.run("env", FEM_ECOLOGY_INSTALLER="pixi").stderr
    assert "Set FEM_ECOLOGY_ENVS" in machine.run("env", FEM_ECOLOGY_ENVS=f"{machine.script}/x").stderr
    (machine.bin / "micromamba").unlink()
    assert "Python 3.10 or later" in machine.run("env").stderr
