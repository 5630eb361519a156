"""Growth when rare, where a kink, a switch or a root lies just at zero density."""

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.start import started

LINE = fe.interval(4, cell_size=1)


def scenario(reactions, landscape=LINE, initial=0):
    species = {name: fe.Species(reaction=f, initial=initial, diffusion=1) for name, f in reactions.items()}
    return fe.Scenario(fe.Model(species, {"m": 0.5}), landscape, until=1)


@pytest.mark.parametrize(
    "births",
    [
        *("min(u, 2*u)", "min(2*u, u)", "max(0, u*(1 - u))", "max(u*(1 - u), 0)", "abs(u)", "u*(u > 0)"),
        *("u*where(u > 0, (1 - exp(-u))/u, 1)", "u*where(u == 0, 1, log(1 + u)/u)"),
        *("where(u > 0, u/(1 + u), -u)", "u*(1 - u^0.1)", "u*(1 - where(u > 0, sqrt(u), 0))"),
        *("u*(1 + 2/(1 + (0.5/u)^2))", "u - sqrt(max(0, u - 2))"),
    ],
)
def test_every_analysis_takes_the_side_of_a_small_population(births):
    one = scenario({"u": f"{births} - 0.5*u - u^2"})
    assert fe.persist(one).growth_rate == pytest.approx(0.5)
    assert fe.steady(one, nearest=True).eigenvalues[0] == pytest.approx(0.5)
    assert [found.growth_rate for found in fe.analyse(one).invasions] == pytest.approx([0.5])


@pytest.mark.parametrize("eaten", ["min(P, 2*N)", "min(2*N, P)"])
def test_a_predator_gains_nothing_from_absent_prey(eaten):
    found = fe.persist(scenario({"N": f"-N - {eaten}", "P": f"{eaten} - 0.5*P"}), species="P")
    assert found.growth_rate == pytest.approx(-0.5)


@pytest.mark.parametrize(
    "growth", ["where(u > 0, -u*log(u), 0)", "sqrt(u) - u", "0.1*(u > 0) - u", "u - 0.1*(u > 0) - u^2"]
)
def test_growth_per_head_without_bound_is_not_given_a_number(growth):
    with pytest.raises(fe.InputError, match="no finite value"):
        fe.persist(scenario({"u": growth}))
    assert fe.analyse(scenario({"u": growth})).equilibria[0].kind == "singular"


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
def test_gompertz_growth_beside_empty_ground(method):
    model = fe.Model({"u": fe.Species(reaction="where(u > 0, -u*log(u), 0)", initial="0.1*(x < 1.5)")})
    one = fe.Scenario(model, LINE, until=1, solver={"method": method, "tolerance": 1e-6})
    start = started(one).state.copy()
    assert started(one).advance(1) == pytest.approx(start ** np.exp(-1), rel=1e-4)


@pytest.mark.parametrize("births", ["min(M, 3*F)", "F*(M > 0)"])
def test_two_sexes_have_no_one_growth_rate(births, capsys):
    one = scenario({name: f"{births} - m*{name} - {name}^2" for name in "MF"})
    with pytest.raises(fe.InputError, match="the lesser of two"):
        fe.persist(one, species=["M", "F"])
    origin = fe.analyse(one).equilibria[0]
    assert (origin.kind, origin.stable) == ("singular", False)
    fe.steady(one, nearest=True)
    fe.continue_(one, "m", 0.6, nearest=True)
    fe.persist(one, species="F")
    assert capsys.readouterr().err.count("Together they may still invade") == 3


@pytest.mark.parametrize("guard", [1e-6, 1e-12])
def test_nor_does_a_guard_against_dividing_by_zero_give_them_one(guard, capsys):
    one = scenario({name: f"2*M*F/(M + F + {guard}) - m*{name} - {name}^2" for name in "MF"})
    with pytest.raises(fe.InputError, match="division by a species that is absent"):
        fe.persist(one, species=["M", "F"])
    fe.steady(one, nearest=True)
    assert "Together they may still invade" in capsys.readouterr().err


@pytest.mark.parametrize("reaction", ["2e-9*u/(1e-9 + u) - m*u", "2*u - m*1e-6*u/(1e-6 + u)"])
def test_saturation_in_tiny_units_is_no_such_guard(reaction):
    assert fe.persist(scenario({"u": reaction})).growth_rate == pytest.approx(1.5)


def test_stages_under_a_cap_have_one():
    one = scenario({"J": "2*A - J", "A": "min(J, 1 - A - J) - A"})
    assert fe.persist(one, species=["J", "A"]).growth_rate == pytest.approx(np.sqrt(2) - 1)


