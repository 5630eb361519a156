"""How much of a species lives in each habitat."""

import numpy as np

from fem_ecology.analysis.measures.piece import Piece
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, ONE, Expr, in_habitat, walk
from fem_ecology.models.model import Model
from fem_ecology.models.sources import Raster
from fem_ecology.results.gathering import SHAPE, crowding_of, gathered_by, guesses_for
from fem_ecology.results.result import Result, read_field, read_habitats

_BLURRED = 0.2  # of a habitat's total, which the nodes' means put elsewhere
_SLIGHT = 0.01  # of the population


def habitat_totals(
    result: Result, surface: Surface, species: str, t: float
) -> tuple[dict[str, float], list[str]]:
    """The totals, and notes. A node on a border is shared out by area, and by how the species gathers."""
    if not (around := read_habitats(result, mapped=True)):
        return {}, []
    model, field = gathered_by(result.scenario, species, t), read_field(result, species, t, mapped=True)
    crowding = crowding_of(model, species) if model else ONE
    totals, by_area, blur = np.zeros((3, len(around)))
    for piece in surface.pieces():
        shares, amounts = (
            np.array([piece.of(share) for share in around.values()]),
            piece.weights * piece.of(field),
        )
        by_area += shares @ amounts
        blur += _blur(piece, shares, piece.of(field))
        if model and "habitat" in crowding.ops:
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
    if _matters(totals - by_area, _BLURRED, totals):
        notes.append(
            "The species gathers in habitats that are narrow beside the cells. The totals by habitat allow "
            "for that, but the range is that of each node's mean density. Smaller cells sharpen it."
        )
    elif model and _jumps_off_borders(crowding, model):
        notes.append(
            "The species gathers by a map or a shape. Within a cell of a habitat's edge, the totals by "
            "habitat do not allow for that. Compare them with those on smaller cells."
        )
    elif "habitat" not in crowding.ops and _matters(abs(blur), _BLURRED / 2, totals):
        notes.append(
            "The density differs sharply across a habitat's edge, and the nodes on it hold the mean of both "
            "sides. That blurs the totals by habitat. Compare them with those on smaller cells."
        )
    return dict(zip(around, totals.tolist(), strict=True)), notes


def _matters(amounts: np.ndarray, share: float, totals: np.ndarray) -> bool:
    return bool((amounts > np.maximum(share * totals, _SLIGHT * totals.sum())).any())


def _blur(piece: Piece, shares: np.ndarray, field: np.ndarray) -> np.ndarray:
    """About how much each habitat's total would fall, if its border had the density of the nodes within."""
    is_pure, values, found = shares > 1 - 1e-6, field[piece.corners], []
    on_border = ~is_pure.any(axis=0)[piece.corners]
    for within in (pure[piece.corners] for pure in is_pure):
        both = within.any(axis=0) & on_border.any(axis=0)
        outer, inner = (values[:, both].mean(axis=0, where=side[:, both]) for side in (on_border, within))
        found.append(piece.cell_areas[both] @ (outer - inner) / 2)
    return np.array(found)


def _jumps_off_borders(crowding: Expr, model: Model) -> bool:
    """Whether it reads a shape or a map, or compares places."""
    has_map = any(isinstance(model.parameters.get(name), Raster) for name in crowding.names)
    has_zone = any(part.op in COMPARISONS and part.names & {"x", "y"} for part in walk(crowding))
    return SHAPE in crowding.names or has_map or has_zone
