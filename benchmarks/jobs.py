"""Real runs of a tiny scenario, and what must be true of their folders whatever befalls them."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import psutil

import fem_ecology as fe
from fem_ecology.results.lock import is_held

PATIENCE = 300  # seconds after which a job counts as hung
FRAMES = 41

SCENARIO = """
until = 4
save_every = 0.1
[species.u]
diffusion = 1
reaction = "u*(1 - u - v)"
initial = "random()"
[species.v]
diffusion = 1
reaction = "v*(u - 0.3)"
initial = "0.1*x"
[[events]]
at = 1.25
set = { u = "0.5*u" }
[landscape]
mesh = "pond.geo"
[solver]
checkpoint_every = 0.05
"""
POND = """
Point(1) = {0, 0, 0, 0.5}; Point(2) = {8, 0, 0, 0.5}; Point(3) = {3, 7, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
"""
COMMAND = (sys.executable, "-m", "fem_ecology")
RUN = (*COMMAND, "run", "pond.toml", "--out", "out")


class Lab:
    """Makes trials, and keeps the undisturbed runs that they are compared with."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._first = Trial(self, self.path / "undisturbed")
        self._undisturbed: dict[int, fe.results.result.Result] = {}
        self.undisturbed(1)

    def undisturbed(self, ranks: int) -> "fe.results.result.Result":
        if ranks not in self._undisturbed:
            self._first.start([*RUN[:-1], f"on {ranks}"], ranks).ends(0)
            self._undisturbed[ranks] = fe.open(self._first.path / f"on {ranks}")
        return self._undisturbed[ranks]

    def trial(self, without: Sequence[str] = ()) -> "Trial":
        """A new working folder, whose cache is warm but for some kinds of entry."""
        trial = Trial(self, Path(tempfile.mkdtemp(dir=self.path)))
        shutil.copytree(self._first.cache, trial.cache, ignore=shutil.ignore_patterns(*without))
        return trial


class Trial:
    """A working folder with its own cache. Every process that a job starts works somewhere inside it."""

    def __init__(self, lab: Lab, path: Path) -> None:
        self.lab, self.path, self.out, self.cache = lab, path, path / "out", path / "cache"
        (path / "tmp").mkdir(parents=True)
        (path / "pond.toml").write_text(SCENARIO)
        (path / "pond.geo").write_text(POND)
        self.env = os.environ | {
            "FEM_ECOLOGY_CACHE": str(self.cache),
            "TMPDIR": str(path / "tmp"),
            "PYTHONPATH": str(Path(fe.__file__).parents[1]),
        }

    def start(self, command: Sequence[str] = RUN, ranks: int = 1) -> "Job":
        return Job(self, [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *command])

    def has(self, pattern: str) -> bool:
        with suppress(FileNotFoundError):  # a draft may go while it is looked at
            return any(self.path.glob(pattern))
        return False

    def check_nothing_is_left(self) -> None:
        """A compiler whose parent was killed may finish its file, but no more."""

        def left() -> list[psutil.Process]:
            found = psutil.process_iter(["cwd"])
            return [one for one in found if Path(one.info["cwd"] or "/").is_relative_to(self.path)]

        deadline = time.monotonic() + PATIENCE / 5
        # A dying process drops its working folder a moment before its lock.
        while ((processes := left()) or is_held(self.out)) and time.monotonic() < deadline:
            time.sleep(0.1)
        for process in processes:
            process.kill()
        assert not processes, f"left running: {processes}"
        assert not is_held(self.out), "the folder stayed locked"

    def check_frames(self, status: str, ranks: int = 1, out: Path | None = None) -> int:
        """The status is true, and each list of frames holds the undisturbed run's first ones, bit for bit."""
        result, expected = fe.open(out or self.out), self.lab.undisturbed(ranks)
        assert result.status == status, f"the status is {result.status}, not {status}"
        count = len(result.times)
        assert count == FRAMES or status != "finished"
        np.testing.assert_array_equal(result.totals, expected.totals[:count])
        for t in result.times:
            for name in result.species:
                np.testing.assert_array_equal(result.field(name, t), expected.field(name, t))
        if count and (result.path / "totals.csv").exists():
            _, *rows = csv.reader((result.path / "totals.csv").read_text().splitlines())
            assert [[*map(float, row)] for row in rows] == expected.totals[: len(rows)].to_numpy().tolist()
            assert len(rows) == FRAMES or status != "finished"
        if count and (result.path / "solution.xdmf").exists():
            with meshio.xdmf.TimeSeriesReader(result.path / "solution.xdmf") as reader:
                reader.read_points_cells()
                assert reader.num_steps == FRAMES or status != "finished"
                for t, fields, _ in map(reader.read_data, range(reader.num_steps)):
                    np.testing.assert_array_equal(fields["v"], expected.field("v", t))
        return count

    def recover(self, ranks: int = 1) -> str:
        """Do what a user would, with the cache as it was left, and get the undisturbed result."""
        begun = (self.out / "run.json").exists() and fe.open(self.out).info["scenario_checksum"]
        said = self.start([*COMMAND, "resume", "out"] if begun else RUN, ranks).ends(0)
        self.check_frames("finished", ranks)
        assert not self.has("out/**/.*.draft"), "a draft was left"
        return said


class Job:
    """One command, in a process group of its own."""

    def __init__(self, trial: Trial, command: Sequence[str]) -> None:
        descriptor, self._log = tempfile.mkstemp(".log", dir=trial.path)
        self.process = psutil.Popen(
            command,
            cwd=trial.path,
            env=trial.env,
            stdin=subprocess.DEVNULL,
            stdout=descriptor,
            stderr=descriptor,
            process_group=0,
        )
        os.close(descriptor)

    def reaches(self, moment: Callable[[], bool]) -> bool:
        """Wait for a moment. False if the job ends first."""
        deadline = time.monotonic() + PATIENCE
        while not moment():
            if self.process.poll() is not None:
                return False
            if time.monotonic() > deadline:
                self._hung()
            time.sleep(0.003)
        return True

    def ranks(self) -> list[psutil.Process]:
        """The processes that mpirun's helper started."""
        return [rank for helper in self.process.children() for rank in helper.children()]

    def wait(self) -> int:
        try:
            return int(self.process.wait(PATIENCE))
        except psutil.TimeoutExpired:
            self._hung()
            raise

    def ends(self, status: int, saying: str = "") -> str:
        """Wait for this exit status and a message without a traceback, and return all that was printed."""
        found, said = self.wait(), self.said
        assert found == status and saying in said and "Traceback" not in said, f"status {found}: {said}"
        return said

    @property
    def said(self) -> str:
        return Path(self._log).read_text(errors="replace")

    def _hung(self) -> None:
        for process in [*self.process.children(recursive=True), self.process]:
            process.kill()
        raise AssertionError(f"the job hung: {self.said}")
