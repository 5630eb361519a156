"""The rightmost eigenvalues of a steady state, real or complex."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.conserved import Conserved
from fem_ecology.solve.crowded import search
from fem_ecology.solve.matrices import rescale
from fem_ecology.solve.resolvent import Jacobian
from fem_ecology.solve.scalings import scalings_for, tilted, units

_DAMPED = 0.01  # of the shift: a search at its first tolerance may overlook a pair that is nearer the axis
_NOISE = 100  # times `rounding`: how much a true eigenvalue may differ between scalings


class Spectrum(NamedTuple):
    """Eigenvalues from the right, without the zeros that conserved totals bring."""

    values: Any
    modes: list[Floats]  # the real part of each eigenvector, as a state
    rounding: float  # a real part below this is not growth
    error: float  # an estimate, for the first
    lingering: int = 0  # how many grew further back on a branch, and are now too near zero to tell
    unsure: int = 0  # how many, from the last, changed with the scaling
    tilt: Floats | float = 1.0  # the factors that undid that scaling in the modes

    @property
    def unstable(self) -> int:
        """How many of them grow."""
        return int(np.sum(self.values.real > self.rounding)) + self.lingering

    def free_modes(self, margin: float = 1.0) -> list[Floats]:
        """Those whose eigenvalues lie within so many times `rounding` of zero."""
        return [
            mode
            for value, mode in zip(self.values, self.modes, strict=False)
            if abs(value) <= margin * self.rounding
        ]

    def after(self, earlier: "Spectrum") -> "Spectrum":
        """With no change of stability until an eigenvalue is clear of zero on the other side.

        That of a front which stands far from both ends of a river is exponentially small.
        """
        now, then = (int(np.sum(np.abs(one.values.real) <= one.rounding)) for one in (self, earlier))
        newly_neutral = now - then + earlier.lingering
        return self._replace(lingering=max(0, min(earlier.unstable - self.unstable, newly_neutral)))


def rightmost(
    operator: Assembled, t: float, state: Floats, conserved: Conserved, count: int, every: bool = False
) -> Spectrum:
    """The eigenvalues that decide stability. Collective.

    In a current, rounding makes false ones. Rescaling the nodes cures that, but what suits
    a species that drifts spoils one that does not. Only false ones change with the scaling.
    With `every`, the later ones that do not grow are compared too.
    """

    def in_turn(scalings: Iterable[Floats | None]) -> Iterator[Spectrum]:
        for scaling in scalings:
            with suppress(SolverError):
                yield _scaled(operator, t, state, conserved, count, scaling)

    if len(conserved.local) == len(state):  # nothing can change, so a disturbance stays as it is
        return Spectrum(np.zeros(1, complex), [np.ones_like(state)], 0.0, 0.0)
    found: list[Spectrum] = []
    scalings = scalings_for(operator, t, state, bool(conserved))
    if (scaling := scalings[0]) is None:
        by_species = units(operator, t, state) if len(state) > 1 else None
        return _scaled(operator, t, state, conserved, count, by_species)._replace(tilt=1.0)
    if len(scalings) == 1:
        only = _scaled(operator, t, state, conserved, count, scaling)
        return _surest(only, [only], in_turn(tilted(operator, scaling)), count) if every else only
    for spectrum in (spectra := in_turn(scalings)):
        found = sorted([*found, spectrum], key=lambda one: _telling(one, count).sum())
        for low, high in pairwise(found):
            if _apart(low, high, count) < _NOISE * low.rounding or (
                low is found[0] and _agree(low, high, count)
            ):
                return _surest(low, found, spectra, count) if every else low
    if len(found) > 1:
        best, doubt = found[0], _apart(found[0], found[1], count)
        rate = _telling(best, count)[0]
        # Right at a bifurcation the sign is bound to be in doubt.
        harmless = max(0.2 * rate, -rate, 2e-3 * np.abs(best.values[:1]).sum(), _NOISE**2 * best.rounding)
        if doubt < harmless:
            return best._replace(error=doubt, unsure=_unsure(best, found))
    raise SolverError(
        "The eigenvalues that decide stability are lost in rounding, as the current is too strong for so "
        "long a landscape. Try a shorter one, or disturb the state and `run` it."
    )


def _agree(best: Spectrum, other: Spectrum, count: int) -> bool:
    """Within their errors. False eigenvalues lie mostly to the right, so growth needs more proof."""
    allowed = 10 * (best.error + other.error)
    if best.unstable:
        allowed = min(allowed, 0.02 * best.values[0].real)
    return _apart(best, other, count) < allowed + _NOISE * best.rounding


def _surest(first: Spectrum, found: list[Spectrum], further: Iterator[Spectrum], count: int) -> Spectrum:
    """Of those that agree with `first` on stability, the one of which other scalings confirm most."""
    while True:
        alike = [
            first,
            *(one for one in found if one.unstable == first.unstable and _agree(first, one, count)),
        ]
        best = min((one._replace(unsure=_unsure(one, found)) for one in alike), key=lambda one: one.unsure)
        if not best.unsure or (another := next(further, None)) is None:
            return best
        found = [*found, another]


def _unsure(best: Spectrum, found: list[Spectrum]) -> int:
    """How many follow the last of the first eigenvalues that another scaling gave too."""
    is_confirmed = (best.values.real > best.rounding) | (best.values.real == best.values.real[:1])
    for other in (one for one in found if one.values is not best.values):
        allowed = min(best.error, other.error) + _NOISE * best.rounding
        is_confirmed |= np.isclose(other.values, best.values[:, None], rtol=1e-3, atol=allowed).any(axis=1)
    return int(np.sum(~np.logical_and.accumulate(is_confirmed)))


def _telling(spectrum: Spectrum, count: int) -> Floats:
    """The real parts of the first eigenvalue, and of any others that grow."""
    rates = np.append(spectrum.values.real, np.zeros(count))[:count]
    return np.append(rates[0], rates[1:].clip(0))


def _apart(first: Spectrum, second: Spectrum, count: int) -> float:
    return float(np.abs(_telling(first, count) - _telling(second, count)).max())


def _scaled(
    operator: Assembled, t: float, state: Floats, conserved: Conserved, count: int, balance: Floats | None
) -> Spectrum:
    """By shift and invert, with Ritz values ranked by real part.

    The shift lies as far to the right as local cycles are fast. From there a complex pair is no harder to see
    than real eigenvalues, which would hide it from a shift near zero.
    """
    space, jacobian, unbalance = operator.space, Jacobian(operator, t, state), np.ones(1)
    if balance is not None:
        rescale(jacobian.matrix, balance)
        unbalance = np.exp(operator.view(balance) - space.maxima([balance])[0])
        conserved = conserved.seen_through(operator.view(balance)) if conserved else conserved
    slowest = jacobian.typical_rate / len(space.mesh.points) ** (2 / space.dimension)
    reach, least_damped = _local_rates(operator, t, state)
    shift = reach + slowest
    cannot_ring = least_damped < -_DAMPED * shift and not operator.equations.drifts
    # Smooth, as most leading modes are, with enough noise to hold all the others.
    species = np.arange(1, len(state) + 1)[:, None]
    start = operator.vector(1 / species + 0.2 * np.sin(species * (space.part.owned + 0.5) ** 2))
    for _ in range(8):
        values, vectors, error = search(jacobian, conserved, shift, start, count, cannot_ring)
        if not len(values) or values[0].real < 0.9 * shift:
            break
        shift = 4 * values[0].real  # movement drives this growth, and there may be faster
    modes = [operator.view(vector) * unbalance for vector in vectors]
    return Spectrum(values, modes, 1e-12 * jacobian.typical_rate + 1e-8 * shift, error, tilt=unbalance)


def _local_rates(operator: Assembled, t: float, state: Floats) -> tuple[float, float]:
    """A rate beyond any growth that reactions alone give, and as high as their frequencies.

    With it comes the fastest growth of an oscillation; minus infinity if there is none.
    """
    equations, space = operator.equations, operator.space
    steps = 1e-7 * np.where((tops := space.maxima(np.abs(state))) > 0, tops, 1)
    base = equations.reactions(t, state)
    columns = [
        (equations.reactions(t, state + nudge[:, None]) - base) / nudge.sum() for nudge in np.diag(steps)
    ]
    blocks = np.nan_to_num(np.transpose(columns), posinf=0, neginf=0)
    values = np.linalg.eigvals(blocks)
    own = np.diagonal(blocks, axis1=1, axis2=2)
    growth, frequency, slow = space.maxima([[values.real, own], values.imag, np.abs(values).min(axis=1)])
    reach = 1.5 * max(growth, 0) + frequency + (1 if equations.drifts else 0.05) * slow
    return float(reach), float(space.maxima([values.real[values.imag > 0]])[0])
