"""One period of du/dt = A(t) u, as a row of exponentials."""

from collections.abc import Iterator
from typing import Any

from fem_ecology.fem.partition import Floats
from fem_ecology.solve.exponential import Exponential
from fem_ecology.solve.recurrence import Recurrence


class Year:
    """From a filling for each of some spans, which are overwritten until `release`. Collective.

    `trial` is carried through it and scaled to length 1. `gain` is the logarithm of that scale.
    """

    def __init__(self, recurrence: Recurrence, fillings: list[Floats], spans: Floats, trial: Any) -> None:
        self._steps, self.gain = list[Exponential](), 0.0
        for filling, span in zip(fillings, spans, strict=True):
            self._steps.append(Exponential(recurrence, filling, span, trial))
            self.gain += self._steps[-1].apply(trial)

    def apply(self, vector: Any, transposed: bool = False) -> float:
        """As `Exponential.apply`."""
        return sum(step.apply(vector, transposed) for step in self._steps[:: -1 if transposed else 1])

    def course(self, start: Any, transposed: bool) -> Iterator[Floats]:
        """The shape at the start, and after each span: backwards in time if `transposed`."""
        vector = start.copy()
        yield vector.array_r.copy()
        for step in self._steps[:: -1 if transposed else 1]:
            step.apply(vector, transposed)
            yield vector.array_r.copy()

    def release(self) -> None:
        """Put the fillings back as they were, and let go of them."""
        while self._steps:
            self._steps.pop().restore()
