"""Taxis and ecological diffusion that smaller cells do not put right. Collective."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.laws import Movement
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import derivative
from fem_ecology.models.expression import COMPARISONS, Expr, walk
from fem_ecology.models.model import Model

_JUMP = 0.5  # χ × the cue's rise across a cell / D, which changes the density by a factor of 1.6
_LEVELS = 8
_STEP = 0.2  # of a map's range: more than a slope gives across a cell
_UNLIKE = 1.2  # a ratio of χ / D across a cell


def attraction_warnings(equations: Equations) -> Iterator[str]:
    """What to tell a user whose formulas have no slope where one is needed."""
    rasters = equations.coefficients.rasters.keys() & equations.model.parameters.keys()
    for name, equation in zip(equations.names, equations.each, strict=True):
        law = equation.movement
        flows_out = any(condition.kind == "outflow" for _, condition in law.sides)
        if flows_out and any(cue.names & rasters for cue, _ in law.taxis):
            yield (
                f"'{name}' follows a raster, whose slope is only partly seen at the landscape's edge, so too "
                "few may leave by `outflow`. Give the drift as a velocity, or that side a `loss`."
            )
        if law.potential is not None and _switches_itself(equations.model, name):
            yield (
                f"The ecological diffusion of '{name}' switches with its own density. If it jumps there, "
                "nodes stick and force very short steps. Write it with tanh, min or max."
            )
        if any(_jumps_unclearly(equations, law, *one) for one in law.taxis):
            why = "changes there too" if isinstance(law.diffusion, Expr) else "is directed"
            yield (
                f"What '{name}' follows jumps within a cell, and its movement {why}, so how strongly it "
                "gathers depends on the mesh. Use a preference where the map jumps."
            )


def clumping_warnings(equations: Equations, t: float, state: Floats) -> Iterator[str]:
    """Of ecological diffusion that runs backwards at some density between those of neighbours."""
    space = equations.space
    for index, (name, equation) in enumerate(zip(equations.names, equations.each, strict=True)):
        if equation.movement.potential is None or name not in equation.movement.least_diffusion.names:
            continue
        slope, even = derivative(equations.by_habitat(equation.movement.potential), name), state.copy()
        least, greatest = -space.highest_around(-state[index]), space.highest_around(state[index])
        for level in np.linspace(least, greatest, _LEVELS):
            even[index] = level
            slopes = np.nan_to_num(equations.at_nodes([slope], t, even)[0], posinf=0, neginf=0)
            if space.maxima([-slopes])[0] > 0:
                yield (
                    f"At some densities, '{name}' slows so much as it crowds that density times diffusion "
                    "falls. It then clumps on single nodes, whatever their spacing. Let it slow less "
                    "steeply, or gather by taxis up a signal that diffuses."
                )
                break


def _switches_itself(model: Model, name: str) -> bool:
    diffusion = model.species[name].diffusion
    parts = walk(model.expand(diffusion)) if isinstance(diffusion, Expr) else ()
    return any(part.op in COMPARISONS and name in part.names for part in parts)


def _jumps_unclearly(equations: Equations, law: Movement, cue: Expr, strength: Expr) -> bool:
    space, coefficients = equations.space, equations.coefficients
    if not coefficients.is_fixed(cue, strength, law.least_diffusion):
        return False  # judged with the densities, as it goes
    if isinstance(law.diffusion, Expr) and all(map(coefficients.is_uniform, (strength, law.diffusion))):
        return False
    corners, values = space.part.slot_of_vertex[space.part.cells], coefficients.values()
    with np.errstate(all="ignore"):
        levels, pull, spread = (
            coefficients.mixed(one, values)[corners] for one in (cue, strength, law.least_diffusion)
        )
        pulls = np.abs(pull / spread)
        rises, whole = np.ptp(levels, axis=1), space.maxima([levels, -levels]).sum()
        jumps = (rises * pulls.max(axis=1) > _JUMP) & ((rises > _STEP * whole) | ("habitat" in cue.ops))
        if isinstance(law.diffusion, Expr):
            jumps &= pulls.max(axis=1) > _UNLIKE * pulls.min(axis=1)
    return bool(space.maxima([jumps])[0] > 0)
