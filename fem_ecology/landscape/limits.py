"""How large a mesh this machine, or this job, can hold."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fem_ecology.errors import InputError

BYTES_PER_NODE = 1000
"""What a run needs, solver included."""
_MOST_NODES = 1_000_000_000  # cells are counted in 32 bits
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LAUNCHERS = (
    ("PMI_SIZE", "MPI_LOCALNRANKS"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("SLURM_STEP_NUM_NODES", None),
)
"""Variables that hold the ranks of a job and those on this machine, or the machines themselves."""


def available_memory() -> int:
    """Bytes that this process could still take, within the limits of its container, job and shell."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for path in _group_limits():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(max(most - psutil.Process().memory_info().vms, 0))
    return int(min(limits))


def _group_limits() -> Iterator[Path]:
    """The limit files of this process's control groups and their parents. A cluster job has its own."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in _OWN_GROUPS.read_text().splitlines()]
    for group in {part for name in groups for part in (Path(name), *Path(name).parents)}:
        yield Path(f"{_GROUPS}/{group}/memory.max")
        yield Path(f"{_GROUPS}/memory/{group}/memory.limit_in_bytes")


def bytes_per_node(species: int, method: str) -> int:
    """Fitted to the peaks of runs; docs/check.md has the method."""
    return 850 + 17 * species + (790 * species**2 if method in ("implicit", "imex") else 0)


def machines_in_job() -> int:
    """How many machines share this run, as its launcher tells, without starting MPI."""
    for ranks, here in _LAUNCHERS:
        with suppress(KeyError, ValueError, ZeroDivisionError):
            return max(1, math.ceil(int(os.environ[ranks]) / (int(os.environ[here]) if here else 1)))
    return 1


def refuse_too_many(nodes: float, bytes_each: float = BYTES_PER_NODE, machines: int = 1) -> None:
    """Raise before a mesh is made that could not be run on so many machines like this one."""
    memory = available_memory() * machines
    most = min(memory / bytes_each, _MOST_NODES)
    if nodes > most:
        raise InputError(
            f"cell_size: the mesh would have about {nodes:.2g} nodes, and the {memory / 1e9:.1f} GB of free "
            f"memory hold about {most:.2g}. Use larger cells or a smaller landscape."
        )
