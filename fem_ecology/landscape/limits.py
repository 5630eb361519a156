"""How large a mesh this machine can hold."""

from contextlib import suppress
from pathlib import Path

from fem_ecology.errors import InputError

BYTES_PER_NODE = 1000
"""What a run needs, solver included."""
_MOST_NODES = 1_000_000_000  # cells are counted in 32 bits
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Bytes that this process could still take, within its container's limit."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def refuse_too_many(nodes: float, bytes_per_node: float = BYTES_PER_NODE) -> None:
    """Raise before a mesh is made that could not be run."""
    memory = available_memory()
    most = min(memory / bytes_per_node, _MOST_NODES)
    if nodes > most:
        raise InputError(
            f"cell_size: the mesh would have about {nodes:.2g} nodes, and the {memory / 1e9:.1f} GB of free "
            f"memory hold about {most:.2g}. Use larger cells or a smaller landscape."
        )
