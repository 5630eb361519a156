import os
import subprocess
import sys

import pytest

from fem_ecology import progress
from fem_ecology.progress import Progress


def test_a_log_gets_rare_plain_lines_from_the_outer_bar_only(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with Progress("Sweep", 7200) as outer, Progress("Run", 7200) as inner:
        for second in range(3600, 7200):  # resumed half way, at one unit a second
            now[0] += 1
            outer.update(second)
            inner.update(second)
    printed = capsys.readouterr()
    lines = printed.err.splitlines()
    assert lines[0] == "Sweep: 3604 of 7200, 0:59:56 left"
    assert 5 < len(lines) < 15 and "Run" not in printed.err and "\x1b" not in printed.err and not printed.out


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with Progress("Run [/x]", 10) as bar:
        bar.update(0)
        bar.update(10)
    printed = capsys.readouterr().err
    assert "Run [/x]" in printed and "100%" in printed and "0:00:00 left" in printed


@pytest.mark.parametrize("on_a_terminal", [True, False])
def test_ranks_know_whether_mpirun_is_on_a_terminal(on_a_terminal):
    script = "from fem_ecology.progress import Progress\nwith Progress('Run', 1) as bar: bar.update(1)"
    reading, writing = os.openpty() if on_a_terminal else os.pipe()
    command = ["mpirun", "-n", "2", sys.executable, "-c", script]
    subprocess.run(command, stdin=subprocess.DEVNULL, stderr=writing, env=os.environ | {"TERM": "xterm"})
    os.write(writing, b"end")
    printed = b""
    while not printed.endswith(b"end"):
        printed += os.read(reading, 1 << 16)
    os.close(reading), os.close(writing)
    assert (b"100%" in printed) == on_a_terminal
