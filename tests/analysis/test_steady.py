"""Steady states and their eigenvalues against closed forms. The ecotone's transect is in tests/validation."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_ecology as fe
from benchmarks.exact.case import one_species
from benchmarks.exact.thresholds import HOSTILE, bratu, edge, plankton, schnakenberg
from fem_ecology.parallel import PETSc

LINE = fe.interval(4, cell_size=0.1)


@pytest.mark.parametrize(("length", "current"), [(400, 2.02), (900, 2.05)])
def test_a_slow_washout_is_followed_down_a_long_river(length, current):
    river = fe.interval(length, cell_size=0.1)
    found = fe.steady(
        one_species(river, diffusion=1, velocity=[current], reaction="u*(1 - u)", initial=1, boundary=HOSTILE)
    )
    assert (found.totals, found.stable) == ({"u": 0}, True)
    assert found.eigenvalues[0].real == pytest.approx(1 - current**2 / 4, abs=0.004)


def test_bratu_has_a_stable_and_an_unstable_state():
    def peak(*bracket):
        return 2 * np.log(np.cosh(brentq(lambda z: z - np.sqrt(2) * np.cosh(z / 4), *bracket) / 4))

    low = fe.steady(bratu(0.01))
    high = fe.steady(bratu(0.01).set({"species.u.initial": "4*sin(pi*x)"}), nearest=True)
    assert (low.fields["u"].max(), low.stable) == (pytest.approx(peak(0, 4), rel=1e-4), True)
    assert (high.fields["u"].max(), high.stable) == (pytest.approx(peak(4, 20), rel=1e-4), False)


@pytest.mark.parametrize("start", ["1e-9*box(1, 0.1)", "1e-250", "1e4*random()"])
def test_a_poor_guess_reaches_the_state_that_is_stable(start):
    scenario = one_species(LINE, diffusion=1, reaction="u*(1 - u)", initial=start)
    found = fe.steady(scenario, modes=3)
    assert found.fields["u"] == pytest.approx(1)
    assert found.eigenvalues == pytest.approx(-1 - (20 * np.sin(np.arange(3) * np.pi / 80)) ** 2)


def test_a_start_at_which_there_is_no_derivative():
    found = fe.steady(one_species(LINE, diffusion=1, reaction="sqrt(u) - u", initial="x < 1"))
    assert found.fields["u"] == pytest.approx(1)


@pytest.mark.parametrize(("start", "end"), [(0.29, 0), (0.31, 1)])
def test_the_start_chooses_between_stable_states(start, end):
    found = fe.steady(one_species(LINE, diffusion=1, reaction="u*(1 - u)*(u - 0.3)", initial=start))
    assert (found.totals["u"], found.stable) == (pytest.approx(4 * end), True)


@pytest.mark.parametrize("border", [5, 95])
def test_the_ecotone_settles_at_one_place_from_far_away(border):
    starts = {"species.N1.initial": f"0.7*(x > {border})", "species.N2.initial": f"x < {border}"}
    found = fe.steady(fe.Scenario.load("ecotone").set({"landscape.cell_size": 0.2, **starts}))
    assert edge(found) == pytest.approx(74.357, abs=0.02)


def test_a_cycle_gives_its_unstable_centre():
    N, P, b = 0.148262, 0.552149, 0.5
    local = [[N * P / (b + N) ** 2 - N, -N / (b + N)], [0.4 * b * P / (b + N) ** 2 - 0.01 * P, 0]]
    found = fe.steady(plankton(0.25).set({"b": b}))
    assert found.totals == pytest.approx({"N": 2 * N, "P": 2 * P}, abs=2e-6)
    assert not found.stable
    assert found.eigenvalues[0] == pytest.approx(max(np.linalg.eigvals(local), key=np.imag), abs=1e-5)


def test_a_turing_instability_is_seen_although_the_reactions_are_stable():
    found = fe.steady(schnakenberg(0.05).set({"Dv": 10}), nearest=True)
    wave = np.array([[0.8, 1], [-1.8, -1]]) - 0.5845**2 * np.diag([1, 10])
    assert found.eigenvalues[0] == pytest.approx(np.linalg.eigvals(wave).max(), rel=1e-3)
    assert not found.stable


def test_a_conserved_total_is_kept_and_is_no_instability():
    found = fe.steady(one_species(LINE, diffusion=1, velocity=[0.5], initial="box(1, 1)"))
    x = found.mesh.points[:, 0]
    assert found.fields["u"] == pytest.approx(np.exp(x / 2) / (np.e**2 - 1), rel=1e-3)
    assert (found.stable, found.conserved) == (True, 1)
    assert found.eigenvalues[0] == pytest.approx(-1 / 16 - (np.pi / 4) ** 2, rel=2e-3)


def test_a_neutral_state_is_not_called_attracting():
    """After an epidemic, any density of survivors stays as it is."""
    found = fe.steady(fe.Scenario.load("rabies").set({"landscape.interval": 30, "landscape.cell_size": 0.5}))
    assert abs(found.eigenvalues[0]) < 1e-12
    assert "neither grow nor fade" in str(found)


def test_the_folder_is_a_run_from_which_nothing_moves(tmp_path):
    scenario = one_species(fe.disc(4, cell_size=0.5), 5, diffusion=1, reaction="u*(1 - u)", boundary=HOSTILE)
    found = fe.steady(scenario.set({"species.u.initial": 1}), tmp_path / "steady")
    later = fe.run(scenario.set({"start": {"run": str(tmp_path / "steady")}}), tmp_path / "later")
    assert found.fields["u"].max() > 0.5
    assert later.field("u") == pytest.approx(found.fields["u"], abs=1e-6)
    stored = np.loadtxt(tmp_path / "steady" / "eigenvalues.csv", delimiter=",", skiprows=1)
    assert complex(*stored) == found.eigenvalues[0]
    assert iio.imread(tmp_path / "steady" / "steady.png").std() > 10


@pytest.mark.parametrize("nearest", [False, True])
def test_beyond_the_fold_there_is_an_error_and_no_folder(nearest, tmp_path):
    with pytest.raises(fe.SolverError, match=r"No steady state.*(--nearest|`run` shows)"):
        fe.steady(bratu(0.05).set({"a": 3.6}), tmp_path / "out", nearest=nearest)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("reaction", ["1", "1/(1 + u)", "exp(-u)", "1 + u"])
def test_growth_without_end_is_no_steady_state(reaction):
    with pytest.raises(fe.SolverError, match="No steady state"):
        fe.steady(one_species(LINE, diffusion=1, reaction=reaction, initial=1))


def test_a_lack_of_memory_is_not_blamed_on_the_model():
    scenario = fe.Scenario.load("ecotone").set({"landscape.cell_size": 0.01})
    PETSc.Options().setValue("mat_mumps_icntl_23", 1)  # megabytes
    try:
        with pytest.raises(fe.SolverError, match="ran out of memory"):
            fe.steady(scenario, nearest=True)
    finally:
        PETSc.Options().delValue("mat_mumps_icntl_23")


def test_equations_that_change_in_time_are_refused():
    with pytest.raises(fe.InputError, match="change in time"):
        fe.steady("shifting_climate")


def test_a_plant_in_a_hedge_one_cell_wide_is_warned_of(capfd):
    landscape = fe.interval(
        10, cell_size=0.5, habitats={"hedge": {"box": {"centre": [5], "half_widths": [0.25]}}}
    )
    plant = fe.Species(reaction={"default": "-u", "hedge": "u*(2 - u)"}, initial=1)
    fe.steady(fe.Scenario(fe.Model({"u": plant}), landscape))
    assert "does not move" in capfd.readouterr().err


@pytest.mark.parametrize(("births", "b"), [(1e-3, 3), (1e-4, 8), (3e-4, 2)])
def test_a_disease_with_a_stage_in_the_water_settles_after_deep_troughs(births, b):
    rates = {"S": (f"{births}*(1 - S) - {b}*S*Z", 1), "I": (f"{b}*S*Z - I", 0.01), "Z": ("5*(I - Z)", 0)}
    species = {name: fe.Species(diffusion=1, reaction=f, initial=u) for name, (f, u) in rates.items()}
    found, ill = fe.steady(fe.Scenario(fe.Model(species), LINE)), 4 * births * (1 - 1 / b)
    assert (found.totals, found.stable) == (pytest.approx({"S": 4 / b, "I": ill, "Z": ill}), True)


@pytest.mark.parametrize(("K", "s", "loss"), [(5.3, 2.7, 0.08), (2.9, 0.31, 0.1), (4.9, 5.7, 0.1)])
def test_the_centre_of_a_wild_cycle_is_found_or_its_lack_is_told(K, s, loss):
    rates = {"N": f"N*(1 - N/{K} - A/(1 + N))", "J": f"N*A/(1 + N) - {s}*J", "A": f"{s}*J - {loss}*A"}
    starts = {"N": 1, "J": 0, "A": "0.01*(x < 1)"}
    species = {name: fe.Species(diffusion=1, reaction=f, initial=starts[name]) for name, f in rates.items()}
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(20, cell_size=0.5)))
    is_centre = found.totals["N"] == pytest.approx(20 * loss / (1 - loss))
    assert is_centre != ("no steady state was found at their centre" in "".join(found.warnings))


@pytest.mark.parametrize(("K", "m"), [(6, 0.3), (7, 0.4), (8, 0.4), (9, 0.4)])
def test_the_centre_of_a_cycle_beside_a_lethal_edge_is_that_which_a_branch_leads_to(K, m):
    prey = fe.Species(
        diffusion=1, reaction="n*(1 - n/K - p/(1 + n))", initial="K", boundary={"left": {"value": 0}}
    )
    predator = fe.Species(diffusion=1, reaction=f"p*(n/(1 + n) - {m})", initial="0.1*box(10, 3)")
    calm = fe.Scenario(fe.Model({"n": prey, "p": predator}, {"K": 1.5}), fe.interval(20, cell_size=0.5))
    [branch] = fe.continue_(calm, "K", K, progress=False).branches
    assert fe.steady(calm.set({"K": K})).totals == pytest.approx(branch[-1].totals)


@pytest.mark.parametrize("start", [1, 50, 1000])
def test_a_species_that_returns_from_a_deep_trough_stops_at_its_lower_level(start):
    rates = {"F": ("1e-4*(1 - F)", 0), "u": ("u*(2*F - 1 - u/10) - 2.2*u^2/(1 + u^2)", start)}
    species = {name: fe.Species(diffusion=1, reaction=f, initial=u) for name, (f, u) in rates.items()}
    levels = np.roots([-0.1, 1, -2.3, 1])  # of (1 - u/10)(1 + u²) = 2.2 u
    assert fe.steady(fe.Scenario(fe.Model(species), LINE)).totals["u"] == pytest.approx(4 * levels.min())


@pytest.mark.parametrize("harm", [20, 40, 150, 300])
@pytest.mark.parametrize("landscape", [LINE, fe.rectangle(2, 2, cell_size=0.5)], ids=["lost", "followed"])
def test_the_first_outbreak_of_a_returning_disease_may_tip_a_third_species(harm, landscape):
    rates = {
        "S": ("0.02*(1 - S) - 100*S*I", 0),
        "I": ("I*(100*S - 50)", 1e-6),
        "B": (f"B*((1 - B)*(B - 0.3) - {harm}*I)", 1),
    }
    species = {name: fe.Species(diffusion=1, reaction=f, initial=u) for name, (f, u) in rates.items()}
    found = fe.steady(fe.Scenario(fe.Model(species), landscape))

    def in_logs(t, state):
        S, ill, B = state[0], *np.exp(state[1:].clip(None, 1))
        return 0.02 * (1 - S) - 100 * S * ill, 100 * S - 50, (1 - B) * (B - 0.3) - harm * ill

    course = solve_ivp(in_logs, (0, 600), [0, np.log(1e-6), 0], "LSODA", max_step=0.02, rtol=1e-8)
    survives = course.y[2, -1] > np.log(0.3)
    level = np.roots([-1, 1.3, -0.3 - harm * 2e-4]).max()
    assert found.totals == pytest.approx({"S": 2, "I": 8e-4, "B": 4 * level * survives})
    assert survives == (harm < 100)


@pytest.mark.parametrize(("harm", "survives"), [(0.06, True), (0.1, False)])
def test_the_centre_of_a_cycle_lacks_a_species_that_its_peaks_have_doomed(harm, survives):
    rates = {"n": "1 - n/10 - p/(1 + n)", "p": "n/(1 + n) - 0.4", "w": f"(1 - w)*(w - 0.1) - {harm}*p"}
    species = {
        name: fe.Species(diffusion=1, reaction=f"{name}*({f})", initial=1) for name, f in rates.items()
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(1, cell_size=0.25)))

    def in_logs(t, state):
        n, p, w = np.exp(state)
        return 1 - n / 10 - p / (1 + n), n / (1 + n) - 0.4, (1 - w) * (w - 0.1) - harm * p

    assert (solve_ivp(in_logs, (0, 500), [0, 0, 0], rtol=1e-8).y[2, -1] > -10) == survives
    w = max(np.roots([1, -1.1, 0.1 + harm * 14 / 9])) * survives
    assert found.totals == pytest.approx({"n": 2 / 3, "p": 14 / 9, "w": w})


def test_a_slow_front_crosses_a_long_landscape():
    species = fe.Species(diffusion=1, reaction="u*(1 - u)*(u - 0.48)", initial="x < 20")
    found = fe.steady(fe.Scenario(fe.Model({"u": species}), fe.interval(800, cell_size=1)))
    assert found.totals["u"] == pytest.approx(800)


def test_a_rare_hunter_that_grows_on_a_cycle_but_not_at_its_centre_is_kept_and_pointed_out(tmp_path):
    """Its prey's mean is 2 on the cycle, where it needs 1.3, and 2/3 at the centre."""
    rates = {
        "n": ("1 - n/6 - p/(1 + n) - 0.04*w*(1 + 5*w)", 1),
        "p": ("n/(1 + n) - 0.4", 0.3),
        "w": ("0.01*(0.5*n*(1 + 5*w)/(1 + w) - 0.65 - 0.3*w)", 1e-4),
    }
    species = {
        name: fe.Species(diffusion=1, reaction=f"{name}*({f})", initial=u) for name, (f, u) in rates.items()
    }
    scenario = fe.Scenario(fe.Model(species), fe.interval(1, cell_size=0.25), until=6000)
    lower, upper = sorted(np.roots([0.3, 0.95 - 5 / 3, 0.65 - 1 / 3]))  # at which the hunter is at rest
    early = fe.steady(scenario)
    assert early.totals["w"] == pytest.approx(lower)
    assert "the level of w was still shifting" in early.warnings[0]
    fe.run(scenario, tmp_path, progress=False)
    late = fe.steady(scenario.set({"start": {"run": str(tmp_path)}}))
    assert (late.totals["w"], late.stable, late.warnings) == (pytest.approx(upper), True, ())


@pytest.mark.parametrize(("K", "start"), [(3, (0.67, 1.2)), (4, (1, 1e-5))])
def test_a_plain_cycle_is_not_said_to_shift(K, start):
    rates = {"n": f"n*(1 - n/{K} - p/(1 + n))", "p": "p*(n/(1 + n) - 0.4)"}
    species = {
        name: fe.Species(diffusion=0.1, reaction=f, initial=u)
        for (name, f), u in zip(rates.items(), start, strict=True)
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(1, cell_size=0.5)))
    assert (found.totals["n"], found.stable, found.warnings) == (pytest.approx(2 / 3), False, ())
