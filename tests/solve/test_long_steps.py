"""Steps beyond the reach that is sure to be positive, against steps within it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_ecology as fe
from fem_ecology.fem import spectrum
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space
from fem_ecology.fem.transport import transports
from fem_ecology.solve.explicit import Explicit
from fem_ecology.start import started

SQUARE = fe.rectangle(16, 14, cell_size=0.6)
POND = {"pond": {"disc": {"centre": [4, 3], "radius": 2}}}


def finished(scenario):
    integrator = started(scenario)
    integrator.advance(scenario.until)
    return integrator


def within_reach(scenario, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Explicit, "_may_overreach", lambda self: False)
        return finished(scenario)


@pytest.mark.parametrize(
    ("landscape", "movement"),
    [
        (SQUARE, {}),
        (fe.rectangle(16, 14, cell_size=0.6, periodic=["x", "y"]), {}),
        (fe.interval(30, cell_size=0.1), {}),
        (fe.disc(7, cell_size=0.6), {}),
        (SQUARE, {"diffusion": [[3, 0], [0, 0.2]]}),
        (SQUARE, {"diffusion": [[0.05, 0], [0, 1]]}),
        (SQUARE, {"diffusion": [[0.755, 0.424], [0.424, 0.265]]}),
        (fe.disc(6, cell_size=0.6), {"diffusion": [[0.934, 0.245], [0.245, 0.086]]}),
        (fe.disc(6, cell_size=0.6), {"diffusion": [[0.02, 0], [0, 1]]}),
        (SQUARE, {"diffusion": "1 + 0.2*exp(-(x - 5)^2 - (y - 5)^2)"}),
        (SQUARE, {"diffusion": "1 + x*y/50", "movement": "ecological"}),
        (SQUARE, {"velocity": [1, 0.4]}),
        (SQUARE, {"boundary": {"left": {"loss": 2}, "top": {"value": 1}}}),
        (fe.rectangle(12, 9, cell_size=0.6, habitats=POND), {"preference": {"default": 1, "pond": 4}}),
    ],
)
def test_the_radius_lies_just_beyond_all_eigenvalues(landscape, movement):
    space = Space(landscape)
    (transport,) = transports(Equations(fe.Model({"u": fe.Species(**{"diffusion": 1} | movement)}), space))
    exact = np.abs(np.linalg.eigvals(transport.rates.toarray())).max()
    least = 1.5 * transport.emptying  # it looks no lower
    assert (1 - 1e-12) * exact <= spectrum.radius(space, transport) < 1.12 * max(exact, least)


def test_spirals_take_fewer_stages_and_follow_an_independent_solver(monkeypatch):
    initial = {"N": "0.0586 + 0.05*cos(pi*x/16)", "P": "0.243 + 0.2*cos(pi*y/14)"}
    scenario = fe.Scenario("plankton", SQUARE, initial=initial, until=60, solver={"tolerance": 3e-3})
    first = started(scenario)
    start, rate = first.state.flatten(), first.stepper.operator.rate
    exact = solve_ivp(
        lambda t, u: rate(t, u.reshape(2, -1)).ravel(), (0, 60), start, "DOP853", rtol=1e-9, atol=1e-14
    ).y[:, -1]
    long, plain = finished(scenario), within_reach(scenario, monkeypatch)
    assert long.record.stages < 0.8 * plain.record.stages
    assert long.state.ravel() == pytest.approx(exact, abs=3e-3 * exact.max())


@pytest.mark.parametrize("tolerance", [1e-4, 1e-2])
def test_diffusion_along_one_direction_settles_without_a_ripple(tolerance):
    reaction = "u*(1 + 0.5*sin(x/3)*cos(y/3) - u)"
    species = fe.Species(diffusion=[[0.02, 0], [0, 1]], reaction=reaction, initial=0.5)
    scenario = fe.Scenario(fe.Model({"u": species}), SQUARE, until=60, solver={"tolerance": tolerance})
    assert finished(scenario).state[0] == pytest.approx(fe.steady(scenario).fields["u"], rel=tolerance / 100)


def test_a_pulled_front_over_a_trace_of_the_species_keeps_its_speed(monkeypatch):
    # The trace neither grows nor rests, so all of the front's tail takes the long steps.
    species = fe.Species(diffusion=1, reaction="(u - 1e-10)*(1 - u)", initial="1e-10 + exp(-x^2/9)")
    strip = fe.rectangle(50, 1.5, cell_size=0.3)
    scenario = fe.Scenario(fe.Model({"u": species}), strip, until=14)
    long, plain = finished(scenario), within_reach(scenario, monkeypatch)
    assert long.record.stages < 0.9 * plain.record.stages
    assert long.space.integrals(long.state) == pytest.approx(plain.space.integrals(plain.state), rel=1e-4)


def test_a_long_step_that_leaves_a_density_negative_is_taken_again():
    # The spike is too low for error control to see, and a long step digs a hole beside it.
    species = fe.Species(diffusion=1, initial="1e-11 + exp(-x^2)")
    strip = fe.rectangle(60, 3, cell_size=0.5)
    integrator = finished(fe.Scenario(fe.Model({"u": species}), strip, until=4, solver={"tolerance": 1e-3}))
    stepper, record = integrator.stepper, integrator.record
    assert stepper._memory.sharp_radius
    state = integrator.state.copy()
    state[0, np.argmin(np.hypot(*(integrator.space.points - [50, 1.5]).T))] = 1e-7
    stepper.operator.load(state)
    rejected = record.rejected_steps
    next(integrator.steps(9))
    assert record.rejected_steps == rejected + 1
    assert integrator.state.min() > 0 and record.projected_mass == 0
