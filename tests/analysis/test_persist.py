"""Growth rates against closed forms and dense linear algebra. The least lengths are in tests/validation."""

import csv
from functools import reduce

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import fem_ecology as fe
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.parser import parse

HOSTILE = {"all": {"value": 0}}
LINE = fe.interval(4, cell_size=0.1)
LOSS = (2 * np.sin(np.pi / 80) / 0.1) ** 2  # to the hostile ends of LINE, by second differences


def alone(reaction, parameters=None, landscape=LINE, **keys):
    species = fe.Species(**{"diffusion": 1, "reaction": reaction, "boundary": HOSTILE} | keys)
    return fe.Scenario(fe.Model({"u": species}, parameters), landscape)


def integral(found, values):
    return np.trapezoid(values, found.mesh.points[:, 0])


def test_the_rate_and_both_maps_between_hostile_ends():
    found = fe.persist(alone("u*(1 - u)"))
    wave = np.sin(np.pi * found.mesh.points[:, 0] / 4)
    assert found.growth_rate == pytest.approx(1 - LOSS, abs=1e-9)
    assert found.density == pytest.approx(wave / integral(found, wave), abs=1e-7)
    assert found.sensitivity == pytest.approx(wave**2 / 2, abs=1e-7)


@pytest.mark.parametrize("season", ["0", "2*sin(2*pi*t)*x"], ids=["constant", "seasonal"])
def test_the_sensitivity_map_predicts_finite_differences(season):
    """In a current, help counts most upstream of where the population lives."""
    scenario = alone(f"u*(1 + {season} + help*exp(-4*(x - 1)^2) - u)", {"help": 0}, velocity=[1.5])
    found = fe.persist(scenario)
    bump = np.exp(-4 * (found.mesh.points[:, 0] - 1) ** 2)
    better, worse = (fe.persist(scenario.set({"help": size})).growth_rate for size in (0.02, -0.02))
    assert integral(found, bump * found.sensitivity) == pytest.approx((better - worse) / 0.04, rel=2e-3)
    assert np.argmax(found.sensitivity) < np.argmax(found.density) - 5


def test_a_long_river_whose_eigenvector_spans_forty_powers_of_ten():
    found = fe.persist(alone("u*(1.5 - u)", landscape=fe.interval(100, cell_size=0.05), velocity=[2]))
    assert found.growth_rate == pytest.approx(1.5 - 1 - (np.pi / 100) ** 2, abs=2e-3)


def test_the_floquet_exponent_is_that_of_the_monodromy_matrix():
    found = fe.persist(alone("u*(0.5 + 3*sin(pi*t)*(x - 2) - u)"))
    x = np.linspace(0, 4, 41)[1:-1]
    spread = (np.eye(39, k=1) + np.eye(39, k=-1) - 2 * np.eye(39)) / 0.01

    def rate(t, flat):
        return ((spread + np.diag(0.5 + 3 * np.sin(np.pi * t) * (x - 2))) @ flat.reshape(39, 39)).ravel()

    year = solve_ivp(rate, (0, 2), np.eye(39).ravel(), t_eval=[2], rtol=1e-8, atol=1e-11).y.reshape(39, 39)
    assert found.period == pytest.approx(2)
    assert found.growth_rate == pytest.approx(np.log(np.abs(np.linalg.eigvals(year)).max()) / 2, abs=1e-4)
    assert found.persists and 0.5 - LOSS < 0  # the mean of the seasons would say that it dies out


