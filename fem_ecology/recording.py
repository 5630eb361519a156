"""Writes a simulation into its run folder, through rank 0. All methods are collective."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.parallel import MPI, together
from fem_ecology.progress import warn
from fem_ecology.results.checkpoint import Blocks
from fem_ecology.results.writer import RunWriter
from fem_ecology.surplus import sleeping_beside


class Recorder:
    """A run folder, open on all ranks. Leaving the `with` block records how the run ended."""

    def __init__(self, space: Space, make_writer: Callable[[], RunWriter]) -> None:
        self.space, self.seconds = space, 0.0
        self._writer: RunWriter | None = None
        with self._writing():
            self._writer = make_writer() if space.comm.rank == 0 else None

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            with self._writing():
                if self._writer:
                    self._writer.close("finished")
        elif self._writer:  # with no messages, since this rank may be the only one to fail
            self._writer.close("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", error)

    def habitats(self) -> None:
        """Save each habitat's share around each node."""
        space = self.space
        if len(space.mesh.habitats) > 1:
            none = np.zeros(space.n_owned)
            shares = [space.node_shares.get(name, none)[: space.n_owned] for name in space.mesh.habitats]
            self._stream(np.array(shares), RunWriter.write_habitats)

    def frame(self, t: float, names: list[str], state: Floats) -> None:
        """Save the densities and their totals."""
        space = self.space
        figures = np.transpose([space.integrals(state), 0.0 - space.maxima(-state), space.maxima(state)])
        totals = dict(zip(names, figures.tolist(), strict=True))
        self._stream(state, lambda writer, blocks: writer.write_frame(t, blocks, totals))

    def has_frame(self, t: float) -> bool:
        """Whether the newest frame is of this time."""
        return bool(self.space.comm.bcast(self._writer and self._writer.last_saved == t))

    def checkpoint(self, record: dict[str, Any], rows: Floats) -> None:
        """Save what `resume` needs."""
        self._stream(rows, lambda writer, blocks: writer.write_checkpoint(record, blocks))

    def note(self, **fields: Any) -> None:
        """Set fields of run.json, and with them the figures of the parallel job."""
        comm = self.space.comm
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        job = {"peak_memory": peak, "halo_nodes": len(self.space.part.ghosts)}
        fields |= {name: comm.allreduce(figure, MPI.MAX) for name, figure in job.items()}
        with self._writing():
            if self._writer:
                asleep = sleeping_beside(comm)
                self._writer.update(ranks=comm.size + asleep, sleeping_ranks=asleep, **fields)

    def remember(self, **fields: Any) -> None:
        """Set fields for when run.json is next written. This one is not collective."""
        if self._writer:
            self._writer.info.update(fields)

    def warn(self, message: str) -> None:
        """Print a warning once, and keep it in run.json."""
        if self._writer and message not in self._writer.info["warnings"]:
            self._writer.info["warnings"].append(message)
            warn(message)

    def _stream(self, rows: Floats, write: Callable[[RunWriter, Blocks], None]) -> None:
        blocks = self.space.part.blocks(rows)
        with self._writing():
            try:
                if self._writer:
                    write(self._writer, blocks)
            finally:
                for _ in blocks:  # the other ranks send here
                    pass

    @contextmanager
    def _writing(self) -> Iterator[None]:
        began = time.perf_counter()
        with together(self.space.comm):
            yield
        self.seconds += time.perf_counter() - began
