"""The rare species' part of the linearised equations, at many moments."""

from itertools import compress

import numpy as np

from fem_ecology.analysis.rarity.block import Block
from fem_ecology.analysis.rarity.switches import Moment, Switches
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.transport import Transport, transports
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr
from fem_ecology.solve.magnus import Magnus
from fem_ecology.solve.refillable import Refillable


class SeasonalBlock:
    """Fillings of one `matrix`. Collective.

    If movement changes at most by a common factor, they are the fixed matrices of movement plus the
    reactions' slopes at each node, as in a run. Otherwise each is assembled, which takes far longer.
    """

    def __init__(self, equations: Equations, block: Block, switches: Switches) -> None:
        self._equations, self._block, space = equations, block, equations.space
        self._switches, size, rare = switches, len(block.mass), np.flatnonzero(block.rows)
        first, numbers = space.comm.scan(size) - size, np.full(block.kept.shape, -1.0)
        numbers[block.kept] = first + np.arange(size)
        numbers = space.part.with_ghosts(numbers.T)[rare].astype(np.int64)

        self._pairs = np.nonzero(equations.reacts[np.ix_(rare, rare)] | np.eye(len(rare), dtype=bool))
        down, across = (numbers[index, : space.n_owned] for index in self._pairs)
        self._tied = (down >= 0) & (across >= 0)
        ties = down[self._tied], across[self._tied]
        self._slopes = [
            derivative(equations.by_habitat(equations.differentiable_reactions[j][i]), equations.names[j])
            for i, j in zip(*(rare[index] for index in self._pairs), strict=True)
        ]

        moves = [one for one in compress(transports(equations), block.rows) if one]
        self._is_assembled, self._paced = len(moves) < len(rare), list[tuple[Expr, Floats]]()
        fixed, changing, values = [], [], [np.empty(0)]
        if self._is_assembled:
            starts, columns, _ = block.pattern.getValuesCSR()
            changing.append((first + np.repeat(np.arange(size), np.diff(starts)), columns))
        else:
            for index, move, own in zip(rare, moves, numbers, strict=True):
                places, rates = _among(move, own)
                if equations.coefficients.is_autonomous(pace := equations.each[index].pace):
                    fixed.append(places)
                    values.append(evaluate(pace, equations.coefficients.scalars(0.0)) * rates)
                else:
                    changing.append(places)
                    self._paced.append((pace, rates))
        rows, columns = map(np.concatenate, zip(*fixed, *changing, ties, strict=True))
        self.matrix = Refillable(space.comm, size, rows - first, columns, np.concatenate(values))
        self.rule = Magnus(2 if self._is_assembled else 4)

    def halves(self, moments: list[Moment], span: float) -> tuple[Floats, Floats]:
        """What to hold the matrix at in each half of a slice, from the moments that the `rule` names."""
        switches = self._switches
        added = switches.corrections(moments, self.rule.shares) if switches else [None] * len(moments)
        fillings = [self._at(*moment, slopes) for moment, slopes in zip(moments, added, strict=True)]
        return self.rule.halves(self.matrix, np.array(fillings), span)

    def _at(self, t: float, state: Floats, added: Floats | None) -> Floats:
        """With slopes `added` among the rare species, shaped (node, reaction, species)."""
        equations = self._equations
        if self._is_assembled:
            terms = [self._block.matrix(t, state).getValuesCSR()[2]]
            slopes = np.zeros(self._tied.shape)
        else:
            scalars = equations.coefficients.scalars(t)
            terms = [evaluate(pace, scalars) * rates for pace, rates in self._paced]
            slopes = equations.at_nodes(self._slopes, t, state)
        slopes = slopes if added is None else slopes + np.moveaxis(added, 0, -1)[self._pairs]
        filling = self.matrix.filling(np.concatenate([*terms, slopes[self._tied]]))
        if not self._is_assembled:
            self._block.require_slopes(t, state, equations.space.comm.allreduce(filling.sum()))
        return filling


def _among(move: Transport, numbers: Ints) -> tuple[tuple[Ints, Ints], Floats]:
    """The rows, columns and rates of movement between the slots that have a number."""
    rates = move.rates.tocoo()
    rows, columns = numbers[rates.row], numbers[rates.col]
    kept = (rows >= 0) & (columns >= 0)
    return (rows[kept], columns[kept]), rates.data[kept]
