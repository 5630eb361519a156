"""How probable the observations are, given what the model predicts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, log_ndtr

from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.analysis.fitting.unknowns import BACKGROUND, DETECTION
from fem_ecology.errors import InputError

_CHOICES = {
    "density": ("normal", "lognormal"),
    "count": ("poisson",),
    "presence": ("bernoulli",),
    "arrival": ("normal",),
}
_TRACE = 1e-9  # no find is quite impossible, or one stray would end the search
_SHARPEST = 0.15  # of the usual span of an arrival
_LONG_SPAN = 0.25  # of the time to the last survey
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Terms:
    """The negative log-likelihood, and for each observation its slope and expected curvature in the link."""

    loss: float
    slopes: np.ndarray
    weights: np.ndarray
    scatter: dict[int, float]  # the standard deviation of each species' errors, where there is one

    @property
    def residuals(self) -> np.ndarray:
        """Observed less fitted, in standard deviations."""
        return np.asarray(-self.slopes / np.sqrt(np.maximum(self.weights, 1e-300)))


class Likelihood:
    """Works on the link: the prediction itself if errors are normal, and otherwise its logarithm.

    Scatter below the solver's `tolerance` cannot be told from none.
    """

    def __init__(self, data: Observations, name: str | None, tolerance: float) -> None:
        choices = _CHOICES[data.kind]
        self.data, self.name, self._tolerance = data, name or choices[0], tolerance
        if self.name not in choices:
            raise InputError(
                f"likelihood: '{name}' does not suit {data.kind}. Choose from: {', '.join(choices)}."
            )
        self._trace = _TRACE
        self._least = {
            one: _resolution(data.only(data.species == one)) for one in np.unique(data.species).tolist()
        }
        if self.name == "lognormal":
            fix = "Use the normal likelihood, or give counts."
            data.refuse(data.values <= 0, data.values, f"a density of {{}} has no logarithm. {fix}")
            self._trace *= data.values.min()
        if self.name == "normal" and data.kind == "density":
            never_seen = np.bincount(data.species, data.values != 0)[data.species] == 0
            complaint = "every density of this species is 0, which shows no scatter. Leave those rows out."
            data.refuse(never_seen, data.lines, complaint)

    def link(self, predicted: np.ndarray, effort: np.ndarray, survey: Mapping[str, float]) -> np.ndarray:
        """What a survey of these densities should find, or its logarithm."""
        expected = effort * (survey.get(DETECTION, 1.0) * predicted + survey.get(BACKGROUND, 0.0))
        return expected if self.name == "normal" else np.log(np.maximum(expected, 0) + self._trace)

    def fitted(self, link: np.ndarray) -> np.ndarray:
        """The link in the observations' own terms: for presence, a probability."""
        if self.name == "normal":
            return link
        return -np.expm1(-np.exp(link)) if self.name == "bernoulli" else np.exp(link)

    def is_impossible(self, seen: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Which observations would have no chance at all, but for the trace that `link` adds."""
        return np.asarray((self.name != "normal") & (seen > 0) & (fitted < 2 * self._trace))

    def terms(self, link: np.ndarray) -> Terms:
        """With the scatter, if there is one, at its best."""
        seen = self.data.values
        if self.name == "poisson":
            mean = np.exp(link)
            return Terms(float(np.sum(mean - seen * link + gammaln(seen + 1))), mean - seen, mean, {})
        if self.name == "bernoulli":  # a presence is a Poisson count above zero
            mean = np.exp(link)
            chance = -np.expm1(-mean)
            ratio = mean * np.exp(-mean) / chance
            loss = np.where(seen, -np.log(chance), mean).sum()
            return Terms(float(loss), np.where(seen, -ratio, mean), mean * ratio, {})
        logged = self.name == "lognormal"
        seen = np.log(seen) if logged else seen
        loss, (slopes, weights), scatter = float(seen.sum()) * logged, np.empty((2, len(seen))), {}
        since = link - np.where(self.data.spanned, self.data.last_absent, seen)
        by = np.where(self.data.censored, -np.inf, link - seen)
        for species in np.unique(self.data.species).tolist():
            rows = self.data.species == species
            least = self._tolerance * (1.0 if logged else np.abs(seen[rows]).max() or 1.0)
            least = max(least, self._least[species])
            scatter[species] = _best_scatter(since[rows], by[rows], least)
            part, slopes[rows], weights[rows] = _normal(since[rows], by[rows], scatter[species])
            loss += part
        return Terms(loss, slopes, weights, scatter)

    def is_too_sharp(self, terms: Terms) -> bool:
        """Whether arrivals scatter less than their spans can show. Their residuals are then mere rounding."""
        return any(size < 1.01 * self._least[species] for species, size in terms.scatter.items())

    def constant_loss(self) -> float:
        """The loss of the best model that expects one density of each species, everywhere and always."""
        data = self.data
        if self.name in ("poisson", "bernoulli"):
            efforts = np.bincount(data.species, data.effort).clip(1e-300)
            rates = np.bincount(data.species, data.values) / efforts
            rates = -np.log1p(-rates.clip(0, 1 - _TRACE)) if self.name == "bernoulli" else rates
            return self.terms(self.link(rates[data.species], data.effort, {})).loss
        seen = self.link(data.values, data.effort, {})
        means = np.bincount(data.species, seen) / np.bincount(data.species).clip(1)
        return self.terms(means[data.species]).loss


def _normal(since: np.ndarray, by: np.ndarray, scatter: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss, slopes and weights of errors that lie between two bounds. Equal ones give a density."""
    low, high = by / scatter, since / scatter
    losses, slopes, weights = low**2 / 2 + np.log(scatter) + _LOG_ROOT_2PI, low.copy(), np.ones_like(low)
    if (bounded := by < since).any():
        low, high = low[bounded], high[bounded]
        side = np.where(low > -high, -1.0, 1.0)  # the lower tail keeps its digits
        near, far = np.maximum(side * low, side * high), np.minimum(side * low, side * high)
        chance = log_ndtr(near) + np.log(-np.expm1(log_ndtr(far) - log_ndtr(near)))
        at_near, at_far = (np.exp(-(z**2) / 2 - _LOG_ROOT_2PI - chance) for z in (near, far))
        bend = (at_near - at_far) ** 2 + near * at_near - np.nan_to_num(far, neginf=0) * at_far
        losses[bounded], slopes[bounded], weights[bounded] = (
            -chance,
            side * (at_far - at_near),
            bend.clip(0, 1),
        )
    return float(losses.sum()), slopes / scatter, weights / scatter**2


def _best_scatter(since: np.ndarray, by: np.ndarray, least: float) -> float:
    rough = max(float(np.sqrt(np.mean(np.clip(0, by, since) ** 2))), least)
    if (by == since).all():
        return rough
    bounds = max(-3, np.log(least / rough)), 6
    best = minimize_scalar(lambda s: _normal(since, by, rough * np.exp(s))[0], bounds=bounds)
    return float(rough * np.exp(best.x))


def _resolution(data: Observations) -> float:
    """The least scatter that spans can show. Below it, the loss would be a flat floor between walls."""
    if not data.spanned.any():
        return 0.0
    spans = (data.values - data.last_absent)[~data.censored]
    spans = spans[np.isfinite(spans)]
    longest = _LONG_SPAN * float(data.values.max())
    return _SHARPEST * min(float(np.median(spans)) if len(spans) else longest, longest)
