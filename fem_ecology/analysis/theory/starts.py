"""The level at which each species starts over most of the landscape."""

import numpy as np

from fem_ecology.analysis.theory.sites import Site
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import in_habitat, number, rewrite
from fem_ecology.models.model import Model

_SAMPLES = 2001
_TAIL = 1e-6  # of the peak: a median below it is the tail of a release, and stands for none


def with_even_starts(model: Model, landscape: Landscape | None, site: Site) -> Model:
    """The model with each start replaced by its median. Habitats and data are those of the site."""
    starts = {name: model.expand(species.initial) for name, species in model.species.items()}
    names = {name for start in starts.values() for name in start.names}
    values = {**model.constants, **site.values(sorted(names - {"x", "y"}), 0.0)}
    if names & {"x", "y"}:
        values |= dict(zip("xy", [*_places(landscape).T, 0.0], strict=False))
    changes = {}
    for name, start in starts.items():
        start = in_habitat(start, site.habitat) if "habitat" in start.ops else start
        with np.errstate(all="ignore"):
            levels = evaluate(rewrite(start, lambda p: number(0.5) if p.op == "random" else p), values)
        levels = np.nan_to_num(levels, posinf=0).clip(0)
        median = float(np.median(levels))
        changes[name] = {"initial": median if median > _TAIL * levels.max() else 0.0}
    return model.with_species(changes)


def _places(landscape: Landscape | None) -> np.ndarray:
    """Points all over the landscape; without one, far and wide."""
    shares = np.random.default_rng(0).random((_SAMPLES, 2))
    if landscape is None:
        return 1e6 * shares
    if landscape.kind in ("interval", "rectangle"):
        return shares[:, : landscape.dimension] * landscape.lengths * landscape.scale
    from fem_ecology.landscape.meshing import build_mesh

    return build_mesh(landscape).points
