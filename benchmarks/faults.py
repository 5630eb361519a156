"""Kills runs, fills their disk and damages their files, and checks that nothing is lost or wrong.

Example:
    ./run python -m benchmarks.faults
    ./run python -m benchmarks.faults --kills 0 full_disk
"""

import argparse
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path

import psutil

import fem_ecology as fe
from benchmarks.jobs import COMMAND, FRAMES, RUN, Job, Lab, Trial

# The kinds of cache entry to go without, the file that shows the phase has begun, and the most seconds more.
PHASES = {
    "starting": ((), "pond.toml", 1.5),
    "meshing": (("meshes",), "cache/meshes/*.draft", 0.4),
    "compiling forms": (("forms",), "cache/forms/*.draft", 0.7),
    "compiling the kernel": (("kernels",), "cache/kernels/*.draft", 0.5),
    "setting up": ((), "out/.lock", 0.01),
    "overwriting": ((), "out/.inputs.draft", 0.01),
    "writing": ((), "out/data/frame_{:06d}.h5", 0.02),
    "checkpointing": ((), "out/checkpoints/.*.draft", 0.001),
    "resuming": ((), "out/data/frame_{:06d}.h5", 0.02),
}
_DRAFTS = {
    "a mesh": "cache/meshes/*.draft",
    "a form": "cache/forms/*.draft",
    "a kernel": "cache/kernels/*.draft",
    "a file of the run": "out/**/.*.draft",
}
_OWN_MOUNTS = ("unshare", "--map-root-user", "--mount")
_RAISING = """
import fem_ecology as fe
from fem_ecology import parallel
from fem_ecology.solve.stepper import Stepper

def finish(self, *args, plain=Stepper._finish):
    if parallel.world.rank == {rank} and self.record.t > 2:
        raise ZeroDivisionError("on one rank")
    plain(self, *args)

Stepper._finish, parallel._PATIENCE = finish, 1
fe.run("pond.toml", "out")
"""


def kill(lab: Lab, phase: str, chance: random.Random, ranks: int = 1) -> list[str]:
    """`kill -9` at a random moment of a phase. Says what it left half written."""
    without, sign, longest = PHASES[phase]
    while True:
        trial, command, frame = lab.trial(without), RUN, chance.randrange(FRAMES - 1)
        if phase == "overwriting":
            shutil.copytree(lab.undisturbed(ranks).path, trial.out)
            command = (*RUN, "--overwrite")
        if phase == "resuming":
            trial.start([*RUN, "--set", "until=1"], ranks).ends(0)
            command, frame = (*COMMAND, "resume", "out", "--until", "4"), chance.randrange(11, FRAMES - 1)
        job = trial.start(command, ranks)
        if job.reaches(lambda trial=trial, frame=frame: trial.has(sign.format(frame))):
            time.sleep(chance.uniform(0, longest))
            with suppress(psutil.NoSuchProcess):
                chance.choice([job.process, *(job.ranks() if ranks > 1 else [])]).kill()
        if job.wait() != 0:  # otherwise the kill came too late
            break
        trial.check_frames("finished", ranks)
    trial.check_nothing_is_left()
    torn = [what for what, pattern in _DRAFTS.items() if trial.has(pattern)]
    if trial.has("out/run.json"):
        # It may be killed as it exits, or before it has touched the run that it was to replace.
        trial.check_frames("finished" if fe.open(trial.out).status == "finished" else "interrupted", ranks)
    if phase == "overwriting":
        trial.start(command, ranks).ends(0)
    trial.recover(ranks)
    shutil.rmtree(trial.path)
    return torn


def signals(lab: Lab, numbers: Sequence[int] = (2, 15, 10), counts: Sequence[int] = (1, 2)) -> None:
    """SIGINT, SIGTERM and SIGUSR1, on one rank and through mpirun."""
    for ranks in counts:
        for number in numbers:
            with _paused_midway(trial := lab.trial(), ranks, "--set", "solver.checkpoint_every=1000") as job:
                job.process.send_signal(number)
            job.ends(128 + number, "fem-ecology resume out")
            trial.check_nothing_is_left()
            assert trial.check_frames("interrupted", ranks) > 3 and trial.has("out/checkpoints/latest.bin")
            trial.recover(ranks)


def other_methods(lab: Lab, counts: Sequence[int] = (1, 2)) -> None:
    """`kill -9` costs no bit with IMEX or implicit steps either."""
    trial = lab.trial()
    for method, ranks in product(("imex", "implicit"), counts):
        flags = ["--set", f"solver.method={method}", "--overwrite"]
        trial.start([*RUN[:-1], "whole", *flags], ranks).ends(0)
        shutil.rmtree(trial.out, ignore_errors=True)
        job = trial.start([*RUN, *flags], ranks)
        assert job.reaches(lambda: trial.has("out/data/frame_000020.h5"))
        job.process.kill()
        assert job.wait() != 0
        trial.check_nothing_is_left()
        assert "starts again" not in trial.start([*COMMAND, "resume", "out"], ranks).ends(0)
        assert fe.open(trial.out).to_xarray().equals(fe.open(trial.path / "whole").to_xarray())


