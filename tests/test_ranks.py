"""Real MPI jobs: the number of ranks changes neither answers nor messages."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fem_ecology as fe

RANDOM = """
model = "mutualism"
until = 4
seed = 3
[species.u1]
initial = "5*box(12, 20, 7.5, 10)*random()"
[species.u2]
initial = "5*box(12, 20, 7.5, 10)"
[species.v]
initial = "12*disc(14, 22, 3)*random()"
[landscape]
rectangle = [60, 70]
cell_size = 0.5
"""

VARIED = """
until = 1
[species.u]
diffusion = { default = 1, wood = 0.3 }
preference = { default = 1, wood = 2 }
velocity = [3, "sin(x)"]
reaction = "u*(1 - u - v - disc(3, 5, 0.2) - box(40*t - 20, 5, 1, 9))"
initial = "random()"
boundary = { top = { value = 0.5 }, bottom = { loss = 1 } }
[species.v]
diffusion = 0.5
reaction = "v*(u - 0.3)"
initial = "disc(0, 3, 2)"
[[events]]
at = 0.5
set = { v = "v + random()*box(6, 6, 1, 1)" }
[landscape]
rectangle = [12, 10]
cell_size = 0.5
periodic = ["x"]
habitats.wood.disc = { centre = [5, 5], radius = 3 }
"""

TINY = """
until = 1
[species.u]
diffusion = 1
reaction = "u*(1 - u)"
initial = "random()"
[landscape]
interval = 4
cell_size = 1
"""

EXCHANGING = """
until = 1
solver.method = "implicit"
[species.u]
diffusion = 1
reaction = "u*(1 - u) - 1e5*(u - 3*w)"
initial = "1 + cos(x)"
[species.w]
reaction = "1e5*(u - 3*w)"
initial = 0
[landscape]
rectangle = [12, 10]
cell_size = 1
"""


@pytest.mark.parametrize(
    ("text", "changes", "counts"),
    [
        (RANDOM, [], [2, 3, 8]),
        (VARIED, [], [3]),
        (VARIED, ["solver.method=implicit"], [3]),
        (VARIED, ["solver.method=imex", "species.v.taxis={u=0.5}", "until=0.6"], [2]),
        (VARIED, ["species.v.diffusion=0.1+u*v"], [2]),
        (TINY, [], [8]),
        (TINY, ["solver.method=implicit"], [8]),
        (TINY.replace("interval = 4", "rectangle = [1, 1]"), ["solver.method=implicit"], [8]),
        (EXCHANGING, [], [3]),
        (EXCHANGING.replace("[12, 10]", "[1, 1]"), ["species.u.velocity=[1, 0]"], [8]),
    ],
    ids=[
        "random",
        "varied",
        "implicit",
        "imex",
        "assembled",
        "idle-ranks",
        "idle-ranks-implicit",
        "idle-ranks-map",
        "exchange",
        "idle-ranks-exchange",
    ],
)
def test_totals_and_fields_do_not_depend_on_the_ranks(text, changes, counts, cli, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    flags = [word for change in changes for word in ("--set", change)]
    for ranks in [1, *counts]:
        done = cli("run", tmp_path / "s.toml", *flags, "--out", tmp_path / str(ranks), ranks=ranks)
        assert done.returncode == 0, done.stderr
    serial = fe.open(tmp_path / "1")
    for ranks in counts:
        parallel = fe.open(tmp_path / str(ranks))
        assert (parallel.info["ranks"], parallel.info["sleeping_ranks"]) == (ranks, 0)
        for name in serial.species:
            assert parallel.totals[name].to_numpy() == pytest.approx(serial.totals[name].to_numpy(), rel=1e-8)
            assert np.abs(parallel.field(name) - serial.field(name)).max() < 1e-7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("species.u.reaction=u*(1-w)", "unknown name 'w'"),
        ("species.u.reaction=2u", "write 2*u"),
        ("species.u.diffusion=3-x", "negative"),
        ("species.u.initial=box(9,1)", "outside the landscape"),
    ],
)
def test_bad_input_is_told_once_and_leaves_no_folder(change, message, cli, tmp_path):
    (tmp_path / "s.toml").write_text(TINY)
    done = cli("run", tmp_path / "s.toml", "--set", change, "--out", tmp_path / "out", ranks=3)
    assert (done.returncode, done.stderr.count(message)) == (2, 1)
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_folder_that_exists_is_refused_once(cli, tmp_path):
    (tmp_path / "s.toml").write_text(TINY)
    done = cli("run", tmp_path / "s.toml", "--out", tmp_path, ranks=3)
    assert (done.returncode, done.stderr.count("--overwrite")) == (2, 1)


def test_a_blow_up_on_one_rank_stops_all(cli, tmp_path):
    (tmp_path / "s.toml").write_text(TINY)
    changes = ["--set", "species.u.reaction=u^2*(x>3)", "--set", "species.u.initial=20"]
    done = cli("run", tmp_path / "s.toml", *changes, "--out", tmp_path / "out", ranks=3)
    assert (done.returncode, done.stderr.count("blows up"), done.stderr.count("x = 4")) == (1, 1, 1)
    assert fe.open(tmp_path / "out").status == "failed"


EXCHANGING_BY = """
import sys
import fem_ecology as fe
from fem_ecology.fem import exchange
exchange.crowded = sys.argv[2] == "turns"
fe.run(sys.argv[1], sys.argv[2], progress=False)
assert exchange._turns.cache_info().currsize == exchange.crowded
"""


def test_shared_memory_and_petsc_exchange_the_same_ghosts(tmp_path):
    (tmp_path / "s.toml").write_text(VARIED)
    for way in ("turns", "petsc"):
        command = ["mpirun", "-n", "3", sys.executable, "-c", EXCHANGING_BY, "s.toml", way]
        subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    assert np.array_equal(fe.open(tmp_path / "turns").field("u"), fe.open(tmp_path / "petsc").field("u"))


POLLING_ON_ONE_CORE = """
import os, statistics
from fem_ecology.parallel import world
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
other, polls = 1 - world.rank, [0] * 100
for turn in range(100):
    world.send(None, other)
    while not world.Iprobe(other):
        polls[turn] += 1
    world.recv(source=other)