@pytest.mark.parametrize(
    ("growth", "diffusion", "velocity", "period"),
    [
        ("1 + sin(2*pi*t/365)*(x - 2)", "0.1", "0", 365),
        ("1 - (x - 2)^2", "max(0, 3*sin(pi*t/5))", "0", 10),
        ("2 - (x - 2)^2", "0.3", "4*sin(2*pi*t)", 1),
        ("10*exp(-4*(x - 2 - sin(2*pi*t))^2)", "0.05", "0", 1),
        ("exp(-9*(x - 0.7)^2) + 25*sin(2*pi*t)*sin(9*x)*(x > 2.55) - 9*(1.55 < x < 2.55)", "0.002", "0", 1),
    ],
    ids=["long year", "movement stops", "tide", "moving refuge", "the mean favours another place"],
)
def test_hard_seasons_against_dense_exponentials(growth, diffusion, velocity, period):
    found = fe.persist(alone(f"u*({growth})", diffusion=diffusion, velocity=[velocity]), period=period)
    x, up = np.linspace(0, 4, 41)[1:-1], np.eye(39, k=1)
    formulas = [parse(text) for text in (growth, diffusion, velocity)]
    steps = []
    for t in (np.arange(1000) + 0.5) * period / 1000:
        r, D, v = (evaluate(formula, {"x": x, "t": t}) for formula in formulas)
        rates = np.diag(r) + D * (up + up.T - 2 * np.eye(39)) / 0.01 + v * (up.T - up) / 0.2
        steps.append(expm((rates - found.growth_rate * np.eye(39)) * period / 1000))
    values, shapes = np.linalg.eig(reduce(np.matmul, steps[::-1]))
    assert np.log(values.real.max()) == pytest.approx(0, abs=1e-4 * (1 + abs(found.growth_rate) * period))
    u, mean = np.abs(shapes[:, np.argmax(values.real)]), 0
    for step in steps:
        u = step @ u
        mean += u / u.sum() / 100
    assert found.density[1:-1] == pytest.approx(mean, abs=1e-3 * mean.max())


def test_seasons_on_a_map_against_a_long_run(tmp_path):
    """Broad shapes grow at nearly the same rate here, and the seasons' mean is flat."""
    scenario = alone(
        "u*4*sin(2*pi*t - x/3)*cos(y/5)*x/20",
        None,
        fe.rectangle(20, 12, cell_size=1),
        boundary=None,
        initial=1,
    )
    found = fe.persist(scenario)
    run = scenario.set({"until": 300, "save_every": 100, "solver.tolerance": 1e-5})
    totals = fe.run(run, tmp_path / "run", progress=False).history("u")[0]
    assert found.growth_rate == pytest.approx(np.log(totals[-1] / totals[-2]) / 100, abs=2e-5)
    assert found.growth_rate > 5e-3


def test_seasons_from_a_series_and_a_brief_harvest():
    scenario = alone("u*(r - 40*(2 < t < 2.01) - u)", {"r": 1})
    found = fe.persist(scenario.set({"r": {"series": [[0, 0], [1, 3], [3, 0]]}}), period=3)
    assert found.growth_rate == pytest.approx(1.5 - 0.4 / 3 - LOSS, abs=1e-4)


def test_residents_are_settled_first():
    found = fe.persist(fe.Scenario("plankton", LINE, initial={"N": 0.1, "P": 0.3}), "P")
    assert found.residents == pytest.approx({"N": 4})
    assert found.growth_rate == pytest.approx(0.4 / 1.2 - 0.1)


def test_residents_follow_their_seasons():
    """The mean of a logistic resident is that of its growth rate, and the mean of its square is larger."""
    species = {
        "prey": fe.Species(diffusion=1, reaction="prey*(1 + 2*cos(t) - prey)", initial=0.2),
        "hunter": fe.Species(diffusion=1, reaction="hunter*(prey^2 - 1)"),
    }
    found = fe.persist(fe.Scenario(fe.Model(species), fe.interval(1, cell_size=0.25)), "hunter")
    course = solve_ivp(
        lambda t, u: u * (1 + 2 * np.cos(t) - u), (0, 10 * np.pi), [0.2], rtol=1e-10, dense_output=True
    ).sol
    mean = quad(lambda t: course(t)[0] ** 2, 8 * np.pi, 10 * np.pi)[0] / (2 * np.pi)
    assert found.growth_rate == pytest.approx(mean - 1, abs=3e-4)
    assert found.residents["prey"] == pytest.approx(1, abs=1e-3)


