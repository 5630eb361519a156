"""Fields on the whole mesh, from the parts that ranks own. Large ones lie on disk, so no rank holds them."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np

from fem_ecology import cache
from fem_ecology.fem.partition import Floats, Partition
from fem_ecology.landscape.chunks import chunks_of, mapped
from fem_ecology.parallel import MPI, Comm, together

_MOST_IN_MEMORY = 1 << 18  # nodes

type Blocks = Iterator[tuple[int, Floats]]


def to_root(part: Partition, rows: Floats) -> Floats:
    """On rank 0, rows of owned values at all the mesh's nodes, only to be read. Collective."""
    shape = len(rows), len(part.mesh.points) * (part.comm.rank == 0)
    if _is_small(part):
        return _in_memory(part.blocks(rows), shape)
    with ExitStack() as stack:
        file = _on_disk(part, part.blocks(rows), part.comm.rank == 0, stack)
        return mapped(file, float, shape) if file else np.empty(shape)


def to_all(part: Partition, rows: Floats) -> Floats:
    """The same on every rank, which may change its own. Those of a machine share one file. Collective."""
    comm, shape = part.comm, (len(rows), len(part.mesh.points))
    if _is_small(part):
        comm.Bcast(whole := _in_memory(part.blocks(rows), shape))
        return whole
    with ExitStack() as stack:
        machine = _machine(comm)
        writers = comm.Split(int(machine.rank > 0))
        stack.callback(machine.Free)
        stack.callback(writers.Free)
        file = _on_disk(part, part.blocks(rows), comm.rank == 0, stack)
        blocks = iter(()) if machine.rank else _passed_on(file, shape, writers)
        file = _on_disk(part, blocks, comm.rank > 0 and machine.rank == 0, stack) or file
        path = machine.bcast(file and file.name)
        with together(comm):  # the file loses its name only when all have opened it
            whole = np.asarray(np.memmap(path, float, "c", shape=shape))
    return whole


def _is_small(part: Partition) -> bool:
    return part.comm.size == 1 or len(part.mesh.points) <= _MOST_IN_MEMORY


def _machine(comm: Comm) -> MPI.Comm:
    return comm.Split_type(MPI.COMM_TYPE_SHARED)


def _in_memory(blocks: Blocks, shape: tuple[int, int]) -> Floats:
    whole = np.empty(shape)
    for first, block in blocks:
        whole[:, first : first + block.shape[1]] = block
    return whole


def _on_disk(part: Partition, blocks: Blocks, writes: bool, stack: ExitStack) -> IO[bytes] | None:
    file = None
    with together(part.comm):
        try:
            if writes:
                file = _written(blocks, len(part.mesh.points), stack)
        finally:
            for _ in blocks:  # the other ranks send here
                pass
    return file


def _written(blocks: Blocks, nodes: int, stack: ExitStack) -> IO[bytes]:
    with cache.needing_room(folder := cache.folder("meshes")), ExitStack() as unfinished:
        file = unfinished.enter_context(tempfile.NamedTemporaryFile(dir=folder))
        for first, block in blocks:
            for index, row in enumerate(block):
                file.seek(8 * (index * nodes + first))
                file.write(row.data)
        file.flush()
        stack.push(unfinished.pop_all())
    return file


def _passed_on(file: IO[bytes] | None, shape: tuple[int, int], writers: MPI.Comm) -> Blocks:
    """What rank 0 has in its file, on the first rank of every machine."""
    whole = None if file is None else mapped(file, float, shape)
    for chunk in chunks_of(range(shape[1])) if writers.size > 1 else ():
        yield chunk.start, writers.bcast(None if whole is None else whole[:, chunk].copy())
