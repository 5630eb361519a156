"""Synthetic surveys of an invasion whose exact solution is known, for trying `fit`.

u' = D u'' + r u (1 - u/K) has the travelling wave of Ablowitz and Zeppetella.
"""

import csv

import numpy as np

import fem_ecology as fe

TRUTH = {"r": 0.8, "D": 1.5, "K": 20.0}
GUESS = {"r": 0.5, "D": 2.5, "K": 12.0}
LENGTH, MIDDLE, UNTIL = 70.0, 20.0, 12.0
THRESHOLD = 5.0
KINDS = ("normal", "lognormal", "count", "presence", "arrival", "yearly")
ARRIVALS = ("arrival", "yearly")  # exact, or as of the first survey that found it
_WIDTH = (6 * TRUTH["D"] / TRUTH["r"]) ** 0.5
_SPEED = 5 * (TRUTH["r"] * TRUTH["D"] / 6) ** 0.5


def wave(x, t):
    return TRUTH["K"] / (1 + np.exp((x - MIDDLE - _SPEED * t) / _WIDTH)) ** 2


def scenario(landscape=None, **parameters):
    """It starts from the true wave, whatever the parameters."""
    start = f"{TRUTH['K']} / (1 + exp((x - {MIDDLE}) / {_WIDTH}))^2"
    model = fe.Model(
        {"u": fe.Species(diffusion="D", reaction="r*u*(1 - u/K)", initial=start)}, GUESS | parameters
    )
    return fe.Scenario(model, landscape or fe.interval(LENGTH, cell_size=0.25), until=UNTIL)


def survey(kind, seed, size=300):
    """The columns of a survey, and the options that `fit` needs for it."""
    random = np.random.default_rng(seed)
    x, t = random.uniform(10, 55, size), random.choice([1.0, 3.0, 6.0, 9.0, UNTIL], size)
    if kind in ARRIVALS:
        x = random.uniform(22, 50, size)
        passed = x - MIDDLE - _WIDTH * np.log(np.sqrt(TRUTH["K"] / THRESHOLD) - 1)
        seen = np.abs(passed / _SPEED + random.normal(0, 0.3, size))
        seen = np.ceil(seen) if kind == "yearly" else seen
        columns = {"x": x, "t": np.full(size, UNTIL), "arrival": np.where(seen <= UNTIL, seen, np.nan)}
        return columns, {"threshold": THRESHOLD} | ({"survey_gap": 1} if kind == "yearly" else {})
    if kind == "normal":
        return {"x": x, "t": t, "density": wave(x, t) + random.normal(0, 1.5, size)}, {}
    if kind == "lognormal":
        x = np.minimum(x, MIDDLE + _SPEED * t + random.uniform(0, 10, size))  # nobody measures a millionth
        return {"x": x, "t": t, "density": wave(x, t) * random.lognormal(0, 0.3, size)}, {"likelihood": kind}
    effort = random.uniform(0.5, 2, size) * (0.1 if kind == "presence" else 1)
    counts = random.poisson(effort * wave(x, t))
    return {"x": x, "t": t, "effort": effort, kind: counts if kind == "count" else np.minimum(counts, 1)}, {}


def save(path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [columns, *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]
        )
    return path
