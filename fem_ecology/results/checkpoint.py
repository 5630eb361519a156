"""Checkpoints: all that a run needs to go on, in the mesh's own node order.

The file is a line naming the format, a line of JSON, the values node by node as little-endian doubles,
and the SHA-256 of all that.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.progress import warn
from fem_ecology.results import folder

FORMAT = 1
_MAGIC = b"fem-ecology checkpoint "
_CHECKSUM_BYTES = 32
_LONGEST_HEADER = 1 << 24

Blocks = Iterable[tuple[int, np.ndarray]]
"""Pieces `(first node, array of shape (rows, nodes in the piece))` that cover the nodes in order."""


@dataclass(frozen=True)
class Checkpoint:
    """The solver's `state`, the number of `frames` saved before it, and its values at the nodes."""

    state: dict[str, Any]
    frames: int
    _values: np.ndarray = field(repr=False)

    @property
    def nodes(self) -> int:
        return len(self._values)

    @property
    def rows(self) -> int:
        return int(self._values.shape[1])

    def read(self, node_indices: np.ndarray) -> np.ndarray:
        """The values at some nodes, of shape (rows, nodes). Only those are brought into memory."""
        return np.array(self._values[node_indices].T, dtype=np.float64, order="C")


def write_checkpoint(path: Path, state: dict[str, Any], blocks: Blocks, nodes: int, frames: int) -> None:
    """Store a checkpoint durably, and keep the one before it."""
    latest, previous = (folder.inside(path, name) for name in folder.CHECKPOINTS)
    latest.parent.mkdir(exist_ok=True)
    header = json.dumps(
        {"nodes": nodes, "frames": frames, "state": state}, default=lambda value: value.tolist()
    )
    checksum = hashlib.sha256()
    with folder.replacing(latest) as draft:
        with draft.open("xb") as file:

            def put(data: bytes) -> None:
                file.write(data)
                checksum.update(data)

            put(b"%s%d\n%s\n" % (_MAGIC, FORMAT, header.encode()))
            for _, block in blocks:
                put(np.asarray(block.T, dtype="<f8").tobytes())
            file.write(checksum.digest())
            file.flush()
            os.fsync(file.fileno())
        if latest.exists():
            latest.replace(previous)
    folder.sync(latest.parent)


def read_checkpoint(path: str | Path) -> Checkpoint | None:
    """The newest intact checkpoint of a run folder, if it has one."""
    for name in folder.CHECKPOINTS:
        file = folder.inside(Path(path), name)
        if file.exists():
            if checkpoint := _read(file):
                return checkpoint
            warn(f"{file} is damaged, and is not used.")
    return None


def drop_checkpoints(path: Path, after: float) -> None:
    """Remove those that are damaged or lie ahead of a resumed run, lest they displace a good one."""
    for name in folder.CHECKPOINTS:
        file = folder.inside(path, name)
        if file.exists() and ((checkpoint := _read(file)) is None or checkpoint.state["t"] > after):
            file.unlink()


def _read(path: Path) -> Checkpoint | None:
    with path.open("rb") as file:
        version = file.readline(64).removeprefix(_MAGIC).strip()
        if not version.isdigit():
            return None
        folder.refuse_newer(path, int(version), FORMAT)
        header_line = file.readline(_LONGEST_HEADER)
        start, end = file.tell(), os.fstat(file.fileno()).st_size - _CHECKSUM_BYTES
        checksum = hashlib.sha256()
        file.seek(0)
        for offset in range(0, end, 1 << 22):
            checksum.update(file.read(min(1 << 22, end - offset)))
        if file.read() != checksum.digest():
            return None
        try:
            header = json.loads(header_line)
            values = np.memmap(file, "<f8", "r", offset=start, shape=((end - start) // 8,))
            state = header["state"] | {"t": float(header["state"]["t"])}
            if not 0 <= state["t"] < np.inf:
                return None
            return Checkpoint(state, int(header["frames"]), values.reshape(header["nodes"], -1))
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return None
