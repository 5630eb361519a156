"""Ranks that outnumber the cores sleep through a small run, but share its answer, errors and signals."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import fem_ecology as fe
from fem_ecology.surplus import working_ranks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells which cores a rank has")

MEADOW = """
until = 2
[species.u]
diffusion = 1
reaction = "u*(1 - u)"
initial = "random()"
[landscape]
rectangle = [12, 10]
cell_size = 0.5
"""

SCRIPT = """
import fem_ecology as fe
from fem_ecology.parallel import world
meadow = fe.Scenario.load("meadow.toml")
blowing_up = {"species.u.reaction": "u^2*(y > 9)", "species.u.initial": 20}
seen = []
for changes in (blowing_up, {"species.u.diffusion": "3 - x"}):
    try:
        fe.run(meadow.set(changes), f"bad{len(seen)}", progress=False)
    except (fe.InputError, fe.SolverError) as error:
        seen.append(type(error).__name__)
seen.append(fe.resume(fe.run(meadow.set({"until": 1}), "resumed", progress=False), until=2).status)
seen.append(fe.run(meadow.set({"solver.method": "implicit"}), "implicit", progress=False).status)
large = {"landscape.cell_size": 0.04, "until": 0.001}
seen.append(fe.run(meadow.set(large), "large", progress=False).info["sleeping_ranks"])
assert world.allgather(seen) == [["SolverError", "InputError", "finished", "finished", 0]] * 3, seen
"""


@pytest.fixture
def three_ranks(tmp_path, monkeypatch):
    """A launcher for three ranks on two cores at most, and how many of them should sleep."""
    monkeypatch.delenv("FEM_ECOLOGY_ALL_RANKS")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meadow.toml").write_text(MEADOW)
    cores = sorted(os.sched_getaffinity(0))[:2]
    return ["taskset", "-c", ",".join(map(str, cores)), "mpirun", "-n", "3", sys.executable], 3 - len(cores)


def test_sleeping_ranks_share_answers_and_errors(three_ranks):
    launcher, asleep = three_ranks
    done = subprocess.run([*launcher, "-c", SCRIPT], capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr.count(f"{asleep} of the 3 will sleep")) == (0, 1), done.stderr
    meadow = fe.Scenario.load("meadow.toml")
    alone = {
        "resumed": fe.resume(fe.run(meadow.set({"until": 1}), "a"), until=2),
        "implicit": fe.run(meadow.set({"solver.method": "implicit"}), "b"),
    }
    for name, serial in alone.items():
        shared = fe.open(name)
        assert (shared.info["ranks"], shared.info["sleeping_ranks"]) == (3, asleep)
        assert np.abs(shared.field("u") - serial.field("u")).max() < 1e-7


def test_a_signal_to_a_sleeping_rank_stops_the_run_at_a_checkpoint(three_ranks, tmp_path):
    endless = "-m", "fem_ecology", "run", "meadow.toml", "--set", "until=1e9", "--out", "out"
    with psutil.Popen([*three_ranks[0], *endless], stderr=subprocess.PIPE, text=True) as job:
        try:
            deadline = time.monotonic() + 100
            while not (tmp_path / "out" / "totals.csv").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            (last,) = (one for one in job.children(recursive=True) if one.environ().get("PMI_RANK") == "2")
            last.send_signal(signal.SIGUSR1)
            said = job.communicate(timeout=100)[1]
        finally:
            if job.poll() is None:
                job.terminate()
    assert (job.returncode, said.count("fem-ecology resume out")) == (128 + signal.SIGUSR1, 1), said
    assert (tmp_path / "out" / "checkpoints" / "latest.bin").exists()


@pytest.mark.parametrize(
    ("cores", "working"),
    [([{0, 1}] * 8, [0, 1]), ([{0}, {0}, {1}, {1}], [0, 2]), ([{0, 1}] * 3 + [{2, 3}] * 3, [0, 1, 3, 4])],
)
def test_one_rank_works_on_each_core(cores, working):
    assert working_ranks(cores) == working
