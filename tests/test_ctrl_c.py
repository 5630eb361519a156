"""Ctrl-C at places where no checkpoint is due ends a command with one line, and the status of a Ctrl-C."""

import subprocess
import sys

import pytest

_SCRIPT = """
import sys
from fem_ecology.cli.main import main

def press(frame, event, _):
    if event == "call" and frame.f_code.co_name == {function!r} and {condition}:
        sys.setprofile(None)
        raise KeyboardInterrupt

sys.setprofile(press)
sys.exit(main({words!r}))
"""


def pressed(function, condition, words, ranks, folder):
    script = _SCRIPT.format(function=function, condition=condition, words=words.split())
    command = [*["mpirun", "-n", str(ranks)] * (ranks > 1), sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, cwd=folder)


@pytest.mark.parametrize("ranks", [1, 2])
def test_while_slepc_seeks_an_eigenvalue(ranks, tmp_path):
    is_iterating = "frame.f_back.f_locals.get('eps') and frame.f_back.f_locals['eps'].getIterationNumber()"
    done = pressed("apply", is_iterating, "steady fisher", ranks, tmp_path)
    assert (done.returncode, done.stderr) == (130, "fem-ecology: Interrupted.\n")


def test_while_the_other_rank_waits_inside_mpi(tmp_path):
    done = pressed("refuse_existing", "True", "run fisher --out out", 2, tmp_path)
    assert done.returncode == 130 and "Interrupted." in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()
