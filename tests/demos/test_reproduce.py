import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fem_ecology as fe

SCRIPT = Path(__file__).parents[2] / "demos" / "reproduce.py"


def command(out, *words):
    return [sys.executable, SCRIPT, "--out", out, *words]


def reproduce(out, *words):
    return subprocess.run(command(out, *words), capture_output=True, text=True, timeout=300)


def test_a_study_that_is_stopped_continues(tmp_path):
    rows = ("fig3", "plankton_fig4")
    with subprocess.Popen(
        command(tmp_path, *rows), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as first:
        while first.poll() is None and not any(
            len(file.read_text().splitlines()) > 3 for file in tmp_path.glob("runs/*/totals.csv")
        ):
            time.sleep(0.01)
        first.send_signal(signal.SIGINT)
        assert b"continues from here" in first.communicate(timeout=300)[1]
    assert first.returncode == 130
    (run,) = (file.parent for file in tmp_path.glob("runs/*/run.json"))
    assert 0 < fe.open(run).times[-1] < 5000
    assert "| not run |" in row_of(tmp_path, "plankton_fig4")
    finished = (tmp_path / "rows" / "fig3.json").stat().st_mtime_ns

    assert "2 agree, 0 do not" in reproduce(tmp_path, *rows).stdout
    assert (tmp_path / "rows" / "fig3.json").stat().st_mtime_ns == finished
    assert fe.open(run).status == "finished"
    assert "stable states (1, 0) and (0, 1)" in row_of(tmp_path, "fig3")
    measured = json.loads((tmp_path / "rows" / "plankton_fig4.json").read_text())["measured"]
    assert float(measured.split()[1]) == pytest.approx(0.057208, rel=0.01)
    assert (tmp_path / "pictures" / "plankton_fig4.png").read_bytes().startswith(b"\x89PNG")


def row_of(out, name):
    lines = (out / "table.md").read_text(encoding="utf-8").splitlines()
    return next(line for line in lines if line.startswith(f"| `{name}`"))


def test_an_unknown_row_is_refused_before_any_is_run(tmp_path):
    done = reproduce(tmp_path / "out", "fig3", "fig99")
    assert done.returncode == 2
    assert "no row 'fig99'" in done.stderr
    assert not (tmp_path / "out").exists()
