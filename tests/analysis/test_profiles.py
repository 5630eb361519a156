import math
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares

from fem_ecology.analysis.fitting.likelihoods import Terms
from fem_ecology.analysis.fitting.objective import Objective
from fem_ecology.analysis.fitting.predictions import Prediction
from fem_ecology.analysis.fitting.profiles import profile_ends
from fem_ecology.analysis.fitting.search import optimum
from fem_ecology.analysis.fitting.unknowns import Unknown

TIMES, NOISE = np.linspace(0.2, 3, 12), 0.12


def logistic(K, r, start):
    return 2 * K / (1 + (10 * K / start - 1) * np.exp(-r * TIMES))


def test_a_capacity_that_early_growth_cannot_bound_gets_an_open_interval():
    seen = logistic(1, 1, 1) + NOISE * np.random.default_rng(28).normal(size=len(TIMES))

    def terms(u):
        return Terms(((u - seen) ** 2).sum() / 2 / NOISE**2, (u - seen) / NOISE**2, 0 * u + NOISE**-2, {})

    objective = Objective(
        [Unknown(key, 1, 0, math.inf, None) for key in ("K", "r", "start")],
        SimpleNamespace(data=SimpleNamespace(effort=1), link=lambda u, *_: u, terms=terms),
        lambda tasks: [Prediction(logistic(**values), 10, 40, []) for values, *_ in tasks],
    )
    best = optimum(objective, np.zeros(3))
    unlimited = least_squares(lambda others: (logistic(1e9, *others) - seen) / NOISE, [1, 1])
    assert unlimited.cost - best.terms.loss < 1.96**2 / 2
    assert profile_ends(objective, best, 1.96, len(TIMES))[0][0, 1] == math.inf
