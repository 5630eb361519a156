"""Expressions laid out once as a list of operations, for those who evaluate them thousands of times."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fem_ecology.models.evaluate import NUMPY, Table, evaluate, without_indicators
from fem_ecology.models.expression import Expr


class Program:
    """Several expressions as one function of the symbols in `inputs`; `fixed` gives the other symbols.

    Shared parts are computed once, and parts without an input beforehand. `table` and `constant` choose
    the arithmetic. Invalid arithmetic gives NaN or infinity, with NumPy's warnings unless they are off.
    """

    def __init__(
        self,
        exprs: Sequence[Expr],
        inputs: Sequence[str],
        fixed: Mapping[str, Any],
        table: Table = NUMPY,
        constant: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        self._inputs = len(inputs)
        self._slots: list[Any] = [None] * len(inputs)
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        slot_of: dict[Expr, int] = {}

        def place(part: Expr) -> int:
            if part.op == "symbol" and part.label in inputs:
                return inputs.index(part.label)
            if part not in slot_of:
                slot_of[part] = len(self._slots)
                self._slots.append(None)
                if part.names.isdisjoint(inputs):
                    self._slots[slot_of[part]] = constant(np.asarray(evaluate(part, fixed))[()])
                else:
                    arguments = [place(arg) for arg in part.args]
                    self._steps.append((slot_of[part], table[part.op], arguments))
            return slot_of[part]

        self._outputs = [place(without_indicators(expr)) for expr in exprs]

    def __call__(self, *values: Any) -> list[Any]:
        slots = [*values, *self._slots[self._inputs :]]
        for target, operation, arguments in self._steps:
            if len(arguments) == 2:
                slots[target] = operation(slots[arguments[0]], slots[arguments[1]])
            else:
                slots[target] = operation(*[slots[argument] for argument in arguments])
        return [slots[output] for output in self._outputs]
