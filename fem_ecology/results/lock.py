"""Which run, if any, is writing to a folder.

The system releases a `flock` when its holder dies, so on one machine the answer is exact. A cluster's file
system may lack `flock`, or keep it to one machine. The lock file therefore also names its holder, who
touches it every few seconds.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from fem_ecology.errors import InputError
from fem_ecology.results import folder

_HEARTBEAT = 5.0
_SILENCE = 120.0  # seconds without a heartbeat after which a run on another machine counts as dead


class Lock:
    """The right to write to one folder, held until `release` or the end of the process."""

    def __init__(self, path: Path) -> None:
        descriptor = os.open(folder.inside(path, folder.LOCK), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        self._released = threading.Event()
        try:
            if not self._acquire(descriptor):
                raise in_use(path)
        except BaseException:
            self._file.close()
            raise
        threading.Thread(target=_beat, args=(descriptor, self._released), daemon=True).start()

    def release(self) -> None:
        if not self._released.is_set():
            self._released.set()
            with suppress(OSError):
                self._file.truncate(0)
            self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_released"):
            self._released.set()
            self._file.close()

    def _acquire(self, descriptor: int) -> bool:
        for _ in range(10):  # a reader holds the lock for an instant when it asks
            if (locked := _flock(descriptor, fcntl.LOCK_EX)) is not False:
                break
            time.sleep(0.03)
        if locked is False or _holder_lives(descriptor):
            return False
        holder = {
            "host": socket.gethostname(),
            "kernel": _kernel() if locked else None,
            "pid": os.getpid(),
            "inode": os.fstat(descriptor).st_ino,
        }
        record = json.dumps(holder).encode()
        self._file.truncate(0)
        self._file.write(record)
        if not locked:  # of two runs that got here together, the later one has written over the other
            os.fsync(descriptor)
            time.sleep(0.3)
        return os.pread(descriptor, 4096, 0) == record


def is_held(path: Path) -> bool:
    """Whether a run is writing to this folder now."""
    try:
        with folder.inside(path, folder.LOCK).open("rb") as file:
            return _flock(file.fileno(), fcntl.LOCK_SH) is False or _holder_lives(file.fileno())
    except OSError:
        return False


def in_use(path: Path) -> InputError:
    return InputError(
        f"{path} is being written by another run. Wait for it, stop it, or choose another folder. "
        f"(A run killed on another machine counts as alive for {_SILENCE:.0f} s.)"
    )


def _flock(descriptor: int, mode: int) -> bool | None:
    """Whether the lock was taken; None where the file system has no locks."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _holder_lives(descriptor: int) -> bool:
    """Whether the file names a live run whose `flock` could not be seen from here."""
    status = os.fstat(descriptor)
    try:
        holder = json.loads(os.pread(descriptor, 4096, 0))
        if holder["inode"] != status.st_ino:  # a copy of the folder
            return False
        if holder["kernel"] == _kernel():  # its flock would have shown
            return False
        if holder["host"] == socket.gethostname():
            import psutil

            if not psutil.pid_exists(holder["pid"]):
                return False
    except (ValueError, KeyError, TypeError, OverflowError):
        return False
    return abs(time.time() - status.st_mtime) < _SILENCE


def _kernel() -> str:
    """What containers on one machine share, along with their locks, though their host names differ."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


def _beat(descriptor: int, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT):
        with suppress(OSError):
            os.utime(descriptor)