if world.rank == 0:
    print(statistics.quantiles(filter(None, polls))[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins a process to a core")
def test_a_rank_that_polls_gives_up_a_core_that_it_shares():
    """As PETSc and hypre poll. A rank that kept the core would poll thousands of times for each message.

    Other work on the machine lengthens some waits, so the short ones are judged.
    """
    command = ["mpirun", "-n", "2", sys.executable, "-c", POLLING_ON_ONE_CORE]
    assert float(subprocess.run(command, check=True, capture_output=True, timeout=120).stdout) < 200


NUMPY_FIRST = """
import numpy
import fem_ecology.solve.resolvent
from threadpoolctl import threadpool_info
from fem_ecology.parallel import world
if world.rank == 0:
    print(*{pool["num_threads"] for pool in threadpool_info()})
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core has one thread anyway")
@pytest.mark.parametrize(("asked", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "2"}, "2")])
def test_a_rank_has_one_thread_unless_told_though_numpy_came_first(asked, threads):
    others = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    command = ["mpirun", "-n", "2", sys.executable, "-c", NUMPY_FIRST]
    assert subprocess.check_output(command, env=others | asked, text=True, timeout=120).strip() == threads


INVASION = """
model = "mutualism"
until = 12
[species.u1]
initial = "5*disc(10, 12, 6)"
[species.u2]
initial = "5*disc(10, 12, 6)"
[species.v]
initial = "3*disc(10, 12, 2)"
[landscape]
rectangle = [100, 200]
cell_size = 0.7
"""

WITHOUT_SHARED_MEMORY = """
import pathlib, sys
import fem_ecology as fe
from fem_ecology.fem import exchange
exchange._MEMORY = pathlib.Path(sys.argv[2], "absent")
fe.run(sys.argv[1], sys.argv[2], progress=False)
"""


def test_an_invasion_wakes_the_borders_between_ranks_on_one_machine_and_on_many(cli, tmp_path):
    (scenario := tmp_path / "s.toml").write_text(INVASION)
    plain = fe.run(fe.Scenario.load(scenario).set({"solver.skip_resting": False}), tmp_path / "plain")
    assert cli("run", scenario, "--out", tmp_path / "one", ranks=3).returncode == 0
    command = ["mpirun", "-n", "3", sys.executable, "-c", WITHOUT_SHARED_MEMORY, scenario, tmp_path / "many"]
    subprocess.run(command, check=True, timeout=120)
    one, many = fe.open(tmp_path / "one"), fe.open(tmp_path / "many")
    assert one.info["awake_share"] < 0.25
    alone = fe.run(scenario, tmp_path / "alone")
    assert one.info["awake_share"] == pytest.approx(alone.info["awake_share"], rel=0.1)
    for name in plain.species:
        assert np.abs(one.field(name) - plain.field(name)).max() < 1e-10
        assert np.array_equal(one.field(name), many.field(name))


MANY_FACTORISATIONS = """
import fem_ecology as fe
from fem_ecology.fem.assembled import Assembled
from fem_ecology.solve.resolvent import factorised
from fem_ecology.start import started
model = fe.Model({"u": fe.Species(diffusion=1, initial=1)})
run = started(fe.Scenario(model, fe.interval(4, cell_size=0.5), until=1))
matrix = Assembled(run.equations).jacobian(0, run.state)
for _ in range(1100):
    factorised(matrix, 1.0)
"""


def test_a_long_continuation_does_not_run_out_of_communicators():
    subprocess.run(["mpirun", "-n", "2", sys.executable, "-c", MANY_FACTORISATIONS], check=True, timeout=120)


UNLIKE_ARGUMENTS = """
import datetime, os, pathlib
import fem_ecology as fe
from fem_ecology.parallel import world
same = fe.Scenario.load("fisher")
own = same.set({"D": 1 + world.rank})
os.mkdir(folder := f"rank{world.rank}")
os.chdir(folder)
pathlib.Path("own.toml").write_text(own.to_toml())
pathlib.Path("r.csv").write_text("t,r\\n0,1\\n1,2\\n")
copies = same.set({"r": {"series": "r.csv"}, "until": 1})
assert fe.run(copies, f"run{world.rank}", progress=False).path.resolve().parts[-2:] == ("rank0", "run0")
for ask in (
    lambda: fe.run(own, "out"),
    lambda: fe.steady("own.toml"),
    lambda: fe.lyapunov(own),
    lambda: fe.converge(own),
    lambda: fe.continue_(own, "r", 1, 2),
    lambda: fe.persist(same, period=1 + world.rank),
    lambda: fe.sweep(same, {"r": [1 + world.rank]}, "out"),
    lambda: fe.fit(same, f"{world.rank}.csv", ["r"]),
    lambda: fe.fit(same, "r.csv", ["r"], origin=datetime.date(2014, 1, 1 + world.rank)),
):
    try:
        ask()
    except fe.InputError as error:
        if world.rank == 0:
            print(error)
"""


def test_ranks_that_ask_different_questions_are_refused(tmp_path):
    command = ["mpirun", "-n", "2", sys.executable, "-c", UNLIKE_ARGUMENTS]
    said = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120).splitlines()
    assert [line.split("rank 1 has `")[1].split()[0] for line in said] == [
        *"DDDDD",
        "period",
        "vary",
        "data",
        "origin",
    ]
    assert not [*tmp_path.glob("*/out")]
