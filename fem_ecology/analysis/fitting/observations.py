"""Observations: where, when, and what was found."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError


@dataclass(frozen=True)
class Observations:
    """The usable rows of a file, in the model's coordinates and time.

    Attributes:
        columns: The header that was read for each role.
        degrees: The longitudes and latitudes that `places` came from, if they did.
        species: Indices into the model's species.
        censored: For arrivals, where the value is only a time at which the species had not yet come.
        last_absent: An arrival came after this, by the time of its value. It equals a value that is exact,
            and is minus infinity if the first survey found the species there.
        sites: A number for each place, once they are on the mesh. Places far nearer than a cell share one.
    """

    path: Path
    kind: str
    columns: dict[str, str]
    lines: np.ndarray
    places: np.ndarray
    degrees: np.ndarray | None
    times: np.ndarray
    species: np.ndarray
    values: np.ndarray
    effort: np.ndarray
    censored: np.ndarray
    last_absent: np.ndarray
    sites: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def spanned(self) -> np.ndarray:
        """The arrivals that are only known to lie between two surveys."""
        return np.asarray(self.last_absent < self.values)

    def only(self, kept: np.ndarray) -> "Observations":
        """Some of the rows."""
        parts = (getattr(self, key.name) for key in fields(self))
        return Observations(*(part[kept] if isinstance(part, np.ndarray) else part for part in parts))

    def refuse(self, wrong: np.ndarray, shown: np.ndarray, complaint: str) -> None:
        """Raise for the first wrong row. `complaint` has a place for its entry in `shown`."""
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{self.path}, line {self.lines[row]}: {complaint.format(f'{shown[row]:.10g}')}")
