"""How much of a species lives in each habitat."""

import numpy as np

from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import in_habitat
from fem_ecology.models.sources import Raster
from fem_ecology.results.gathering import SHAPE, crowding_of, guesses_for
from fem_ecology.results.result import Result, read_field, read_habitats

_BLURRED = 0.2  # of a habitat's total, which the nodes' means put elsewhere
_SLIGHT = 0.01  # of the population


def habitat_totals(
    result: Result, surface: Surface, species: str, t: float
) -> tuple[dict[str, float], list[str]]:
    """The totals, and notes. A node on a border is shared out by area, and by how the species gathers."""
    if not (around := read_habitats(result, mapped=True)):
        return {}, []
    model, field = result.scenario.model_at(t), read_field(result, species, t, mapped=True)
    crowding, has_gathered = crowding_of(model, species), t > 0 or result.scenario.start is not None
    totals, by_area = np.zeros((2, len(around)))
    for piece in surface.pieces():
        shares, amounts = (
            np.array([piece.of(share) for share in around.values()]),
            piece.weights * piece.of(field),
        )
        by_area += shares @ amounts
        if has_gathered and "habitat" in crowding.ops:
            place = dict(zip("xy", piece.points.T, strict=False))
            with np.errstate(all="ignore"):
                first, second = (
                    np.array(
                        [
                            share * evaluate(in_habitat(crowding, name), values | place)
                            for name, share in zip(around, shares, strict=True)
                        ]
                    )
                    for values in guesses_for(crowding, model)
                )
                first, second = first / first.sum(axis=0), second / second.sum(axis=0)
            shares = np.where(np.isclose(first, second, rtol=1e-9, atol=0).all(axis=0), first, shares)
        totals += shares @ amounts
    notes = []
    if (totals - by_area > np.maximum(_BLURRED * totals, _SLIGHT * totals.sum())).any():
        notes.append(
            "The species gathers in habitats that are narrow beside the cells. The totals by habitat allow "
            "for that, but the range is that of each node's mean density. Smaller cells sharpen it."
        )
    elif SHAPE in crowding.names or any(
        isinstance(model.parameters.get(name), Raster) for name in crowding.names
    ):
        notes.append(
            "The species gathers by a map or a shape. Within a cell of a habitat's edge, the totals by "
            "habitat do not allow for that. Compare them with those on smaller cells."
        )
    return dict(zip(around, totals.tolist(), strict=True)), notes
