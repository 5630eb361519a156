"""Says why stepping broke down, and keeps densities from going negative."""

from collections.abc import Sequence

import numpy as np

from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.cues import Cues
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import COMPARISONS, Expr, walk
from fem_ecology.models.model import Model

ROUNDING = 1e-13
_RASTER_GUARD = " If a raster K has pixels of zero, write where(K > 0, u*(1 - u/K), 0)."


def breakdown(equations: Equations, t: float, state: Floats) -> Exception:
    """The error that explains why no step from this state succeeds. Collective."""
    space, rates = equations.space, equations.reactions(t, state)
    highest = space.maxima(state)
    undefined = space.maxima([~np.isfinite(rates)])[0] > 0 and highest.max() < 1e30
    index, _, where = space.locate(np.abs(rates) if highest.max() < 1e30 else state)
    name = equations.names[index]
    if undefined:
        return SolverError(
            f"The reaction of '{name}' is not a finite number at t = {t:.6g}, {where}. Look for a "
            "division by zero, or the log of a density that is zero. Add a tiny number there, as in "
            "u/(u + v + 1e-12)."
            + _RASTER_GUARD
            * bool(equations.model.parameters.keys() & equations.coefficients.rasters)
        )
    if (cues := Cues(equations)).count and highest.max() < 1e30:
        unsound = ~np.isfinite(cues.values(t, state)[:, : space.n_owned])
        if space.maxima([unsound])[0] > 0:
            cue, _, where = space.locate(1.0 * unsound)
            mover = equations.names[next(species for species, one in cues.followed if one == cue)]
            return SolverError(
                f"The diffusion of '{mover}', or what it follows, is not a finite number at t = {t:.6g}, "
                f"{where}. Add a tiny number where it divides by a density or takes its log."
            )
    return SolverError(
        f"The solution blows up at t = {t:.6g}, {where}: '{name}' has reached {highest[index]:.3g} "
        "and changes too fast for any step. Check the signs in its reaction, and that something limits its "
        "growth."
    )


def jumpy_mover(model: Model) -> str | None:
    """A species whose movement switches with a density. Implicit steps can chatter there without failing."""
    for name, species in model.species.items():
        exprs = (model.expand(e) for key, e in species.expressions() if key not in ("initial", "reaction"))
        parts = (part for expr in exprs for part in walk(expr))
        if any(part.op in COMPARISONS and not part.names.isdisjoint(model.species) for part in parts):
            return name
    return None


def stall(equations: Equations, t: float, state: Floats, dt: float) -> Exception:
    """The error for steps that keep failing and stay tiny. Collective."""
    if name := jumpy_mover(equations.model):
        return SolverError(
            f"The run has stalled at t = {t:.6g}, in steps of about {dt:.1g}. The movement of '{name}' jumps "
            "at some density. Smooth the jump with tanh."
        )
    index, _, where = equations.space.locate(np.abs(equations.reactions(t, state)))
    return SolverError(
        f"The run has stalled at t = {t:.6g}, in steps of about {dt:.1g}. The reaction of "
        f"'{equations.names[index]}' is fastest, {where}. Look for a division by a number near zero, or for "
        "a jump that tanh could smooth."
    )


def refuse_negative_diffusion(equations: Equations, t: float, state: Floats) -> None:
    """Diffusion that depends on densities can be checked only as they change. Collective."""
    space, coefficients = equations.space, equations.coefficients
    values, shares = coefficients.at_slots(slice(space.n_owned), t)
    for name, diffusion in equations.crowded_diffusions.items():
        now, alone = (
            np.nan_to_num(
                coefficients.mixed(diffusion, values | dict(zip(equations.names, u, strict=True)), shares),
                posinf=0,
            )
            for u in (state, 0 * state)
        )
        depth, *usual = space.maxima([-now, now, alone])
        if depth > 0.01 * max(*usual, 0):  # D = 1 − u may dip a little where u has just reached 1
            raise InputError(
                f"species.{name}.diffusion: it is negative, {-depth:.3g} at {space.locate(-now[None])[2]} "
                f"when t = {t:.6g}. Make it zero or more at all densities, as max(0, ...) does."
            )


def make_positive(
    equations: Equations, t: float, dt: float, state: Floats, highest: Sequence[float], doubt: float
) -> tuple[float, Floats]:
    """Raise negative values to zero at the cost of the rest. Collective.

    Steps within the tolerance can leave such values. Returns the amount moved, and the share that it was of
    each species. For `doubt`, see `_undo_overdrafts`.
    """
    space, moved, shares = equations.space, 0.0, np.zeros(len(state))
    depths = -np.array([row.min(initial=0.0) for row in state])
    depths = space.maxima(depths[:, None])
    rounding = ROUNDING * np.maximum(highest, 0)
    deep = depths > rounding
    if np.any(deep & ~np.array(equations.proportional)):
        _undo_overdrafts(equations, t, state, rounding / dt, doubt)
    for index in np.flatnonzero(depths > 0).tolist():
        row, free = state[index], equations.free[index]
        if deep[index]:
            owed, held = space.integrals(np.array([np.maximum(-row, 0), np.maximum(row, 0) * free]))
            shares[index] = min(1.0, owed / max(held, 1e-300))
            row *= 1 - free * shares[index]
            moved += owed
        np.maximum(row, 0, out=row)
    return float(moved), shares


def _undo_overdrafts(equations: Equations, t: float, state: Floats, slight: Floats, doubt: float) -> None:
    """Refuse a reaction that takes away, at more than a `slight` rate, where there is none. Collective.

    It may do so for an error of the share `doubt` in the densities, as when others overfill a cap a little.
    What it took then went nowhere, so it is put back at no cost to the rest.
    """
    space = equations.space
    with np.errstate(all="ignore"):
        less, now, more = (equations.reactions(t, (1 + k * doubt) * np.maximum(state, 0)) for k in (-1, 0, 1))
        excused = slight[:, None] + np.nan_to_num(np.abs(more - less)) / 2  # half, so that no jump is excused
        fall = np.nan_to_num(np.where(state < 0, -now, 0) - excused)
    if space.maxima([fall])[0] > 0:
        index, _, where = space.locate(fall)
        name = equations.names[index]
        raise InputError(
            f"species.{name}.reaction: it drives '{name}' negative at t = {t:.6g}, {where}, because "
            "it takes some away where there is none. Make each loss vanish with the density, as "
            f"h*{name}/({name} + 0.01) does."
        )
    # Diffusion that depends on direction makes dips of its own, and those have not changed the total.
    plain = np.array([[isinstance(one.movement.diffusion, Expr)] for one in equations.each])
    state[plain & (state < 0) & (np.fmin(less, more) < 0)] = 0
