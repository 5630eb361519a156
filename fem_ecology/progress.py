"""One progress bar at a time, and warnings, both on standard error."""

import os
import sys
import time
from datetime import timedelta
from pathlib import Path
from typing import Any, ClassVar, Self

from fem_ecology import errors

_FIRST_LINE = 5.0  # seconds before a log gets its first line; the gap then doubles
_LONGEST_GAP = 600.0
_REDRAW = 0.2


class Progress:
    """A bar with the time left on a terminal or in a notebook; rare plain lines in a log.

    A bar opened inside another stays silent, so a sweep shows one bar rather than one for each run.
    """

    _showing: ClassVar[bool] = False

    def __init__(self, label: str, total: float, enabled: bool = True) -> None:
        self._label, self._total, self._enabled = label, total, enabled
        self._active = False
        self._bar: Any = None
        self._first: tuple[float, float] | None = None
        self._gap = _FIRST_LINE
        self._due = 0.0

    def __enter__(self) -> Self:
        self._active = self._enabled and not Progress._showing and errors.launched_rank() == 0
        if self._active:
            Progress._showing = True
            self._bar = _start_bar(self._label, self._total) if _is_watched() else None
            self._due = time.monotonic() + (0 if self._bar else self._gap)
        return self

    def update(self, done: float, total: float | None = None) -> None:
        """Record that `done` of the total, or of a new one, is complete. Cheap enough for every step."""
        if not self._active:
            return
        self._total = total or self._total
        now = time.monotonic()
        # A resumed run starts part of the way, so the rate is counted from the first update.
        self._first = self._first or (now, done)
        if now < self._due and not (self._bar and done >= self._total):
            return
        left = self._time_left(now, done, *self._first)
        if self._bar:
            self._bar.update(
                self._bar.task_ids[0], completed=done, total=self._total, left=left, refresh=True
            )
            self._due = now + _REDRAW
        else:
            line = f"{self._label}: {done:.4g} of {self._total:.4g}"
            print(f"{line}, {left}" if left else line, file=sys.stderr, flush=True)
            self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._due = now + self._gap

    def __exit__(self, *exception: object) -> None:
        if self._active:
            Progress._showing = self._active = False
            if self._bar:
                self._bar.stop()

    def _time_left(self, now: float, done: float, began: float, done_then: float) -> str:
        if done <= done_then:
            return ""
        seconds = (now - began) * max(self._total - done, 0) / (done - done_then)
        return f"{timedelta(seconds=round(seconds))} left" if seconds < 1e8 else "years left"


def warn(message: str) -> None:
    """Print one warning, once however many ranks there are."""
    if errors.launched_rank() == 0:
        print(f"Warning: {message}", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules or _launched_on_a_terminal()


def _launched_on_a_terminal() -> bool:
    """mpirun gives each rank a pipe, and copies from it to its own standard error."""
    if "PMI_RANK" not in os.environ:
        return False
    import psutil

    try:
        parents = psutil.Process().parents()[:2]  # the launcher's proxy, then the launcher
        if not (parents[1].name().startswith(("mpirun", "mpiexec")) and Path("/proc/self/fd/2").is_fifo()):
            return False
        return str(Path(f"/proc/{parents[1].pid}/fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, IndexError, psutil.Error):
        return False


def _start_bar(label: str, total: float) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}"),
        # Rich's notebook mode needs ipywidgets, whereas every notebook understands a carriage return.
        console=Console(stderr=True, force_terminal=True, force_jupyter=False),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(label, total=total, left="")
    bar.start()
    return bar