def test_unstable_residents_are_pointed_out():
    species = {
        "N": fe.Species(diffusion=1, reaction="N*(1 - N) - N*P/(0.4 + N)", initial=0.3),
        "P": fe.Species(diffusion=1, reaction="2*N*P/(0.4 + N) - 0.6*P", initial=0.3),
        "top": fe.Species(diffusion=1, reaction="top*(P - 0.2)"),
    }
    found = fe.persist(fe.Scenario(fe.Model(species), fe.interval(1, cell_size=0.25)), "top")
    assert found.growth_rate == pytest.approx(116 / 245 - 0.2)
    assert "unstable" in found.warnings[0]


def test_the_stages_of_one_life_are_rare_together():
    species = {
        "larva": fe.Species(diffusion=1, reaction="3*adult - 2*larva", boundary=HOSTILE),
        "adult": fe.Species(reaction="larva - 0.5*adult - adult^2"),
    }
    found = fe.persist(fe.Scenario(fe.Model(species), LINE), "adult")
    assert found.species == ("larva", "adult")
    assert found.growth_rate == pytest.approx(np.linalg.eigvals([[-2 - LOSS, 3], [1, -0.5]]).max())


def test_the_fastest_climate_shift():
    def least_length(c):
        inside, outside = np.sqrt(1 - c**2 / 4), np.sqrt(1 + c**2 / 4)
        return 2 / inside * np.arctan(outside / inside)

    critical = fe.persist("shifting_climate", critical="c").critical
    assert critical.value == pytest.approx(brentq(lambda c: least_length(c) - 4, 0, 1.99), rel=1e-3)
    assert not critical.persists_above


def test_the_least_reserve_with_its_tables_and_picture(tmp_path):
    found = fe.persist("marine_reserve", critical="size", out=tmp_path)
    assert found.critical.areas["reserve"] == pytest.approx(np.pi / 2, rel=1e-4)
    with (tmp_path / "persistence.csv").open() as file:
        rows = {row["habitat"]: row for row in csv.DictReader(file)}
    assert float(rows["all"]["growth_rate"]) == found.growth_rate
    assert float(rows["reserve"]["area"]) == pytest.approx(4 / 30)
    x, length, density, _ = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1).T
    assert (length.sum(), length @ density) == pytest.approx((30, 1))
    assert x[np.argmax(density)] == pytest.approx(15)
    assert iio.imread(tmp_path / "persistence.png").std() > 10
    with pytest.raises(fe.InputError, match="--overwrite"):
        fe.persist("marine_reserve", out=tmp_path)
    plain = fe.persist("marine_reserve", "fish", tmp_path, overwrite=True)
    assert not (tmp_path / "critical.csv").exists()  # it would pass for part of the new answer
    assert "Growth rate" in plain._repr_html_()


def test_the_better_of_two_islands_decides(tmp_path):
    def square(x, side):
        return [[[x, 0], [x + side, 0], [x + side, side], [x, side], [x, 0]]]

    path = tmp_path / "islands.geojson"
    path.write_text(f'{{"type": "MultiPolygon", "coordinates": {[square(0, 0.05), square(0.1, 0.03)]}}}')
    found = fe.persist(alone("u*(1 - u)", landscape=fe.outline(path, cell_size=0.2, unit="km")))
    assert found.growth_rate == pytest.approx(1 - np.pi**2 * (5.566**-2 + 5.529**-2), abs=3e-3)


def test_a_species_that_only_moves_does_not_grow():
    found = fe.persist(alone("0", velocity=["sin(x)"], boundary=None))
    assert (found.growth_rate, found.persists) == (0, False)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("start", [-1, -0.01, 0, 0.5])
