"""The rare species' part of the linearised equations, at many moments."""

from itertools import compress

import numpy as np

from fem_ecology.analysis.rarity.block import Block
from fem_ecology.analysis.rarity.switches import Moment, Switches
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.transport import Transport, transports
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr
from fem_ecology.solve.magnus import Magnus
from fem_ecology.solve.refillable import Refillable

_ROUNDING = 1e-11

type Places = tuple[Ints, Ints]  # rows and columns


class SeasonalBlock:
    """Fillings of one `matrix`. Collective.

    If movement changes at most by a common factor, they are the fixed matrices of movement plus the
    reactions' slopes at each node, as in a run. Otherwise each is assembled, which takes far longer.
    """

    def __init__(self, equations: Equations, block: Block, switches: Switches) -> None:
        self._equations, self._block, self._switches = equations, block, switches
        space, size, rare = equations.space, len(block.mass), np.flatnonzero(block.rows)
        first, numbers = space.comm.scan(size) - size, np.full(block.kept.shape, -1.0)
        numbers[block.kept] = first + np.arange(size)
        numbers = space.part.with_ghosts(numbers.T)[rare].astype(np.int64)

        self._pairs = np.nonzero(equations.reacts[np.ix_(rare, rare)] | np.eye(len(rare), dtype=bool))
        self._slopes = [block.slopes[i][j] for i, j in zip(*self._pairs, strict=True)]
        down, across = (numbers[index, : space.n_owned] for index in self._pairs)
        self._tied = (down >= 0) & (across >= 0)

        moves = [one for one in compress(transports(equations), block.rows) if one]
        self._is_assembled, self._paced = len(moves) < len(rare), list[tuple[Expr, Floats]]()
        drifts = any(one.movement.drifts for one in compress(equations.each, block.rows))
        # Of each row, if a drift may change with the season.
        self.stages = np.nonzero(block.kept[:, rare])[1] if drifts and self._is_assembled else None
        self.rule = Magnus(2 if self._is_assembled else 4)
        places, fixed = self._pattern(first) if self._is_assembled else self._movement(moves, numbers)
        # `_at` lists the terms that change in this order.
        rows, columns = map(np.concatenate, zip(*places, (down[self._tied], across[self._tied]), strict=True))
        self.matrix = Refillable(space.comm, size, rows, columns, fixed)
        if self._is_assembled:
            (rows, columns), total = places[0], space.comm.allreduce(size)
            self._own_diagonal = np.flatnonzero(rows == columns)[rows - first]
            self._moves = ~np.isin(rows * total + columns, (down * total + across)[self._tied])

    def halves(self, moments: list[Moment], span: float) -> tuple[Floats, Floats]:
        """What to hold the matrix at in each half of a slice, from the moments that the `rule` names."""
        switches = self._switches
        added = switches.corrections(moments, self.rule.shares) if switches else [None] * len(moments)
        fillings = [self._at(*moment, slopes) for moment, slopes in zip(moments, added, strict=True)]
        return self.rule.halves(self.matrix, np.array(fillings), span)

    def _pattern(self, first: int) -> tuple[list[Places], Floats]:
        """Where the assembled terms lie. None is fixed."""
        starts, columns, _ = self._block.pattern.getValuesCSR()
        return [(first + np.repeat(np.arange(len(starts) - 1), np.diff(starts)), columns)], np.empty(0)

    def _movement(self, moves: list[Transport], numbers: Ints) -> tuple[list[Places], Floats]:
        """Where its terms lie among the slots that have a number, and the values of the fixed ones."""
        coefficients, fixed, changing, values = self._equations.coefficients, [], [], [np.empty(0)]
        paces = (one.pace for one in compress(self._equations.each, self._block.rows))
        for pace, move, own in zip(paces, moves, numbers, strict=True):
            rates = move.rates.tocoo()
            rows, columns = own[rates.row], own[rates.col]
            kept = (rows >= 0) & (columns >= 0) & (pace != ZERO)
            if coefficients.is_autonomous(pace):
                fixed.append((rows[kept], columns[kept]))
                values.append(evaluate(pace, coefficients.scalars(0.0)) * rates.data[kept])
            else:
                changing.append((rows[kept], columns[kept]))
                self._paced.append((pace, rates.data[kept]))
        return fixed + changing, np.concatenate(values)

    def _assembled(self, t: float, state: Floats) -> Floats:
        """Upwinding leaves rounding where nothing should move upstream, and a balance would magnify that."""
        entries = self._block.matrix(t, state).getValuesCSR()[2]
        is_rounding = self._moves & (np.abs(entries) < _ROUNDING * np.abs(entries[self._own_diagonal]))
        return np.where(is_rounding, 0.0, entries)

    def _at(self, t: float, state: Floats, added: Floats | None) -> Floats:
        """With slopes `added` among the rare species, shaped (node, reaction, species)."""
        equations = self._equations
        if self._is_assembled:
            terms, slopes = [self._assembled(t, state)], np.zeros(self._tied.shape)
        else:
            scalars = equations.coefficients.scalars(t)
            terms = [evaluate(pace, scalars) * rates for pace, rates in self._paced]
            slopes = equations.at_nodes(self._slopes, t, state)
            total = sum(one.sum() for one in (*terms, slopes[self._tied]))
            self._block.require_slopes(t, state, equations.space.comm.allreduce(total))
        slopes = slopes if added is None else slopes + np.moveaxis(added, 0, -1)[self._pairs]
        return self.matrix.filling(np.concatenate([*terms, slopes[self._tied]]))
