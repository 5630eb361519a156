"""What the first release stored and promised. Never make `run_1` again: a new format gets a new folder."""

import ast
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.cli.main import main

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "run_1", tmp_path / "run")


def exact(x, t):
    """A cosine is an eigenvector on the nine nodes. Deaths rise as t/10, and two events scale the whole."""
    decay = 8 * (1 - np.cos(np.pi / 8))
    events = (0.5 if t > 0.5 else 1) * (3 if t > 1.75 else 1)
    return events * np.exp(-(t**2) / 20) * (1 + np.exp(-decay * t) * np.cos(np.pi * x / 4))


def test_the_stored_run_opens(stored):
    result = fe.open(stored)
    assert (result.status, list(result.times), result.scenario.until) == ("interrupted", [0, 1], 2)
    assert result.field("u") == pytest.approx(exact(result.points[:, 0], 1), rel=1e-4)


def test_the_stored_run_goes_on_from_its_checkpoint(stored, capfd):
    first = (stored / "data/frame_000001.h5").stat().st_mtime_ns
    result = fe.resume(stored, until=3)
    assert (result.status, list(result.times)) == ("finished", [0, 1, 2, 3])
    assert result.field("u") == pytest.approx(exact(result.points[:, 0], 3), rel=1e-4)
    assert (stored / "data/frame_000001.h5").stat().st_mtime_ns == first
    assert "checkpoint" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "mark"),
    [("run.json", '"format": '), ("scenario.toml", "format = "), ("checkpoints/latest.bin", "checkpoint ")],
)
def test_a_newer_format_is_refused(stored, name, mark, capfd):
    file = stored / name
    file.write_bytes(file.read_bytes().replace(f"{mark}1".encode(), f"{mark}2".encode(), 1))
    assert main(["resume", str(stored)]) == 2
    said = capfd.readouterr().err
    assert name in said and "format 2" in said and "Upgrade" in said


def test_every_public_name_still_works(tmp_path, monkeypatch):
    script = HERE / "every_name.py"
    attributes = (node for node in ast.walk(ast.parse(script.read_text())) if isinstance(node, ast.Attribute))
    assert {node.attr for node in attributes if getattr(node.value, "id", "") == "fe"} == set(dir(fe))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