def test_a_critical_value_is_found_across_zero_and_short_of_values_that_make_no_sense(start, way):
    patch = alone("u*(0.1*loss - u)", {"p": way * start, "loss": LOSS}, diffusion=f"1 - ({way})*p")
    found = fe.persist(patch, critical="p").critical
    assert (found.value, found.persists_above) == (pytest.approx(way * 0.9), way > 0)


@pytest.mark.parametrize(("start", "between"), [(0, None), (1, None), (1e-8, (0, 1)), (1e-8, (1, -1))])
def test_a_tiny_critical_value_has_all_its_digits(start, between):
    contact = alone("u*(1e9*p/(1 + 1e8*abs(p)) - u)", {"p": start})
    found = fe.persist(contact, critical="p", between=between).critical
    assert (1e9 * found.value, found.persists_above) == (pytest.approx(LOSS / (1 - LOSS / 10)), True)


def test_no_critical_value_is_said_so():
    with pytest.raises(fe.SolverError, match="stays above zero for every D"):
        fe.persist(alone("u*(1 - u)", {"D": 1}, diffusion="D", boundary=None), critical="D")


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        ("competition", {}, "say which species"),
        ("competition", {"species": "gray"}, "grey"),
        ("ecotone", {"species": "S"}, "never rare"),
        ("marine_reserve", {"critical": "F"}, "not one number"),
        ("marine_reserve", {"critical": "D", "between": (1, 2)}, "signs differ"),
        ("marine_reserve", {"between": (1, 2)}, "--critical"),
        ("marine_reserve", {"period": 0}, "period"),
        (alone("u*(1 - 0.01*t - u)"), {}, "--period"),
        (alone("u*(1 - 2*(t > 30) - u)"), {}, "--period"),
        (alone("u*(1 + sin(t) - 2*(t > 300) - u)"), {}, "--period"),
        (alone("u*(1 + sin(t + 3*(t > 300)) - u)"), {}, "--period"),
        (alone("u*(exp(-(x - 2 - t)^2) - 2*(t > 30) - u)"), {}, "--period"),
        (alone("u*(1 - 2*(t > 30 + x) - u)"), {}, "--period"),
        (alone("sqrt(u) - u"), {}, "no finite value"),
    ],
)
def test_a_question_without_an_answer_is_refused(scenario, options, words):
    with pytest.raises(fe.InputError, match=words):
        fe.persist(scenario, **options)


@pytest.mark.parametrize("asked", ["age0", "age7"])
@pytest.mark.parametrize(
    "food", [{"food": "food*(1 - food)"}, {"seed": "food - seed", "food": "seed - food^2"}]
)
def test_all_age_classes_are_rare_with_any_one(asked, food):
    ageing = {f"age{i}": f"age{i - 1} - age{i}" if i else "3*food*age11 - age0" for i in range(12)}
    reactions = {**food, **ageing, "waste": "age3 - waste"}
    species = {name: fe.Species(reaction=f, diffusion=1, initial=0.5) for name, f in reactions.items()}
    found = fe.persist(fe.Scenario(fe.Model(species), fe.interval(4, cell_size=1), until=1), species=asked)
    assert found.species == tuple(ageing)
    assert found.growth_rate == pytest.approx(3 ** (1 / 12) - 1)


