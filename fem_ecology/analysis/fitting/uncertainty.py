"""How closely the data fix the estimates, and what they cannot tell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import ndtri, stdtrit

from fem_ecology.analysis.fitting.objective import Local, Objective
from fem_ecology.analysis.fitting.profiles import FARTHEST, Bettered, profile_ends
from fem_ecology.analysis.fitting.search import described, kept_positive, optimum
from fem_ecology.errors import SolverError

_RESTARTS = 6
_UNEVEN = 1.4  # a sandwich error this many times the plain one is seldom chance
_MANY_SITES = 20  # with fewer, the scatter among them is too rough a guide
_TELLING_SITES = 10  # or with fewer than this, counted by their weight in an estimate
_VAGUE = 0.1  # the standard error above which a tangled estimate is worth a warning


@dataclass(frozen=True)
class Uncertainty:
    """The 95% `intervals` in coordinates, of shape (unknowns, 2), and the estimates' `correlations`."""

    intervals: np.ndarray
    correlations: np.ndarray
    warnings: list[str]


def settled(objective: Objective, best: Local) -> tuple[Local, Uncertainty]:
    """An optimum with its uncertainty. If tracing that meets a better fit, the search goes on from there."""
    for _ in range(_RESTARTS):
        try:
            return best, _uncertainty(objective, best)
        except Bettered as better:
            best = optimum(objective, better.z)
    raise SolverError(
        f"The fit keeps meeting better values beside its optimum, last {described(objective, best.z)}. "
        "Start from those (--set), or try --starts 8."
    )


def _uncertainty(objective: Objective, best: Local) -> Uncertainty:
    """From the profile likelihood, widened if the data scatter more than it expects."""
    keys, (count, size) = [u.key for u in objective.unknowns], best.jacobian.shape
    covariance = best.covariance
    errors = np.sqrt(np.diag(covariance))
    count -= int(objective.likelihood.data.censored.sum())
    # Where the scatter is estimated too, this is Student's interval.
    reach = (
        stdtrit(count - size, 0.975) * np.sqrt(count / (count - size)) if best.terms.scatter else ndtri(0.975)
    )
    ends, is_lost = profile_ends(objective, best, float(reach), count)

    warnings = [*_at_bounds(objective, best), *_undetermined(objective, best, covariance, float(reach))]
    warnings += kept_positive(objective, best)
    if not np.isfinite(ends).all():
        warnings.append("An interval reaches a bound. The others may then be too narrow: fix that unknown.")
    for index in np.flatnonzero(is_lost.any(axis=1)).tolist():
        side = "upper end" if not is_lost[index, 0] else "ends" if is_lost[index, 1] else "lower end"
        warnings.append(
            f"The search did not reach the {side} of the interval of {keys[index]}, which may be far wider."
        )
    by_row, by_site = _sandwich(best, covariance) / errors, _by_site(objective, best, covariance) / errors
    widening, sites_differ = np.maximum(by_row, by_site), by_site > _UNEVEN * np.maximum(by_row, 1)
    if (uneven := (widening > _UNEVEN) & (errors < FARTHEST)).any():
        for index in np.flatnonzero(uneven).tolist():
            one, z = objective.unknowns[index], best.z[index]
            offsets = np.array([one.straight(z + end) for end in ends[index]]) - one.straight(z)
            ends[index] = [one.bent(one.straight(z) + offset) - z for offset in widening[index] * offsets]
        cause = (
            f"The data scatter more, or less evenly, than the {objective.likelihood.name} likelihood expects"
        )
        if sites_differ.any():
            cause = "Visits to one place miss the fit alike, so they tell less than as many places would"
        warnings.append(
            f"{cause}. The intervals of {_listed(np.array(keys)[uneven])} are widened for it, up to "
            f"{widening[uneven].max():.2g} times."
        )
    data = objective.likelihood.data
    is_measured = best.terms.scatter and not data.spanned.any()
    if is_measured and np.mean(best.terms.residuals[~data.censored] ** 2) < 0.2:
        warnings.append("The data scatter less than the solver errs, and the intervals leave its error out.")
    elif not objective.likelihood.is_too_sharp(best.terms):
        warnings += _dependence(objective, best, allows_for_sites=bool(by_site.all()))
    return Uncertainty(best.z[:, None] + ends, covariance / np.outer(errors, errors), warnings)


def _sandwich(best: Local, covariance: np.ndarray) -> np.ndarray:
    """The standard errors that the residuals themselves give, whatever their distribution (HC2)."""
    pulls = best.jacobian @ covariance
    leverages = best.terms.weights * np.sum(pulls * best.jacobian, axis=1)
    return np.asarray(np.sqrt(best.terms.slopes**2 / np.maximum(1 - leverages, 0.05) @ pulls**2))


