"""The local theory, against closed forms and values that were computed without this package."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from fem_ecology.analysis.theory.roots import find_roots
from fem_ecology.models.kinetics import Kinetics


def model(parameters=None, **reactions):
    return fe.Model(
        {name: fe.Species(diffusion=1, reaction=text) for name, text in reactions.items()}, parameters
    )


def states(analysis):
    return np.array([one.vector for one in analysis.equilibria])


def changes(analysis):
    return [(one.kind, one.value) for one in analysis.bifurcations]


def six(value):
    return approx(value, abs=5.1e-7)


@pytest.mark.parametrize(
    ("b", "state", "period", "dip", "speed"),
    [
        (0.1, [0.029154, 0.125388], 111.48, 3.4e-23, 0.102691),
        (0.2, [0.058553, 0.243414], 61.49, 2.7e-9, 0.096609),
        (0.5, [0.148262, 0.552149], 30.36, 0.0145, 0.081650),
    ],
)
def test_plankton_cycles_however_deep_they_dip(b, state, period, dip, speed):
    analysis = fe.analyse(fe.Scenario("plankton", parameters={"b": b}))
    assert states(analysis) == six(np.array([[0, 0], [1, 0], state]))
    [cycle] = analysis.cycles
    assert cycle.stable and cycle.period == approx(period, abs=0.005)
    assert cycle.least["N"] == approx(dip, rel=0.02, abs=0)
    assert (analysis.invasions[-1].speed, analysis.invasions[-1].pushed) == (six(speed), None)


def test_plankton_along_the_refuge():
    analysis = fe.analyse(fe.Scenario("plankton", parameters={"b": 1.2}), parameter="b")
    assert analysis.equilibria[-1].stable and not analysis.cycles
    assert analysis.equilibria[-1].eigenvalues[0] == approx(-0.10934 + 0.17645j, abs=7e-6)
    assert changes(analysis) == [("hopf", six(0.626454)), ("exchange", six(3))]


def test_the_ecotone_is_bistable_between_two_exchanges():
    analysis = fe.analyse(fe.Scenario("ecotone"), parameter="g", between=(0, 10))
    expected = [[0, 0, 3], [0.769231, 0, 3], [0, 1, 7], [0.450187, 0.279701, 5.152372]]
    assert states(analysis) == six(np.array(expected))
    assert [one.stable for one in analysis.equilibria] == [False, True, True, False]
    assert analysis.equilibria[-1].eigenvalues[:2] == approx([0.050376, -0.570206 + 0.12141j], abs=1e-6)
    assert changes(analysis) == [("exchange", six(10 / 7)), ("exchange", six(6))]


def test_species_can_be_left_out():
    analysis = fe.analyse("two_predators", without="w")
    stable = [one.vector for one in analysis.equilibria if one.stable]
    assert len(stable) == 2 and stable[0] == six(np.array([0.919269, 1.778123]))
    u, v = np.concatenate(analysis.null_clines("u", "v")["u"]).T
    assert v == approx((1 - 0.08 * u) * (1 + u), abs=5e-3)


@pytest.mark.parametrize("seed", range(4))
def test_every_face_is_found_in_any_units(seed):
    random, count = np.random.default_rng(seed), 3
    matrix, growth = np.eye(count) + random.normal(0.2, 0.6, (count, count)), random.normal(1, 0.7, count)
    units, pace = 10 ** random.uniform(-9, 9, count), 10 ** random.uniform(-8, 8)
    losses = ["".join(f" - ({a})*u{j}" for j, a in enumerate(row)) for row in matrix / units]
    community = model(**{f"u{i}": f"{pace}*u{i}*({growth[i]}{losses[i]})" for i in range(count)})
    expected = []
    for face in map(np.array, itertools.product([False, True], repeat=count)):
        state = np.zeros(count)
        state[face] = np.linalg.solve(matrix[np.ix_(face, face)], growth[face])
        expected += [state.tolist()] * bool((state[face] > 0).all())
    found = [(root.state / units).tolist() for root in find_roots(Kinetics(community, {}, ["default"]))]
    assert np.array(sorted(found)) == approx(np.array(sorted(expected)), rel=1e-8)


@pytest.mark.parametrize(
    ("reaction", "expected", "stable"),
    [
        ("u*log(3e9/u)", [0, 3e9], [False, True]),
        ("1e-9*u*(1 - u/1e12)*(u/2e5 - 1)", [0, 2e5, 1e12], [True, False, True]),
        ("sqrt(u) - u", [0, 1], [False, True]),
        ("u*(1 - u) - u", [0], [True]),
        ("u^2*(1 - u)", [0, 1], [False, True]),
        ("u*(1 - u) - 0.25", [0.5], [False]),
        ("u*(1 - u) - 0.24999999", [0.4999, 0.5001], [False, True]),
        ("2*exp(-u) - 1", [np.log(2)], [True]),
        ("1 + u", [], []),
    ],
)
def test_awkward_equilibria(reaction, expected, stable):
    equilibria = fe.analyse(model(u=reaction)).equilibria
    assert [one.state["u"] for one in equilibria] == approx(expected, rel=1e-6)
    assert [one.stable for one in equilibria] == stable


def test_a_line_of_equilibria_is_said_to_be_one():
    analysis = fe.analyse(model(u="u*(1 - u - v)", v="v*(1 - u - v)"))
    [line] = [one for one in analysis.equilibria if not one.isolated]
    assert line.vector.sum() == approx(1) and "not isolated" in str(analysis)


def test_neutral_orbits_are_not_limit_cycles():
    analysis = fe.analyse(model(u="u*(1 - v)", v="v*(u - 1)"))
    assert analysis.equilibria[-1].kind == "centre"
    assert not analysis.cycles and "closed orbits" in analysis.notes[0]


def test_an_unstable_cycle_inside_a_stable_one():
    circles = model(
        u="(u - 5)*q - (v - 5)",
        v="(v - 5)*q + (u - 5)",
        parameters={"R": "(u-5)^2 + (v-5)^2", "q": "(1 - R)*(R - 4)/10"},
    )
    cycles = sorted(fe.analyse(circles).cycles, key=lambda cycle: cycle.stable)
    assert [(c.stable, c.greatest["u"], c.period) for c in cycles] == [
        (False, six(6), six(2 * np.pi)),
        (True, six(7), six(2 * np.pi)),
    ]


def test_folds_of_the_budworm():
    analysis = fe.analyse(model({"r": 0.5}, u="r*u*(1 - u/10) - u^2/(1 + u^2)"), parameter="r")
    at_folds = np.sort(np.roots([2, -10, 0, 10]).real)[:0:-1]  # K = 2u³/(u² - 1), r = 2u³/(1 + u²)²
    assert changes(analysis) == [("fold", approx(2 * u**3 / (1 + u**2) ** 2, rel=1e-8)) for u in at_folds]


def test_turing_onset_and_fastest_wave_of_schnakenberg():
    species = {
        "u": fe.Species(diffusion=1, reaction="0.1 - u + u^2*v"),
        "v": fe.Species(diffusion="Dv", reaction="0.9 - u^2*v"),
    }
    analysis = fe.analyse(fe.Model(species, {"Dv": 10}), parameter="Dv")
    [onset], [turing] = analysis.bifurcations, analysis.turing
    assert (onset.kind, onset.value, onset.wave_number) == ("turing", six(8.567627), six(0.5845))
    assert turing.unstable and turing.critical_ratio == six(8.567627)
    assert turing.wave_number**2 == approx((11 * np.sqrt(1.8 / 10) - 1.8) / 9, rel=1e-6)


@pytest.mark.parametrize(("strength", "unstable"), [(3.9, False), (4.1, True)])
def test_taxis_makes_patterns_beyond_its_known_onset(strength, unstable):
    species = {
        "u": fe.Species(diffusion=1, reaction="u*(1 - u)", taxis={"c": strength}),
        "c": fe.Species(diffusion=1, reaction="u - c"),
    }
    assert fe.analyse(fe.Model(species)).turing[0].unstable == unstable  # onset at (1 + √r)²


def test_speed_with_drift_and_direction():
    drifting = fe.Model({"u": fe.Species(diffusion=[1, 4], velocity=[0.5, 0], reaction="u*(1 - u)")})
    speeds = [fe.analyse(drifting, direction=angle).invasions[0].speed for angle in (0, 90, 180)]
    assert speeds == approx([2.5, 4, 1.5])


def test_life_stages_invade_together():
    [invasion] = fe.analyse(model(J="3*A/(1 + A) - J", A="0.5*J - A")).invasions
    assert invasion.invaders == ("J", "A")
    assert invasion.speed == approx(2 * np.sqrt(np.sqrt(1.5) - 1))


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({"reaction": "u*(1 - u)*(1 + 5*u)", "diffusion": 1}, "Allee"),
        ({"reaction": "u*(1 - u)*(u - 0.2)", "diffusion": 1}, "dense start"),
        ({"reaction": "u*(1 - u)", "diffusion": "u"}, "moves faster"),
    ],
)
def test_fronts_that_may_be_pushed(keys, word):
    assert word in fe.analyse(fe.Model({"u": fe.Species(**keys)})).invasions[0].pushed


def test_varying_coefficients_are_taken_where_and_when_stated():
    scenario = fe.Scenario(
        model({"K": {"default": 1, "field": 3}, "m": 1}, u="u*(m*K*(x + t) - u)"),
        fe.interval(10, cell_size=1, habitats={"field": {"interval": [0, 3]}}),
        events=[{"at": 4, "set": {"m": 2}}],
    )
    assert fe.analyse(scenario).taken_at == {"x": 5, "t": 0, "habitat": "default"}
    choices = [{}, {"habitat": "field"}, {"at": 2}, {"at": 8, "t": 4}]
    assert [states(fe.analyse(scenario, **choice)).max() for choice in choices] == approx([5, 15, 6, 24])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"without": "Q"}, "unknown species"),
        ({"without": ["N", "P"]}, "no species"),
        ({"parameter": "bb"}, "Did you mean 'b'"),
        ({"between": (0, 1)}, "--parameter"),
        ({"parameter": "b", "between": (1, 1)}, "empty"),
        ({"habitat": "sea"}, "unknown habitat"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(fe.InputError, match=words):
        fe.analyse("plankton", **options)


def test_a_raster_and_a_series_are_read_at_the_place_and_time(tmp_path):
    import rasterio

    grid = {"width": 2, "height": 1, "count": 1, "transform": rasterio.Affine(10, 0, 0, 0, -10, 10)}
    with rasterio.open(tmp_path / "K.tif", "w", dtype="float64", **grid) as file:
        file.write(np.array([[[2.0, 7.0]]]))
    data = {"K": {"raster": tmp_path / "K.tif"}, "m": {"series": [[0, 1], [10, 3]]}}
    logistic = model({"K": 1, "m": 1}, u="u*(m*K - u)")
    scenario = fe.Scenario(logistic, fe.rectangle(20, 10, cell_size=1), parameters=data)
    analysis = fe.analyse(scenario, at=[15, 5], t=5)
    assert analysis.taken_at == approx({"K": 7, "m": 2, "t": 5, "x": 15, "y": 5})
    assert states(analysis).max() == approx(14)
    # A run reads a raster at the scaled coordinates.
    doubled = fe.Scenario(logistic, fe.rectangle(10, 5, cell_size=0.5, scale=2), parameters=data)
    assert fe.analyse(doubled, at=[15, 5]).taken_at["K"] == approx(7)


def test_the_command_prints_json_and_draws(cli, tmp_path):
    done = cli("analyse", "mutualism", "--without", "v", "--json", "--out", tmp_path / "portrait.png")
    assert [one["stable"] for one in json.loads(done.stdout)["equilibria"]] == [True, False, True]
    assert (tmp_path / "portrait.png").stat().st_size > 10_000


def test_no_mpi_is_started():
    code = "import sys, fem_ecology as fe; fe.analyse('fisher'); fe.patches, fe.measure; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"mpi4py", "petsc4py"} & {*modules.split()}


def test_a_cycle_of_three_species_that_share_no_equilibrium():
    analysis = fe.analyse(fe.Scenario("two_predators", parameters={"delta2": 0.413}))
    assert not any(min(one.state.values()) > 0 for one in analysis.equilibria)
    (cycle,) = (one for one in analysis.cycles if min(one.least.values()) > 0)
    assert cycle.stable
    assert cycle.greatest["w"] == pytest.approx(0.4778, abs=2e-4)  # by following the equations with LSODA


@pytest.mark.parametrize("diffusion", [0, 1e-16])
@pytest.mark.parametrize("current", [10, -10])
def test_drifting_larvae_of_sessile_adults_spread_slower_than_the_current(diffusion, current):
    larvae = fe.Species(diffusion=diffusion, velocity=[current, 0], reaction="2*A - 10*J")
    (invasion,) = fe.analyse(fe.Model({"J": larvae, "A": fe.Species(reaction="5*J - A/2 - A^2")})).invasions
    s = np.geomspace(0.01, 100, 200_001)
    edge = current * s - 10
    growth = (edge - 0.5) / 2 + np.sqrt((edge + 0.5) ** 2 / 4 + 10)
    assert invasion.speed == approx((growth / s).min(), rel=1e-7)


@pytest.mark.parametrize(
    ("growth", "value", "exact"),
    [
        ("1 - ((T - 293)/5)^2", 293, [288, 298]),
        ("1 - ((T - 293)/5)^2", 250, [288, 298]),
        ("exp(-((T/2030 - 1)*1015)^2) - exp(-1)", 1990, [2028, 2032]),
    ],
)
def test_a_narrow_niche_far_from_zero_is_found_in_the_default_range(growth, value, exact):
    analysis = fe.analyse(model({"T": value}, N=f"N*({growth} - N)"), parameter="T")
    assert changes(analysis) == [("exchange", approx(one, rel=1e-8)) for one in exact]
    assert max(branch.states.max() for branch in analysis.branches) > 0.6


def test_a_guard_against_zero_does_not_make_two_sexes_die_out():
    def sexes(guard):
        return fe.analyse(model(**{s: f"2*F*M/(F + M + {guard})*(1 - F - M) - 0.3*{s}" for s in "FM"}))

    guarded, plain, allee = sexes(1e-12), sexes(0), sexes(0.01)
    assert guarded.equilibria[0] == plain.equilibria[0]
    assert not guarded.equilibria[0].stable
    assert guarded.invasions == plain.invasions
    assert "outweigh the 1e-12" in str(guarded)
    assert allee.equilibria[0].eigenvalues == approx([-0.3, -0.3])
    assert not allee.notes


@pytest.mark.parametrize(("cue", "noted"), [("x/2", True), ("3", False)])
def test_a_speed_without_the_taxis_up_a_slope_says_so(cue, noted):
    climber = fe.Species(diffusion=1, taxis={"height": 2}, reaction="u*(1 - u)")
    analysis = fe.analyse(fe.Model({"u": climber}, {"height": cue}))
    assert ("leaves out its taxis along the slope of height" in str(analysis)) == noted


def test_a_closed_epidemic_is_not_said_to_have_no_threshold():
    text = str(fe.analyse(model({"b": 0.003}, S="I - b*S*I", I="b*S*I - I"), parameter="b"))
    assert "no change of stability among isolated equilibria" in text
    assert "persist --critical b" in text


def test_rounding_at_a_hopf_point_is_no_turing_onset():
    analysis = fe.analyse(fe.Scenario("mutualism"), parameter="gamma")
    assert [kind for kind, _ in changes(analysis)] == ["hopf", "exchange"]


@pytest.mark.parametrize(("effect", "words"), [(5, "in its own favour"), (-5, "None")])
def test_an_invader_may_be_pushed_by_what_it_makes(effect, words):
    engineer = model({"a": effect}, u="u*(0.1 + a*E - u)", E="u/(1 + u) - E")
    assert words in str(fe.analyse(engineer).invasions[0].pushed)


@pytest.mark.parametrize(
    ("cue", "growth", "forwards"),
    [("u - c", "u*(1 - u)", -30), ("0.01*(1 - c) - 5*c*u", "u*(c - 0.1)", 30), ("-c*u", "u*(c - 0.1)", 30)],
)
def test_taxis_pushes_only_if_the_slope_that_the_invader_makes_leads_forwards(cue, growth, forwards):
    def reason(strength):
        u = fe.Species(diffusion=1, reaction=growth, taxis={"c": strength})
        analysis = fe.analyse(fe.Model({"u": u, "c": fe.Species(diffusion=1, reaction=cue)}))
        [invasion] = (one for one in analysis.invasions if one.speed)
        return invasion.pushed

    assert "slope of c" in reason(forwards)
    assert reason(-forwards) is None


@pytest.mark.parametrize(("maturing", "words"), [("J/(1 + J)", "None"), ("J*(1 + 9*J)/(1 + J)", "Allee")])
def test_stages_are_weighed_together_for_an_allee_effect(maturing, words):
    stages = model(J=f"2*A - {maturing} - 0.1*J", A=f"{maturing} - 0.2*A - 0.01*A^2")
    assert words in str(fe.analyse(stages).invasions[0].pushed)


def test_a_poor_competitor_does_not_clear_away_a_better_one():
    ranked = model(p="0.2*p*(0.9 - p) - 0.1*p", q="0.8*q*(0.9 - p - q) - 0.1*q - 0.2*p*q")
    assert [one.pushed for one in fe.analyse(ranked).invasions] == [None] * 4


@pytest.mark.parametrize("capacity", [1.7, 1.9, 2.3, 2.9])
def test_predators_that_do_not_crowd_have_no_turing_onset(capacity):
    rates = {"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "0.9*N*P/(1 + N) - 0.5*P"}
    assert [one.critical_ratio for one in fe.analyse(model({"K": capacity}, **rates)).turing] == [None]


@pytest.mark.parametrize(
    ("start", "landscape"),
    [
        ("1000*(1 - box(0, 1))", None),
        ("1000*box(0, 8)", fe.interval(10, cell_size=1)),
        ("1000*(x < 7)*(0.9 + 0.2*random())", fe.rectangle(10, 3, cell_size=1)),
        ("1000*(1 - disc(0, 0, 1))", fe.disc(5, cell_size=1)),
        ({"default": 1000, "town": 9}, None),
    ],
)
def test_a_closed_epidemic_enters_the_prevailing_start(start, landscape):
    sir = model(S="-0.003*S*I", I="0.003*S*I - I")
    analysis = fe.analyse(fe.Scenario(sir, landscape, initial={"S": start, "I": "exp(-x^2)"}))
    assert (analysis.invasions[-1].growth_rate, analysis.invasions[-1].speed) == approx((2, np.sqrt(8)))
    assert "depend on that point" in str(analysis)


def test_a_branch_that_falls_to_zero_is_drawn_whole():
    analysis = fe.analyse(model({"D": 0.1}, p="p*(0.5 - D - p)"), parameter="D", between=(0, 1))
    assert fe.plot(analysis).axes[0].get_ylim()[1] > 0.5


def test_the_labels_of_a_short_logarithmic_range_stand_apart():
    figure = fe.plot(fe.analyse(model({"r": 1}, u="u*(r - u)"), parameter="r", between=(0.1, 3)))
    figure.draw_without_rendering()
    labels = [label for label in figure.axes[0].get_xticklabels(which="both") if label.get_text()]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 3 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert "0.2" in [label.get_text() for label in labels]
