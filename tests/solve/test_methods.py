import math

import numpy as np
import pytest

from fem_ecology.solve import methods


def step(scheme, rate, t, u, dt):
    """The result and the error estimate, as `Stage` defines them."""
    registers = {0: u}
    for stage in scheme.stages:
        u = registers[stage.source]
        slope = dt * rate(t + stage.time * dt, u)
        pull = sum(weight * (registers[index] - u) for weight, index in stage.terms)
        registers[stage.target] = u + stage.slope * slope + (0 if stage is scheme.stages[-1] else pull)
    return registers[stage.target], stage.error_slope * slope + pull


@pytest.mark.parametrize(
    ("scheme", "order"), [(methods.SSP, 3), (methods.LONG_SSP, 3), (methods.Chebyshev(0.2).scheme(5), 2)]
)
def test_the_order_on_an_equation_that_depends_on_time(scheme, order):
    def error(steps):
        u = 1.0
        for n in range(steps):
            u, _ = step(scheme, lambda t, u: -math.cos(t) * u * u, n / steps, u, 1 / steps)
        return abs(u - 1 / (1 + math.sin(1)))

    assert math.log2(error(40) / error(80)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", [methods.SSP, methods.LONG_SSP])
def test_both_positive_methods_estimate_the_same_error(scheme):
    _, estimate = step(scheme, lambda t, u: u, 0, 1.0, 0.01)
    assert abs(estimate) == pytest.approx(0.01**3 / 24, rel=0.02)


@pytest.mark.parametrize("method", methods.POSITIVE)
def test_a_spike_in_a_current_stays_positive_up_to_the_reach_and_no_further(method):
    def lowest(dt):
        return step(method.scheme, lambda t, u: np.roll(u, 1) - u, 0, np.eye(20)[0], dt)[0].min()

    assert lowest(method.reach) >= -1e-16
    assert lowest(1.05 * method.reach) < -1e-9


@pytest.mark.parametrize("method", methods.POSITIVE)
def test_the_longest_stable_step_damps_every_rough_mode(method):
    rates = np.linspace(0.2, 1.1, 1000)
    left = np.abs(step(method.scheme, lambda t, u: -rates * u, 0, np.ones(1000), method.stable)[0])
    assert left[rates <= 1].max() < 0.5 and left[-1] > 1


@pytest.mark.parametrize("decline", [0.004, 0.04, 0.19, 0.4, 0.86])
@pytest.mark.parametrize("degree", [2, 3, 4, 5, 8, 31, 200])
def test_chebyshev_s_longest_step_is_stable_and_damps_rough_modes_as_asked(degree, decline):
    method = methods.Chebyshev(decline)
    dt, rates = method.longest(degree, 1), np.linspace(0, 1, 20_000)
    left = np.abs(step(method.scheme(degree), lambda t, u: -rates * u, 0, np.ones_like(rates), dt)[0])
    assert left.max() <= 1
    assert method.degree(0.999 * dt, 1) == degree
    if degree > 4 and decline < 0.5:  # the looser the tolerance, the less can be done
        assert left[dt * rates > 1].max() < math.exp(-decline)
