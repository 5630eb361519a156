"""The order in which the kernel visits slices, so that several stages share one pass over memory.

A slice can take its next stage as soon as its neighbours have taken the present one. So the stages follow
each other through the mesh some rows apart, and all but the first find their data in the cache. What
depends on another rank is put off to short phases at the end, one for each exchange of ghosts.
"""

import numpy as np

from fem_ecology.fem.partition import Ints
from fem_ecology.fem.slices import Slices

DEPTH = 4  # stages in one pass
_NODES_PER_TASK = 8192  # so that a turn, and the next that is being fetched, stay in the second cache


def look_ahead() -> int:
    """How many nodes on from a stage's place the next turn's stages work."""
    return _NODES_PER_TASK + 1024


def phases(slices: Slices, lanes: int) -> list[Ints]:
    """For each phase its tasks, as rows of a stage, a first slice and one past the last, ending with -1.

    Phase 0 needs no ghosts. Phase k + 1 needs the ghosts of stage k's source.
    """
    count, size = len(slices), _NODES_PER_TASK // lanes
    reader = np.repeat(np.arange(count), np.diff(slices.first_offset))
    reads = [(reader * lanes + slices.offsets + lane) // lanes for lane in (0, lanes - 1)]
    reads = [np.where((read >= 0) & (read < count), read, reader) for read in reads]

    turns = count // size + 1
    when, tasks = np.arange(count) // size, []  # phase × turns + turn
    for stage in range(DEPTH):
        earlier, when = when, when.copy()
        for read in reads if stage else ():
            np.maximum.at(when, reader, earlier[read])
        when[slices.ghost_readers[:, 1]] = (stage + 1) * turns
        when = np.where(when < turns, when, when // turns * turns)
        firsts = np.flatnonzero(np.diff(when, prepend=-1))
        ends = np.append(firsts[1:], count)[: len(firsts)]
        tasks.append(np.column_stack([when[firsts], np.full(len(firsts), stage), firsts, ends]))
    listed = np.concatenate(tasks)
    listed = listed[np.argsort(listed[:, 0], kind="stable")]
    return [np.append(listed[listed[:, 0] // turns == k, 1:], -1).astype(np.int32) for k in range(DEPTH + 1)]