MOSQUITOES = {"Sv": "(Sv + Iv)*(2 - Sv - Iv) - Sv - 2*Sv*Ih", "Iv": "2*Sv*Ih - Iv"}
WEBS = {  # reactions, and the Jacobian of the stages that are rare together
    "malaria": (
        {"Sh": "(Sh + Ih)*(1.1 - Sh - Ih) - 0.1*Sh - 2*Sh*Iv", "Ih": "2*Sh*Iv - 0.3*Ih", **MOSQUITOES},
        {"Ih": [-0.3, 2], "Iv": [2, -1]},
    ),
    "shared-bites": (
        {
            "S": "0.1 - 0.1*S - S*W/(S + I + R)",
            "I": "S*W/(S + I + R) - 0.3*I",
            "R": "0.2*I - 0.1*R",
            "V": "0.8 - V*I/(S + I + R) - 0.4*V",
            "W": "V*I/(S + I + R) - 0.4*W",
        },
        {"I": [-0.3, 1], "W": [2, -0.4]},
    ),
    "closed": (
        {"Sh": "Ih - 4*Sh*Iv", "Ih": "4*Sh*Iv - Ih", "Sv": "Iv - 2*Sv*Ih", "Iv": "2*Sv*Ih - Iv"},
        {"Ih": [-1, 2], "Iv": [1, -1]},
    ),
    "cholera": (
        {"S": "(S + I)*(1 - S) - 3*S*B", "I": "3*S*B - I", "B": "2*I - B"},
        {"I": [-1, 3], "B": [2, -1]},
    ),
    "staged": (
        {"n": "2*N - n - n^2 - n*p", "N": "n - N - N*P", "p": "3*N*P - p", "P": "n*p - 0.3*P"},
        {"p": [-1, 3], "P": [1, -0.3]},
    ),
    "threshold": (
        {"N": "N*(1 - N/10) - N*P", "p": "N*P*(N > 1) - p", "P": "p - 0.3*P"},
        {"p": [-1, 10], "P": [1, -0.3]},
    ),
    "cap": ({"J": "2*A*max(0, 1 - A/0.2) - J", "A": "J - 0.5*A"}, {"J": [-1, 2], "A": [1, -0.5]}),
}


@pytest.mark.parametrize("web", WEBS)
def test_the_same_stages_are_rare_whichever_is_asked_and_in_any_order(web):
    reactions, rows = WEBS[web]
    for order in ([*reactions], [*reactions][::-1]):
        model = fe.Model(
            {name: fe.Species(reaction=reactions[name], diffusion=1, initial=0.5) for name in order}
        )
        for asked in rows:
            found = fe.persist(fe.Scenario(model, fe.interval(1, cell_size=0.25)), asked)
            assert {*found.species} == {*rows}
            assert found.growth_rate == pytest.approx(np.linalg.eigvals([*rows.values()]).real.max())


@pytest.mark.parametrize(
    ("growth", "mean", "period"),
    [
        ("0.05*max(0, -cos(2*pi*t/365))", 0.05 / np.pi, 365),
        ("12*(cos(2*pi*(t - 0.54)) > cos(pi/12))", 1, 1),
        ("100*(cos(pi*(t - 0.3)) > cos(pi/200)) + 300*(cos(2*pi*(t - 1)/5) > cos(pi/300))", 1.5, 10),
        ("0.3 + sin(2*pi*t + sin(2*pi*t))", 0.3, 1),
        ("0.3 + sin(2*pi*(t - x/2000))", 0.3, 1),
    ],
    ids=["in-days", "one-month", "two-cycles", "skewed", "later-by-place"],
)
def test_seasons_are_recognised_however_late_or_brief(growth, mean, period):
    found = fe.persist(alone(f"u*({growth} - u)", landscape=fe.interval(4, cell_size=1), boundary=None))
    assert (found.growth_rate, found.period) == pytest.approx((mean, period), rel=1e-4)


@pytest.mark.parametrize("patch", ["abs(x - 10 - t/2) < 2", "8 + t/2 < x < 12 + t/2"])
def test_a_moving_patch_may_be_written_with_comparisons(patch):
    line = fe.interval(20, cell_size=0.1)
    found = fe.persist(alone(f"u*(2*({patch}) - 1 - u)", landscape=line))
    drifting = fe.persist(alone("u*(2*(abs(x - 10) < 2) - 1 - u)", landscape=line, velocity=[-0.5]))
    assert found.shift == pytest.approx((0.5,))
    assert found.growth_rate == pytest.approx(drifting.growth_rate)