def ctrl_c_while_compiling(lab: Lab) -> None:
    """A terminal sends Ctrl-C to the compiler too. Implicit steps compile after the run has begun."""
    for flags, sign in ([], "pond.toml"), (["--set", "solver.method=implicit"], "out/totals.csv"):
        trial = lab.trial(without=["forms"])
        job = trial.start([*RUN, *flags])
        assert job.reaches(lambda t=trial, s=sign: t.has(s) and t.has("cache/forms/*.draft/*.c"))
        assert job.reaches(lambda job=job: bool(job.process.children()))
        os.killpg(job.process.pid, signal.SIGINT)
        job.ends(130)
        trial.check_nothing_is_left()
        assert not trial.has("out") or fe.open(trial.out).status == "interrupted"


def full_disk(lab: Lab, kilobytes: Sequence[int] = (4, 12, 24, 60, 120, 160, 250, 400)) -> None:
    """The run folder lies on a real file system of this size, and is then moved to a larger one."""
    for size in kilobytes:
        trial = lab.trial()
        run = shlex.join([*RUN[:-1], "disk/out"])
        job = _with_mount(trial, f"size={size}k", f"{run}; status=$?; cp -r disk/out out; exit $status")
        assert job.wait() in (1, 2) and "No space left" in job.said and "Traceback" not in job.said, job.said
        trial.check_nothing_is_left()
        if trial.has("out/run.json"):  # without room for another run.json, only the lock can tell
            trial.check_frames("failed" if trial.has("out/data/frame_*") else fe.open(trial.out).status)
            assert fe.open(trial.out).status in ("failed", "interrupted")
        trial.recover()


def full_cache(lab: Lab, kilobytes: Sequence[int] = (8, 24, 48, 80)) -> None:
    """The cache fills its disk."""
    for size in kilobytes:
        trial = lab.trial()
        job = _with_mount(trial, f"size={size}k", f"FEM_ECOLOGY_CACHE=$PWD/disk {shlex.join(RUN)}")
        assert f"{trial.path}/disk" in job.ends(1) and not trial.has("out"), job.said


def read_only_home(lab: Lab) -> None:
    """The home folder is a read-only mount, which binds root too. The run works, but not into the home."""
    trial = lab.trial()
    trial.cache.rename(trial.path / "tmp/fem-ecology-0")
    trial.env = {name: value for name, value in trial.env.items() if "CACHE" not in name}
    trial.env["HOME"] = str(trial.path / "disk")
    _with_mount(trial, "ro", shlex.join(RUN)).ends(0)
    trial.check_frames("finished")
    _with_mount(trial, "ro", shlex.join([*RUN[:-1], "disk/out"])).ends(2, "Read-only file system")


def a_rank_dies(lab: Lab, victims: Sequence[int] = (0, 1)) -> None:
    for victim in victims:
        with _paused_midway(trial := lab.trial(), 2) as job:
            job.ranks()[victim].kill()
        assert job.wait() != 0
        trial.check_nothing_is_left()
        trial.check_frames("interrupted", 2)
        trial.recover(2)


def a_rank_raises(lab: Lab, victims: Sequence[int] = (0, 1)) -> None:
    for victim in victims:
        trial = lab.trial()
        job = trial.start([sys.executable, "-c", _RAISING.format(rank=victim)], 2)
        assert job.wait() != 0 and "ZeroDivisionError: on one rank" in job.said
        trial.check_nothing_is_left()
        assert trial.check_frames("interrupted" if victim else "failed", 2) >= 10
        trial.recover(2)


def two_runs_in_one_folder(lab: Lab, races: int = 5) -> None:
    """A second run or resume is refused while the first lives, and of two that start together one wins."""
    with _paused_midway(trial := lab.trial(), 1) as first:
        for command in (*RUN, "--overwrite"), (*COMMAND, "resume", "out"):
            trial.start(command).ends(2, "another run")
        trial.check_frames("running")
    first.ends(0)
    trial.check_frames("finished")
    for _ in range(races):
        trial = lab.trial()
        assert sorted(job.wait() for job in [trial.start(), trial.start()]) == [0, 2]
        trial.check_frames("finished")


def a_shared_cold_cache(lab: Lab, runs: int = 8) -> None:
    _all_finish(lab.trial(without=["*"]), runs)


