import sys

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
