"""Predators that share their prey, whose response divides by a density that may be zero."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_ecology as fe
from fem_ecology.start import started

RESPONSES = {
    "1 - exp(-N/P)": lambda N, P: -np.expm1(-N / P),
    "1 - 1/exp((N/P)^2)": lambda N, P: -np.expm1(-((N / P) ** 2)),
    "tanh(N/P)": lambda N, P: np.tanh(N / P),
    "min(1, N/P)": lambda N, P: np.minimum(1, N / P),
    "min(1, N/(P + 1e-12))": lambda N, P: np.minimum(1, N / P),
    "N/(N + P)": lambda N, P: N / (N + P),
}
SHARED = ["1 - exp(-N/P)", "N/(N + P)"]


def hunting(response, hunters=0.5, m=0.2, length=10, **both):
    N = fe.Species(reaction=f"N*(1 - N) - 0.3*P*({response})", initial=1, diffusion=1, **both)
    P = fe.Species(reaction=f"P*({response}) - m*P", initial=hunters, diffusion=1, **both)
    return fe.Scenario(fe.Model({"N": N, "P": P}, {"m": m}), fe.interval(length, cell_size=1), until=15)


def by_differences(response, start, until, hostile=False):
    def rates(t, flat):
        N, P = state = flat.reshape(2, -1)
        eaten = P * RESPONSES[response](np.maximum(N, 1e-100), np.maximum(P, 1e-100))
        found = np.diff(np.pad(state, ((0, 0), (1, 1)), "reflect"), 2)
        found += [N * (1 - N) - 0.3 * eaten, eaten - 0.2 * P]
        found[:, 0] *= not hostile
        return found.ravel()

    return solve_ivp(rates, (0, until), start.ravel(), rtol=1e-8, atol=1e-20).y[:, -1].reshape(2, -1)


@pytest.mark.parametrize("method", ["imex", "implicit"])
@pytest.mark.parametrize("response", RESPONSES)
def test_they_invade_empty_land_by_any_method(response, method):
    integrator = started(hunting(response, "0.5*(x < 5)", length=60).set({"solver.method": method}))
    expected = by_differences(response, integrator.state.copy(), 15)
    assert np.abs(integrator.advance(15) - expected).max() < 3e-3 * expected.max()


@pytest.mark.parametrize("response", ["1 - exp(-N/P)", "min(1, N/P)"])
def test_the_first_predator_is_sated_by_however_few_prey(response):
    prey = np.geomspace(1, 1e-280, 11)
    slopes = started(hunting(response)).equations.reaction_slopes(0, np.array([prey, 0 * prey]))
    assert slopes[1, 1] == pytest.approx(1 - 0.2)


def test_a_hostile_boundary_may_hold_both_at_zero():
    scenario = hunting("N/(N + P)", boundary={"left": {"value": 0}})
    start = (integrator := started(scenario)).state.copy()
    assert integrator.advance(15) == pytest.approx(by_differences("N/(N + P)", start, 15, True), abs=2e-3)
    settled = np.trapezoid(by_differences("N/(N + P)", start, 150, True))
    assert [*fe.steady(scenario).totals.values()] == pytest.approx(settled, rel=1e-5)


@pytest.mark.parametrize("response", [*SHARED, "tanh(N/P)"])
def test_each_grows_when_rare_as_if_nothing_were_shared(response):
    rates = [fe.persist(hunting(response), species=name).growth_rate for name in "NP"]
    assert rates == pytest.approx([1, 1 - 0.2])


@pytest.mark.parametrize("response", SHARED)
def test_continuation_goes_on_where_they_die_out(response):
    found = fe.continue_(hunting(response, m=0.5), "m", 1.5, progress=False)
    assert found.branch_points == pytest.approx([1])
    last = found.branches[1][-1]
    assert (last.value, last.stable, last.highest) == (1.5, True, pytest.approx({"N": 1, "P": 0}))


@pytest.mark.parametrize("response", [*SHARED, "tanh(N/P)"])
def test_empty_land_has_no_eigenvalues(response):
    found = fe.analyse(hunting(response))
    assert (found.equilibria[0].state, found.equilibria[0].kind) == ({"N": 0, "P": 0}, "singular")
    assert [(one.invaders, one.growth_rate) for one in found.invasions] == [(("P",), pytest.approx(0.8))]


@pytest.mark.parametrize(
    ("reactions", "rare"),
    [
        ({"N": "-N", "P": "P*(1 - P/N)"}, "P"),  # any number of predators is too many for no prey
        ({name: f"2*M*F/(M + F) - 0.5*{name}" for name in "MF"}, ["M", "F"]),
        ({"u": "-u", "v": "v*((1 - exp(-u))/u - 0.5)"}, "v"),
        ({"A": "-A", "B": "-B", "v": "v*((2*A + B)/(A + B) - 0.5)"}, "v"),
        ({"v": "-v", "u": "u*(2*u^3/(u^3 + v^3) - 1)"}, "u"),
        ({"v": "-v", "u": "u*(2*u^20/(u^20 + v^20) - 1)"}, "u"),
    ],
)
def test_a_growth_rate_that_hangs_on_proportions_is_refused(reactions, rare):
    model = fe.Model({name: fe.Species(reaction=f, initial=1, diffusion=1) for name, f in reactions.items()})
    with pytest.raises(fe.InputError, match="no finite value at zero density"):
        fe.persist(fe.Scenario(model, fe.interval(4, cell_size=1), until=1), species=rare)


@pytest.mark.parametrize(
    ("prey", "gain", "expected"),
    [
        (400, "0.01*log(1 + exp(N - 20))", 3.8),
        (400, "exp(N)/(exp(N) + exp(350))", 1),
        (400, "1/(1 + exp(3*(N - 100))) + 1/(1 + exp(3*(100 - N)))", 1),
        (1e-6, "N^20/(N^20 + 5e-7^20)", 1 / (1 + 2**-20)),
        (2, "abs(abs(N))", 2),
    ],
)
def test_huge_and_tiny_terms_keep_their_slopes(prey, gain, expected):
    N = fe.Species(reaction=f"N*(1 - N/{prey})", initial=prey, diffusion=1)
    model = fe.Model({"N": N, "P": fe.Species(reaction=f"P*({gain} - 0.5 - P)", diffusion=1)})
    found = fe.persist(fe.Scenario(model, fe.interval(4, cell_size=1), until=1), species="P")
    assert found.growth_rate == pytest.approx(expected - 0.5, rel=1e-8)


def test_a_steady_state_is_refused_where_a_rate_is_infinite():
    model = fe.Model({"N": fe.Species(initial=0), "P": fe.Species(reaction="P*(1 - P/N)", initial=1)})
    with pytest.raises(fe.SolverError, match="reaction of 'P' is not a finite number"):
        fe.steady(fe.Scenario(model, fe.interval(4, cell_size=1), until=1))


def epidemic(land, births):
    caught = "where(S + I > 0, 3*S*I/(S + I), 0)"
    reactions = {"S": f"{births}*(S + I) - (S + I)*S - h*S - {caught}", "I": f"{caught} - (S + I)*I - 0.6*I"}
    species = {
        name: fe.Species(reaction=f, diffusion=0.1, initial="0.5*(x < 15)") for name, f in reactions.items()
    }
    return fe.Scenario(fe.Model(species, {"h": 0.5}), land)


def test_a_tail_that_underflows_does_not_spoil_a_steady_state():
    short, long = (fe.steady(epidemic(fe.interval(L, cell_size=0.5), "2*box(10, 5)")) for L in (40, 400))
    assert long.fields["S"].min() == 0
    assert long.totals == pytest.approx(short.totals)


def test_a_guarded_ratio_lets_both_die_out():
    found = fe.steady(epidemic(fe.interval(4, cell_size=1), "0.2"))
    assert found.totals == {"S": 0, "I": 0}
    assert found.eigenvalues == pytest.approx([0.2 - 0.5])
