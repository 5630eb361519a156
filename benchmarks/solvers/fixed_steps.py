"""Step counts to try for an explicit scheme on a regular grid."""

import math

from benchmarks.problems import Problem

# How far along the negative real axis each scheme is stable, and each stencil's spectral radius times h².
REACH = {"euler": 2.0, "adams-bashforth": 1.0, "midpoint": 2.0, "runge-kutta": 2.785}
RADIUS = {2: 8.0, 4: 32 / 3, 8: 13.01}


def efforts(problem: Problem, *, spacing: float, scheme: str, order: int = 2) -> list[dict]:
    """From the fewest that diffusion allows, upwards."""
    fewest = problem.until * max(problem.diffusion) * RADIUS[order] / spacing**2 / REACH[scheme]
    return [{"steps": math.ceil(1.04 * fewest * 1.1**rung)} for rung in range(40)]
