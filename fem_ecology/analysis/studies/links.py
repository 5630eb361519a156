"""How the leader of a study talks to its workers: other MPI ranks, or processes that it starts itself.

Messages pass only between the processes of one study. None is stored, or read from a file.
"""

import copyreg
import os
import socket
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

import fem_ecology
from fem_ecology.parallel import Comm
from fem_ecology.scenario.files import from_table
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.toml import parse_document
from fem_ecology.scenario.values import Folder

NAP = 0.001  # seconds between looks for a message; MPI's own wait would keep a core busy
_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDI_", "MPI_LOCAL")
_WORKER = "from fem_ecology.analysis.studies.crew import serve_parent; serve_parent({})"


class Link(Protocol):
    """One end of a line. If the other end has died, `poll` is true and `recv` raises EOFError or OSError."""

    def poll(self) -> bool: ...
    def recv(self) -> Any: ...
    def send(self, message: Any, /) -> None: ...
    def close(self) -> None: ...


class RankLink:
    """The line to another rank."""

    def __init__(self, comm: Comm, rank: int) -> None:
        self._comm, self._rank = comm, rank

    def poll(self) -> bool:
        return self._comm.iprobe(self._rank)

    def recv(self) -> Any:
        while not self.poll():
            time.sleep(NAP)
        return self._comm.recv(source=self._rank)

    def send(self, message: Any, /) -> None:
        self._comm.send(message, self._rank)

    def close(self) -> None:
        """Say goodbye, and drop what the other end sends until it has done so too."""
        self.send(None)
        while self.recv() is not None:
            pass


class ChildLink(Connection):
    """The line to a new worker on this machine.

    A fork is unsafe once MPI has started, and `multiprocessing` would run the user's script again.
    """

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours.detach())
        environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHERS)}
        homes = [str(Path(fem_ecology.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _WORKER.format(theirs.fileno())],
                env={"OMP_NUM_THREADS": "1", **environment, "PYTHONPATH": os.pathsep.join(homes)},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the leader
            )

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        super().close()


def _scenario_from(text: str, origin: str) -> Scenario:
    return from_table(parse_document(text), Folder()).named(origin)


# A scenario travels as the text of its file.
copyreg.pickle(Scenario, lambda scenario: (_scenario_from, (scenario.to_toml(), scenario.origin)))