def a_damaged_cache(lab: Lab, harms: Sequence[str] = ("cut", "changed", "removed"), runs: int = 3) -> None:
    """The largest file of every entry is harmed."""
    for harm in harms:
        trial = lab.trial()
        entries = [entry for entry in trial.cache.glob("*/*") if entry.is_dir()]
        assert {entry.parent.name for entry in entries} == {"meshes", "forms", "kernels"}
        for entry in entries:
            file = next(entry.glob("*.so"), entry / "points.npy")
            content = file.read_bytes()
            half = len(content) // 2
            file.write_bytes(content[:half] + (b"\x7f" * (len(content) - half) if harm == "changed" else b""))
            if harm == "removed":
                file.unlink()
        _all_finish(trial, runs)


def a_truncated_checkpoint(lab: Lab) -> None:
    """The one before it is used. Without either, the run starts again."""
    for names, warning in (["latest"], "damaged"), (["latest", "previous"], "starts again"):
        # On an idle machine the usual schedule brings the second checkpoint only as the run ends.
        job = (trial := lab.trial()).start([*RUN, "--set", "solver.checkpoint_every=0.0001"])
        assert job.reaches(lambda trial=trial: trial.has("out/checkpoints/previous.bin"))
        job.process.terminate()
        job.ends(143)
        assert fe.open(trial.out).status == "interrupted"
        for name in names:
            os.truncate(trial.out / f"checkpoints/{name}.bin", 1000)
        assert warning in trial.recover()


def no_compiler(lab: Lab) -> None:
    """With a cold cache the run says what to install. With the forms at hand it assembles them."""
    trial = lab.trial(without=["forms", "kernels"])
    trial.start(["env", "CC=/no/compiler", *RUN]).ends(1, "conda install")
    assert not trial.has("out")
    short = [*RUN, "--overwrite", "--set", "until=0.5"]
    trial.start([*short, "--set", "solver.method=implicit"]).ends(0)
    trial.start(["env", "CC=/no/compiler", *short]).ends(0, "assembled path")
    result = fe.open(trial.out)
    assert result.info["operator"] == "assembled"
    assert abs(result.field("u") - lab.undisturbed(1).field("u", 0.5)).max() < 1e-3


FAULTS = {
    fault.__name__: fault
    for fault in (
        *(signals, other_methods),
        *(ctrl_c_while_compiling, full_disk, full_cache, read_only_home, a_rank_dies, a_rank_raises),
        *(two_runs_in_one_folder, a_shared_cold_cache, a_damaged_cache, a_truncated_checkpoint, no_compiler),
    )
}


def can_mount() -> bool:
    """Whether a process may mount a file system that only it sees."""
    command = [*_OWN_MOUNTS, "mount", "-t", "tmpfs", "none", tempfile.gettempdir()]
    return bool(shutil.which("unshare")) and not subprocess.run(command, capture_output=True).returncode


def _with_mount(trial: Trial, options: str, script: str) -> Job:
    (trial.path / "disk").mkdir(exist_ok=True)
    return trial.start(
        [*_OWN_MOUNTS, "sh", "-c", f"mount -t tmpfs -o {options} none disk || exit 99; {script}"]
    )


def _all_finish(trial: Trial, runs: int) -> None:
    for job in [trial.start([*RUN[:-1], str(number)]) for number in range(runs)]:
        job.ends(0)
    for number in range(runs):
        trial.check_frames("finished", out=trial.path / str(number))
    trial.check_nothing_is_left()


@contextmanager
def _paused_midway(trial: Trial, ranks: int, *flags: str) -> Iterator[Job]:
    """A run that cannot finish before the block does, however busy the machine is."""
    while True:
        job = trial.start([*RUN, *flags], ranks)
        assert job.reaches(lambda: trial.has("out/data/frame_000003.h5")), job.said
        with ExitStack() as resuming, suppress(psutil.NoSuchProcess):
            for worker in job.ranks() if ranks > 1 else [job.process]:
                worker.suspend()
                resuming.callback(_wake, worker)
            if not trial.has("out/data/frame_000020.h5"):
                yield job
                return
        job.ends(0)
        shutil.rmtree(trial.out)


def _wake(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.resume()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("faults", nargs="*", help=f"all if none is named: {', '.join(FAULTS)}")
    parser.add_argument("--kills", type=int, default=100, help="every fifth is of a job on two ranks")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance, phases = random.Random(options.seed), list(PHASES)
    trials = [(name, FAULTS[name], ()) for name in options.faults or FAULTS]
    for number in range(options.kills):
        phase = phases[number % len(phases)]
        trials.append((f"kill while {phase}", kill, (phase, chance, 2 if number % 5 == 4 else 1)))

    tried, failed, torn = Counter[str](), Counter[str](), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder))
        for name, fault, arguments in trials:
            print(name, file=sys.stderr, flush=True)
            tried[name] += 1
            try:
                torn.update(fault(lab, *arguments))
            except Exception:  # the remaining trials are still worth having
                traceback.print_exc()
                failed[name] += 1
    for name, count in tried.items():
        print(f"{name:36}{count - failed[name]} of {count} passed")
    for what, count in torn.items():
        print(f"{count} kills left {what} half written")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