def test_a_change_that_is_turned_off_is_no_change():
    found = fe.persist(alone("u*(1 - cull*(t > 30) - u)", {"cull": 0}))
    assert found.growth_rate == pytest.approx(1 - LOSS)


def seed_bank(germination, parameters=None):
    species = {
        "seed": fe.Species(reaction="3*plant - 0.05*seed - G*seed"),
        "plant": fe.Species(diffusion=1, reaction="G*seed - 0.5*plant - plant^2"),
    }
    return fe.Scenario(
        fe.Model(species, {"G": germination} | (parameters or {})), fe.interval(4, cell_size=1)
    )


@pytest.mark.parametrize(("period", "middle"), [(1, 0.04), (1, 0.29), (1, 0.71), (12, 5)])
def test_a_stage_that_is_needed_for_one_week_a_year_is_rare_too(period, middle):
    found = fe.persist(seed_bank(f"10*(cos(2*pi*(t - {middle})/{period}) > cos(pi/52))"), "plant")
    week, rest = (np.array([[-0.05 - g, 3], [g, -0.5]]) * period / 52 for g in (10, 0))
    multiplier = np.linalg.eigvals(expm(week) @ expm(51 * rest)).real.max()
    assert found.species == ("seed", "plant")
    assert found.growth_rate == pytest.approx(np.log(multiplier) / period, abs=1e-4)


def test_a_critical_value_is_found_from_one_that_cuts_the_life_cycle():
    found = fe.persist(seed_bank("g", {"g": 0}), "plant", critical="g")
    assert found.critical.value == pytest.approx(0.01)  # where 0.5 (g + 0.05) = 3 g


def test_a_dead_end_has_no_growth_rate_of_its_own():
    species = {"F": fe.Species(reaction="F*(1 - F)"), "M": fe.Species(reaction="F - M")}
    with pytest.raises(fe.InputError, match="a species that can do without it"):
        fe.persist(fe.Scenario(fe.Model(species), LINE), "M")


@pytest.mark.parametrize("diffusion", [0, 0.1])
def test_larvae_that_a_torrent_never_lets_upstream(diffusion):
    """Each node then stands alone, and loses drifters at v / h."""
    ends = {"left": {"value": 0}, "right": {"outflow": True}}
    settled = fe.Species(reaction="B*(0.8 - B) - 1.2*B + 2*W")
    drifting = fe.Species(reaction="1.2*B - 2*W", diffusion=diffusion, velocity=[3], boundary=ends)
    found = fe.persist(fe.Scenario(fe.Model({"B": settled, "W": drifting}), LINE), "B")
    assert found.growth_rate == pytest.approx(np.linalg.eigvals([[-0.4, 2], [1.2, -2 - 30]]).max())
    assert "adds diffusion" in found.warnings[0]


def test_a_climate_written_as_a_cosine_of_latitude_moves_on():
    """Near the niche it is a gradient g, for which the rate is 1 - g/2 - c²/4."""
    climate = {"c": 1, "T": "30*cos(pi*(x + 45 - c*t)/180)"}
    niche = alone("u*(1 - ((T - 15)/2)^2 - u)", climate, fe.interval(30, cell_size=0.25))
    found, standing = fe.persist(niche, critical="c"), 1 - np.pi / 12 * np.sin(np.pi / 3)
    assert found.growth_rate == pytest.approx(standing - 0.25, rel=0.01)
    assert found.critical.value == pytest.approx(2 * standing**0.5, rel=0.01)
    assert "--period 360" in found.warnings[0]


def test_a_spring_that_climbs_a_slope_is_a_season():
    slope = alone(
        "u*(0.01 + 0.05*cos(2*pi*(t - 0.6*x)/365) - u)", None, fe.interval(100, cell_size=2), boundary={}
    )
    found = fe.persist(slope)
    assert (found.period, found.growth_rate) == pytest.approx((365, 0.01), rel=0.05)
