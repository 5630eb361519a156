"""Explicit steps follow deep troughs of species that feed each other, or that drain through a boundary."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fem_ecology as fe
from fem_ecology.start import started

LINE = fe.interval(10, cell_size=1)


def begun(reactions, until, landscape=LINE, **movement):
    species = {
        name: fe.Species(reaction=reaction, initial=initial, diffusion=1, **movement)
        for name, (reaction, initial) in reactions.items()
    }
    parameters = {"none": 0} if "none" in f"{reactions}{movement}" else {}
    return started(fe.Scenario(fe.Model(species, parameters), landscape, until=until))


def by_logarithms(rates, start, times):
    def per_head(t, logs):
        return np.array(rates(t, *np.exp(logs))) / np.exp(logs)

    return np.exp(
        solve_ivp(per_head, (0, times[-1]), np.log(start), "LSODA", times, rtol=1e-10, atol=1e-10).y
    )


def young_and_adults(text, births):
    return (
        {"J": (f"{text.format('(2 + 2*sin(t/30))*A')} - 2*J", 1), "A": ("J - 0.9*A - A*A", 1)},
        lambda t, J, A: (births((2 + 2 * math.sin(t / 30)) * A) - 2 * J, J - 0.9 * A - A * A),
        [180, 235, 260],
    )


def epidemic(text, force):
    return (
        {"S": (f"0.001*(1 - S) - S*{text}", 1), "E": (f"S*{text} - E", 0.01), "I": ("E - I", 0.01)},
        lambda t, S, E, sick: (0.001 * (1 - S) - S * force(sick), S * force(sick) - E, E - sick),
        [200, 350, 600],
    )


def two_sexes(text, pairs):
    return (
        {"J": (f"(4 + 3*sin(t/20))*{text} - 2*J", 1), "M": ("J - 2*M", 1), "F": ("J - F - F*F", 1)},
        lambda t, J, M, F: ((4 + 3 * math.sin(t / 20)) * pairs(M, F) - 2 * J, J - 2 * M, J - F - F * F),
        [100, 130, 170],
    )


CASES = {
    "young-and-adults": young_and_adults("{}", lambda eggs: eggs),
    "no-stocking": young_and_adults("{} + 3*none", lambda eggs: eggs),
    "capped-births": young_and_adults("min({}, 3)", lambda eggs: min(eggs, 3)),
    "crowded-cap": young_and_adults("min({}, 30 - J)", lambda eggs: eggs),
    "epidemic": epidemic("5*I", lambda sick: 5 * sick),
    "no-imports": epidemic("5*(I + none)", lambda sick: 5 * sick),
    "saturating-force": epidemic("(1 - exp(-5*I))", lambda sick: -math.expm1(-5 * sick)),
    "rising-force": epidemic("(exp(5*I) - 1)/2", lambda sick: math.expm1(5 * sick) / 2),
    "clumped-force": epidemic("log(1 + 5*I)", lambda sick: math.log1p(5 * sick)),
    "two-sexes": two_sexes("M*F/(M + F)", lambda M, F: M * F / (M + F)),
    "geometric-mating": two_sexes("0.45*sqrt(M*F)", lambda M, F: 0.45 * math.sqrt(M * F)),
    "by-powers": two_sexes("0.45*M^0.4*F^0.6", lambda M, F: 0.45 * M**0.4 * F**0.6),
    "fast-stages": (
        {
            "a": ("12*a*(where(t < 20, -1, 1) - a) + 300*(c - a)", 1),
            "b": ("300*(a - b)", 1),
            "c": ("300*(b - c)", 1),
        },
        lambda t, a, b, c: (
            12 * a * (math.copysign(1, t - 20) - a) + 300 * (c - a),
            300 * (a - b),
            300 * (b - c),
        ),
        [19, 30, 45],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_stages_follow_a_deep_trough(case):
    reactions, rates, times = CASES[case]
    exact = by_logarithms(rates, [initial for _, initial in reactions.values()], times)
    integrator = begun(reactions, times[-1])
    found = np.transpose([integrator.advance(t)[:, 0].copy() for t in times])
    assert exact.min() < 1e-15
    assert found == pytest.approx(exact, rel=0.01, abs=0)
    assert not [*integrator.warnings()]


def test_prey_outlive_a_crash_under_an_ivlev_response():
    def rates(_, prey, hunters):
        eaten = -math.expm1(-prey)
        return prey * (1 - prey / 12) - hunters * eaten, hunters * (eaten - 0.1)

    exact = by_logarithms(rates, [1, 1], times := [100, 200, 300])[0]
    pair = {"N": ("N*(1 - N/12) - P*(1 - exp(-N))", 1), "P": ("P*(1 - exp(-N) - 0.1)", 1)}
    integrator = begun(pair, 300)
    assert exact[1] < 1e-40 and exact[2] > 1e-6
    assert [math.log(integrator.advance(t)[0, 0]) for t in times] == pytest.approx(np.log(exact), rel=0.02)


@pytest.mark.parametrize("interference", [1, 0.5])
def test_predators_outlive_a_crash_under_a_response_to_prey_per_head(interference):
    def rates(t, prey, hunters):
        eaten = -hunters * math.expm1(-prey / hunters**interference)
        return prey * (1 - prey) - 0.3 * eaten, eaten - (3 if t < 40 else 0.2) * hunters

    exact = by_logarithms(rates, [1, 0.5], times := [40, 100])[1]
    eaten = f"P*(1 - exp(-N/P^{interference}))"
    pair = {"N": (f"N*(1 - N) - 0.3*{eaten}", 1), "P": (f"{eaten} - where(t < 40, 3, 0.2)*P", 0.5)}
    integrator = begun(pair, 100)
    assert exact[0] < 1e-30
    assert [math.log(integrator.advance(t)[1, 0]) for t in times] == pytest.approx(np.log(exact), rel=0.01)


@pytest.mark.parametrize("cap", ["2*sin(t)", "1 - v", "-0.1"])
def test_a_cap_on_growth_that_turns_negative_is_named(cap):
    integrator = begun({"u": (f"min(u, {cap}) - 0.5*u", 1), "v": ("v*(2 - v)", 0.5)}, 20)
    with pytest.raises(fe.InputError, match="it drives 'u' negative"):
        integrator.advance(20)


@pytest.mark.parametrize("room", [0.7, 1.3, 100])
def test_a_cap_of_the_room_that_is_left_is_no_fault(room):
    u = fe.Species(reaction="min(u, K - u - v)", initial="0.3*(x < 5)", diffusion=0.01)
    v = fe.Species(reaction="v*(K - u - v)/K", initial=0.3, diffusion=0.01)
    scenario = fe.Scenario(fe.Model({"u": u, "v": v}, {"K": room}), fe.interval(1000, cell_size=1), until=200)
    state = started(scenario).advance(200)
    assert state.sum(axis=0) == pytest.approx(room, rel=1e-3)


def test_a_rare_species_loses_nothing_to_an_overfilled_cap():
    u = fe.Species(reaction="min(u, 1 - u - v)", initial="0.001*(x < 5)", diffusion=0.01)
    v = fe.Species(reaction="v*(1 - u - v)", initial=0.3, diffusion=0.01)
    integrator = started(fe.Scenario(fe.Model({"u": u, "v": v}), fe.interval(3000, cell_size=1), until=3000))
    # Once the place is full, both reactions are zero and diffusion conserves the totals.
    totals = [integrator.space.integrals(integrator.advance(t))[0] for t in range(30, 3001, 30)]
    assert totals[-1] == pytest.approx(totals[2], rel=1e-3)


def test_dips_from_directed_diffusion_are_not_put_back_as_if_a_cap_had_made_them():
    # The place is full and both move alike, so the reaction is zero.
    u = fe.Species(reaction="min(u, 1 - u - v)", initial="0.001*disc(10, 10, 1)", diffusion=[0.01, 1])
    v = fe.Species(initial="1 - 0.001*disc(10, 10, 1)", diffusion=[0.01, 1])
    integrator = started(fe.Scenario(fe.Model({"u": u, "v": v}), fe.rectangle(20, 20, cell_size=1), until=20))
    assert integrator.space.integrals(integrator.advance(20))[0] == pytest.approx(0.001 * math.pi, rel=1e-3)


def test_a_harvest_from_nothing_is_named_although_its_switch_is_only_just_on():
    integrator = begun({"u": ("u*(1 - u) - 0.3*(v >= 1)", "x < 5"), "v": ("v*(1 - v)", 1)}, 20)
    with pytest.raises(fe.InputError, match="it drives 'u' negative"):
        integrator.advance(0.1)


@pytest.mark.parametrize(
    "quota", ["Q", "1 + 0.01*x", "box(10, 2)", "1 - box(0, 2)", "2 + sin(t)", "1 + t", "box(10 - t/100, 4)"]
)
def test_a_trough_in_one_place_is_followed_under_a_quota_that_is_never_negative(quota):
    check_trough_under(quota, {"Q": {"series": [[0, 1], [200, 2]]}} if quota == "Q" else {}, LINE)


@pytest.mark.parametrize("full", [100, 0.3])
def test_averaging_a_map_does_not_make_a_quota_negative(tmp_path, full):
    x, y = np.arange(0.05, 10, 0.1), np.arange(0.05, 4, 0.1)
    xr.DataArray(np.outer(y > 0, full * (x < 2.03)), {"y": y, "x": x}, name="q").to_netcdf(tmp_path / "q.nc")
    data = {"Q": {"raster": str(tmp_path / "q.nc")}}
    check_trough_under(f"{full} - Q", data, fe.rectangle(10, 4, cell_size=0.7))


def check_trough_under(quota, data, landscape):
    def logistic(start, r, t):
        return 1 / (1 / r + (1 / start - 1 / r) * math.exp(-r * t))

    exact = [trough := logistic(0.7, -1.3, 40), logistic(trough, 0.7, 80)]
    reaction = f"u*(where(x > 5, where(t < 40, -1, 1), 1) - u) - min(0.3*u, {quota})"
    model = fe.Model({"u": fe.Species(reaction=reaction, initial=0.7, diffusion=0)}, dict.fromkeys(data, 1))
    integrator = started(fe.Scenario(model, landscape, parameters=data, until=120))
    far = integrator.space.points[:, 0].argmax()
    assert [integrator.advance(t)[0, far] for t in (40, 120)] == pytest.approx(exact, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("births", "doubted"),
    [
        ("{} + 0.1*(t < 10)", True),
        ("{} + 1e-17", True),
        ("2*(1 - 1/(1 + {}/2))", True),
        ("{} + 1e-11", False),
        ("{} + 0.1*(t > 200)", False),
    ],
    ids=["past-source", "faint-source", "obscure-form", "lasting-source", "restocked"],
)
def test_a_return_from_a_trough_that_is_not_followed_is_warned_of(births, doubted):
    integrator = begun(young_and_adults(births, None)[0], 260)
    integrator.advance(260)
    assert any("fell too low" in one for one in integrator.warnings()) == doubted


@pytest.mark.parametrize("landscape", [fe.interval(1, cell_size=0.02), fe.rectangle(2, 2, cell_size=0.1)])
def test_a_patch_that_starts_at_rest_drains_as_if_nothing_were_skipped(landscape):
    u = fe.Species(reaction="u*(1 - u)", initial=1, diffusion=1, boundary={"all": {"value": 0}})
    patch = fe.Scenario(fe.Model({"u": u}), landscape, until=10)
    found, plain = (started(one).advance(10) for one in (patch, patch.set({"solver.skip_resting": False})))
    assert found == pytest.approx(plain, rel=0.01, abs=0)


@pytest.mark.parametrize("outside", [0, "none"])
def test_stages_drain_from_a_small_patch_at_the_exact_rate(outside):
    mode, patch, hostile = "sin(pi*x/2)", fe.interval(2, cell_size=0.02), {"all": {"value": outside}}
    integrator = begun({"J": ("A - J", mode), "A": ("J - A", 0)}, 30, patch, boundary=hostile)
    exact = expm(30 * (np.array([[-1, 1], [1, -1]]) - math.pi**2 / 4 * np.eye(2)))[:, 0]
    assert integrator.advance(30).max(axis=1) == pytest.approx(exact, rel=0.1, abs=0)


@pytest.mark.parametrize("growth", [0, 0.1])
def test_one_species_drains_from_a_small_patch_at_the_exact_rate(growth):
    patch, hostile = fe.interval(2, cell_size=0.02), {"all": {"value": 0}}
    integrator = begun({"u": (f"{growth}*u", "sin(pi*x/2)")}, 30, patch, boundary=hostile)
    exact = math.exp(30 * (growth - math.pi**2 / 4))
    assert integrator.advance(30).max() == pytest.approx(exact, rel=0.1, abs=0)


@pytest.mark.parametrize(
    ("reactions", "movement", "exact"),
    [
        ({"J": ("A - J", 0), "A": ("J - A", 0)}, {}, [0, 0]),
        ({"J": ("A - J", 0), "A": ("J - A", 0)}, {"boundary": {"all": {"value": 1}}}, [1, 1]),
        ({"J": ("A - 3*J + (t > 90)", 1), "A": ("J - 3*A", 1)}, {}, [3 / 8, 1 / 8]),
        ({"J": ("A - 30*J", 1), "A": ("J - 30*A", 1)}, {}, [0, 0]),
    ],
    ids=["absent", "fed-by-the-boundary", "fed-by-a-late-source", "doomed"],
)
def test_stages_that_are_fed_or_gone_do_not_hold_the_steps_back(reactions, movement, exact):
    integrator = begun(reactions, 200, **movement)
    assert all(integrator.record.steps < 5_000 for _ in integrator.steps(200))
    assert integrator.state[:, 0] == pytest.approx(exact, rel=1e-3, abs=1e-100)


def test_a_trough_that_auto_hands_to_implicit_steps_is_warned_of():
    u = fe.Species(reaction="r*u*(1 - u)", initial=1, diffusion=1, boundary={"all": {"value": 0}})
    model, respite = fe.Model({"u": u}, {"r": 1}), [{"at": 80, "set": {"r": 20}}]
    integrator = started(fe.Scenario(model, fe.interval(1, cell_size=0.002), until=200, events=respite))
    integrator.advance(200)
    assert integrator.record.method == "implicit"
    assert any("u fell too low" in one for one in integrator.warnings())


@pytest.mark.parametrize(("tolerance", "error"), [(1e-4, 0.1), (1e-6, 0.005)])
def test_ripples_of_rounding_do_not_outlast_a_local_trough_in_stabilised_steps(tolerance, error):
    rate = "where(x < 10, 1, where(x < 250, -1.5, where(t < 60, -1.5, 1.5)))"
    species = fe.Species(diffusion=1, reaction=f"u*({rate} - u)", initial="1 + 1e-6*cos(x)")
    landscape = fe.interval(300, cell_size=0.05)
    integrator = started(
        fe.Scenario(fe.Model({"u": species}), landscape, until=110, solver={"tolerance": tolerance})
    )
    far = integrator.advance(110)[0, integrator.space.points[:, 0].argmax()]
    assert integrator.snapshot()[0]["own"]["chebyshev"]
    assert far == pytest.approx(0.6 * math.exp(-15), rel=error)
