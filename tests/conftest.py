import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
os.environ["FEM_ECOLOGY_ALL_RANKS"] = "1"  # or tests on many ranks would try only as many as there are cores


@pytest.fixture
def shared_data():
    """The folder of other people's real files, which are not part of the project."""
    folder = Path(os.environ.get("FEM_ECOLOGY_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data files are absent")
    return folder


@pytest.fixture
def steady_heap(monkeypatch):
    """Paths are interned, and Python's table of them may grow by megabytes while memory is being traced."""
    monkeypatch.setattr(sys, "intern", str)


@pytest.fixture
def cli():
    """Runs the command in a process of its own, under mpirun for several ranks."""

    def run(*args, ranks=1, **options):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, "-m", "fem_ecology", *map(str, args)]
        return subprocess.run(command, capture_output=True, text=True, **{"timeout": 300, **options})

    return run