def _by_site(objective: Objective, best: Local, covariance: np.ndarray) -> np.ndarray:
    """The same if the visits to a site share an error, as those to a trap do (CR2).

    It is 0 for an unknown of which too few sites tell.
    """
    data = objective.likelihood.data
    sites, site = np.unique(np.column_stack([data.sites, data.species]), axis=0, return_inverse=True)
    if not _MANY_SITES <= len(sites) < len(data):
        return np.zeros(len(covariance))
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    rows = best.jacobian @ root  # in coordinates whose information is the identity
    scores, hats = np.zeros((len(sites), len(root))), np.zeros((len(sites), *root.shape))
    np.add.at(scores, site, best.terms.slopes[:, None] * rows)
    np.add.at(hats, site, np.einsum("n,ni,nj->nij", best.terms.weights, rows, rows))
    leverages, directions = np.linalg.eigh(hats)
    restored = np.einsum("sij,si->sj", directions, scores) / np.sqrt(np.maximum(1 - leverages, 0.05))
    errors = np.linalg.norm(np.einsum("ki,sij,sj->sk", root, directions, restored), axis=0)
    shares = np.einsum("ki,sij,kj->sk", root, hats, root)  # of each unknown's variance
    return np.where(shares.sum(axis=0) ** 2 >= _TELLING_SITES * (shares**2).sum(axis=0), errors, 0)


def _at_bounds(objective: Objective, best: Local) -> Iterator[str]:
    wanted = best.z + best.scoring_step(objective.lows, objective.highs)[0]
    for unknown, z in zip(objective.unknowns, wanted, strict=True):
        for side, limit in zip(("lower", "upper"), unknown.limits, strict=True):
            if abs(z - limit) < 1e-6:
                yield (
                    f"{unknown.key} lies at its {side} bound, {unknown.value(limit):.5g}, and the data would "
                    "take it further. The intervals are only rough."
                )


def _undetermined(objective: Objective, best: Local, covariance: np.ndarray, reach: float) -> Iterator[str]:
    errors = np.sqrt(np.diag(covariance))
    # How many times wider an interval is than it would be if the other unknowns were known.
    inflation = errors * np.sqrt(np.diag(best.information))
    tangled = ((inflation > 5) & (errors > _VAGUE)) | (inflation > 300)
    linked = np.outer(tangled, tangled) & (np.abs(covariance) > 0.5 * np.outer(errors, errors))
    count, labels = connected_components(linked)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        unknowns = [objective.unknowns[index] for index in members.tolist()]
        keys = [unknown.key for unknown in unknowns]
        if len(members) == 1:
            if errors[members[0]] > 1:
                yield f"The data say little about {keys[0]}. Fix its value, or add observations."
            continue
        fixed = ""
        if all(unknown.value(z) > 0 for unknown, z in zip(unknowns, best.z[members], strict=True)):
            to_logs = [u.slope(z) / u.value(z) for u, z in zip(unknowns, best.z[members], strict=True)]
            sizes, directions = np.linalg.eigh(
                covariance[np.ix_(members, members)] * np.outer(to_logs, to_logs)
            )
            largest = directions[np.argmax(np.abs(directions[:, 0])), 0]
            powers = np.round(directions[:, 0] / largest, 1)
            product = " * ".join(
                k if p == 1 else f"{k}^{p:g}" for k, p in zip(keys, powers, strict=True) if p
            )
            within = reach * np.sqrt(max(sizes[0], 0)) / abs(largest)
            if np.count_nonzero(powers) > 1:
                fixed = (
                    f": they fix {'only ' * (len(keys) == 2)}about {product}, to within {100 * within:.2g}%"
                )
        yield (
            f"The data cannot tell {_listed(keys)} apart{fixed}. "
            "Fix one of them from other knowledge, or add another kind of observation."
        )


def _dependence(objective: Objective, best: Local, allows_for_sites: bool) -> Iterator[str]:
    """Errors that resemble their neighbours' are not the independent ones that the intervals assume."""
    data = objective.likelihood.data
    informative = ~data.censored & (best.terms.weights > 1e-3 * best.terms.weights.mean())
    if (count := int(informative.sum())) < 20:
        return
    data, residuals = data.only(informative), best.terms.residuals[informative].clip(-3, 3)
    spans = np.ptp(data.places, axis=0).max() or 1, np.ptp(data.times) or 1
    # An observed arrival holds its own error, so it must not choose the neighbour.
    where = np.column_stack(
        [data.places / spans[0], data.times / spans[1] * (data.kind != "arrival"), 9 * data.species]
    )
    nearest = KDTree(where).query(where, 2)[1]
    neighbours = np.arange(count), np.where(nearest[:, 0] == np.arange(count), nearest[:, 1], nearest[:, 0])
    order = np.lexsort([data.times, data.sites, data.species])
    is_revisit = (np.diff(data.sites[order]) == 0) & (np.diff(data.species[order]) == 0)
    is_revisit &= not allows_for_sites
    visits = order[:-1][is_revisit], order[1:][is_revisit]
    for which, pairs in (("Neighbouring observations", neighbours), ("Visits to one place", visits)):
        own, others = residuals[np.array(pairs)]
        likeness = float(own @ others / (np.linalg.norm(own) * np.linalg.norm(others) or 1))
        if len(own) and likeness > max(0.15, 4 / np.sqrt(len(own))):
            yield (
                f"{which} miss the fit alike (correlation {likeness:.2f}). The model lacks something, or "
                "the observations are not independent, so the intervals are too narrow."
            )
            return


def _listed(names: list[str] | np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