@pytest.mark.parametrize(
    "reactions",
    [
        {"J": "max(0, 2*A) - J", "A": "J - A - A^2"},
        {"J": "min(M, F) - J", "M": "2*J - M - M^2", "F": "2*J - F - F^2"},
        {"J": "F*(M > 0) - J", "M": "2*J - M - M^2", "F": "2*J - F - F^2"},
    ],
    ids=["stages", "sexes", "switch"],
)
def test_the_edge_of_such_a_front_is_not_left_asleep(reactions):
    front = scenario(reactions, fe.interval(400, cell_size=1), "0.5*(x < 3)").set({"until": 100})
    skipping, plain = (started(front.set({"solver.skip_resting": one})).advance(100) for one in (True, False))
    assert skipping == pytest.approx(plain, rel=1e-9, abs=1e-40)


def test_a_shared_cap_leaves_empty_ground_asleep(tmp_path):
    allee = {name: f"4*{name}^2*max(0, 1 - u - v) - 0.2*{name}" for name in "uv"}
    front = scenario(allee, fe.interval(2000, cell_size=1), "0.4*(x < 20)").set({"until": 20})
    assert fe.run(front, tmp_path / "run").info["awake_share"] < 0.2


@pytest.mark.parametrize(
    "births",
    ["max(0, u*(1 - u))", "where(u > 0, log(1 + u), 0)", "u*(1 - u^0.8)", "where(u > 0, u*(1 - sqrt(u)), 0)"],
)
def test_a_branch_is_followed_to_extinction_and_beyond(births):
    u = fe.Species(reaction=f"{births} - m*u", initial=0.5, diffusion=1, boundary={"all": {"value": 0}})
    reserve = fe.Scenario(fe.Model({"u": u}, {"m": 0.3}), fe.interval(10, cell_size=0.1), until=1)
    found = fe.continue_(reserve, "m", 1.5)
    assert found.branch_points == pytest.approx([1 - (np.pi / 10) ** 2], rel=2e-5)
    assert [branch[-1].totals["u"] for branch in found.branches if branch[-1].value == 1.5] == [0]
    assert found.endings[0] == "lost"
    assert all(state.stable for state in found.branches[0])


@pytest.mark.parametrize(("power", "to"), [(1, 1), (0.5, 1), (2, 0.999), (0.3, 0.98)])
def test_a_branch_that_ends_at_extinction_or_just_before(power, to):
    branch = fe.continue_(scenario({"u": f"u*(1 - u^{power}) - m*u"}, initial=0.5), "m", to).branches[0]
    assert branch[-1].value == pytest.approx(to)
    assert branch[-1].highest["u"] == pytest.approx((1 - to) ** (1 / power), rel=1e-2, abs=1e-7)


def test_the_critical_loss_under_a_small_root():
    assert fe.persist(scenario({"u": "u*(1 - u^0.1) - m*u"}), critical="m").critical.value == pytest.approx(1)


def test_a_predator_that_shares_its_prey_by_a_hill_function():
    one = scenario({"P": "P*(0.3 - P + 2*N/(1 + (N/P)^2))", "N": "1 - N"}).set({"species.N.initial": 1})
    assert fe.steady(one).eigenvalues == pytest.approx([0.3])


def test_a_slope_that_is_no_number_gives_no_verdict():
    with pytest.raises(fe.SolverError, match="no finite derivative"):
        fe.steady(
            scenario({"P": "P*(0.3 - P + 2*N/sqrt(1 + (N/P)^2))", "N": "1 - N"}).set({"species.N.initial": 1})
        )


def test_prey_that_grow_alone_make_a_singular_origin_unstable():
    eaten = "where(N + P > 0, 3*N*P/(N + P), 0)"
    origin = fe.analyse(scenario({"N": f"N*(1 - N) - {eaten}", "P": f"{eaten} - P"})).equilibria[0]
    assert (origin.kind, origin.stable) == ("singular", False)


def test_sixteen_competitors_for_free_space():
    free = f"max(0, 1 - {' - '.join(f's{i}' for i in range(16))})"
    lottery = scenario({f"s{i}": f"s{i}*({1 + i / 5}*{free} - m)" for i in range(16)}, initial=0.01)
    assert fe.steady(lottery).totals["s15"] == pytest.approx(4 * (1 - 0.5 / 4))


def test_two_sexes_with_seasons_are_warned_of_too():
    one = scenario({name: f"(1 + sin(t))*min(M, F) - m*{name} - {name}^2" for name in "MF"})
    found = fe.persist(one, species="F")
    assert found.growth_rate == pytest.approx(-0.5)
    assert any("Together they may still invade" in warning for warning in found.warnings)
