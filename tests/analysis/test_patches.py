"""Well-mixed and patch runs, against exact solutions and conservation."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm

import fem_ecology as fe


def single(reaction, initial=1, parameters=None, **keys):
    return fe.Scenario(fe.Model({"u": fe.Species(reaction=reaction, initial=initial)}, parameters), **keys)


def test_logistic_growth_from_a_trace():
    run = fe.patches(single("u*(1 - u)", 1e-30, until=90))
    assert run.densities["u"][:, 0] == approx(1 / (1 + 1e30 * np.exp(-run.times)), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("start", "until"), [(1e-30, 900), (4.117329037193705e-34, 304.28139367050676), (1e-120, 900)]
)
def test_no_step_leaps_past_the_return_of_a_rare_species(start, until):
    species = {"N": fe.Species(reaction="N*(1 - N)", initial=start), "W": fe.Species(reaction="1 - W")}
    run = fe.patches(fe.Scenario(fe.Model(species), until=until))
    assert run.densities["N"][:, 0] == approx(1 / (1 + np.exp(-run.times) / start), rel=1e-6, abs=0)


def test_a_cancelling_term_still_acts_on_a_rare_species():
    run = fe.patches(single("u - 2*(1 - exp(-u))", 1e-20, until=30))
    assert run.final["u"] == approx([1e-20 * np.exp(-30)], rel=1e-7, abs=0)


@pytest.mark.parametrize(("rate", "persists"), [(0.006752, True), (0.006754, False)])
def test_the_two_patch_threshold_of_the_ecotone(rate, persists):
    initial = {"N1": [10 / 13, 0], "N2": [0, 1], "S": [3, 7]}
    run = fe.patches(fe.Scenario("ecotone", until=50_000), initial=initial, exchange=rate)
    assert (run.final["N1"][0] > 0.5) == persists


def test_a_directed_network_follows_the_matrix_exponential(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,weight\n1,2,1\n2,3,2\n3,1,0.5\n")
    links, growth = np.array([[0, 1, 0], [0, 0, 2], [0.5, 0, 0]]), [0.3, -1, 0.1]
    exact = expm(4 * (np.diag(growth - 0.7 * links.sum(axis=1)) + 0.7 * links.T))[:, 0]
    for given in (links, tmp_path / "links.csv"):
        options = {"initial": {"u": [1, 0, 0]}, "parameters": {"r": growth}, "exchange": {"u": 0.7}}
        run = fe.patches(single("r*u", parameters={"r": 1}, until=4), links=given, **options)
        assert run.final["u"] == approx(exact, rel=1e-7)


@pytest.mark.parametrize("links", ["all", "chain", "ring"])
def test_exchange_conserves_and_evens_out(links):
    run = fe.patches(single(0, until=60), initial={"u": [4, 0, 0, 0]}, exchange=1, links=links)
    assert run.densities["u"].sum(axis=1) == approx(4, rel=1e-12)
    assert run.final["u"] == approx([1] * 4)


def test_events_change_states_and_each_patchs_own_parameter():
    events = [
        {"at": 1, "set": {"r": "2*r"}},
        {"at": 1.5, "set": {"u": "u/2"}},
        {"at": 2, "set": {"u": "u + 1"}},
    ]
    scenario = single("r*u", parameters={"r": 9}, until=2, events=events)
    run = fe.patches(scenario, parameters={"r": [1, -1]}, exchange=0)
    assert run.final["u"] == approx(np.exp([3, -3]) / 2 + 1, rel=1e-8)


@pytest.mark.parametrize(
    ("pulse", "amount"),
    [("(t > 50)*(t < 50.0001)", 1e-4), ("exp(-((t - 70)/0.01)^2)", 0.01 * np.sqrt(np.pi))],
)
def test_no_pulse_is_missed(pulse, amount):
    assert fe.patches(single(pulse, 0, until=100)).final["u"] == approx([amount], rel=1e-6)


def test_patches_take_their_places_and_habitats():
    landscape = fe.interval(10, cell_size=1, habitats={"bog": {"interval": [0, 3]}})
    scenario = single("K", "x", {"K": {"default": 1, "bog": 5}}, landscape=landscape, until=1)
    assert fe.patches(scenario, at=[2, 8], exchange=0).final["u"] == approx([7, 9])


@pytest.mark.parametrize(
    ("reaction", "when"),
    [
        ("u*(1 - u) - 0.4", quad(lambda u: 1 / (0.4 - u * (1 - u)), 0, 0.1)[0]),
        ("-(t > 2)*(t < 2.5)", 2.1),
    ],
)
def test_a_quota_that_takes_more_than_there_is_is_refused(reaction, when):
    with pytest.raises(fe.InputError, match=f"drives 'u' negative at t = {when:.6g}, because"):
        fe.patches(single(reaction, 0.1, until=10))


@pytest.mark.parametrize("until", [30, 40, 50])
def test_a_quota_that_stops_at_zero_leaves_none(until):
    assert fe.patches(single("u*(1 - u) - 0.3*(u > 0)", 1, until=until)).final == {"u": [0]}


def test_a_quota_that_stops_at_zero_takes_just_what_arrives():
    scenario = single("u*(1 - u) - h*(u > 0)", 1, parameters={"h": 0}, until=100)
    run = fe.patches(scenario, parameters={"h": [0, 0.5]}, exchange=0.1)
    assert run.final["u"] == approx([0.9, 0], abs=1e-8)


def test_a_seasonal_quota_beside_a_reserve_is_the_limit_of_a_smooth_one():
    def final(guard):
        scenario = single(f"u*(1 - u) - h*{guard}*(sin(2*pi*t) > 0)", 1, parameters={"h": 0}, until=10)
        return fe.patches(scenario, parameters={"h": [0, 0.9]}, exchange=0.1).final["u"]

    assert final("(u > 0)") == approx(final("u/(u + 1e-5)"), rel=1e-3)


def test_a_switch_that_holds_a_density_is_reported():
    with pytest.raises(fe.SolverError, match="smooth any switch"):
        fe.patches(single("u*(1 - u) - 0.9*(u > 0.5)", 1, until=12))


def test_a_quota_that_immigrants_meet_is_allowed():
    scenario = single("-h", parameters={"h": 0}, until=1)
    run = fe.patches(scenario, initial={"u": [10, 0]}, parameters={"h": [0, 1]}, exchange=1)
    assert sum(run.final["u"]) == approx(9)


def test_the_summary_says_which_times_its_extremes_are_of():
    assert "of the 11 saved times" in str(fe.patches(single("3*sin(2*pi*t)*u", until=10, save_every=1)))


def test_blow_up_is_reported():
    with pytest.raises(fe.SolverError, match="t = 1: 'u' grows without bound"):
        fe.patches(single("u^2", until=2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial": {"u": [1, 0]}}, "need a rate"),
        ({"exchange": 1}, "only one patch"),
        ({"initial": {"u": -1}}, "0 or more"),
        ({"initial": {"u": [1, 0]}, "parameters": {"r": [1, 2, 3]}}, "disagree"),
        ({"parameters": {"q": 1}}, "unknown name"),
        ({"links": [[0, 1]]}, "square"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(fe.InputError, match=words):
        fe.patches(single("r*u", parameters={"r": 1}, until=1), **options)


def test_the_command_writes_a_table_and_a_picture(cli, tmp_path):
    done = cli("patches", "fisher", "--initial", "u=1,0", "--exchange", "0.1", "--out", tmp_path, "--json")
    assert json.loads(done.stdout)["final"]["u"] == approx([1, 1])
    assert (tmp_path / "patches.csv").read_text().splitlines()[:3] == ["t,patch,u", "0.0,1,1.0", "0.0,2,0.0"]
    assert (tmp_path / "patches.png").exists()
    assert cli("patches", "fisher", "--out", tmp_path).returncode == 2


def test_one_rate_of_exchange_leaves_behind_what_does_not_move():
    model = fe.Model({"deer": fe.Species(diffusion=1), "soil": fe.Species()})
    run = fe.patches(model, initial={"deer": [1, 0], "soil": [1, 0]}, exchange=0.5, until=1)
    assert run.final == {"deer": approx([(1 + np.exp(-1)) / 2, (1 - np.exp(-1)) / 2]), "soil": [1, 0]}


def test_a_species_that_is_left_behind_is_named():
    model = fe.Model({"deer": fe.Species(diffusion=1), "soil": fe.Species()})
    runs = [fe.patches(model, initial={"soil": [1, 0]}, exchange=e, until=1) for e in (0.5, 0, {"soil": 1})]
    assert "Not exchanged: soil (" in str(runs[0]) and "Not exchanged: deer (" in str(runs[2])
    assert "Not exchanged" not in str(runs[1])


def test_numbers_in_a_list_of_links_are_not_passed_over(tmp_path):
    def final(header, cell):
        (tmp_path / "links.csv").write_text(f"from,to,{header}\n1,2,{cell}\n")
        return fe.patches(single(0, until=1), links=tmp_path / "links.csv", exchange=1).final["u"][0]

    with pytest.raises(fe.InputError, match=r"'rate'.*'weight'"):
        final("rate", 0.1)
    assert final("river", "Avon") == approx(np.exp(-1))
    assert final("km,weight", "7,0.1") == approx(np.exp(-0.1))


@pytest.mark.parametrize(("count", "grey"), [(9, False), (5, True)])
def test_many_patches_are_told_apart_in_the_picture(count, grey):
    run = fe.patches(single(0, until=1), initial={"u": [*range(count)]}, exchange=1)
    panel, key = fe.plot(run, grey=grey).axes
    assert len({str(line.get_color()) for line in panel.get_lines()}) == count
    assert key.get_ylabel() == "patch"
