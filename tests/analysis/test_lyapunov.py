import json
import math

import pytest

import fem_ecology as fe


def scenario(species, until, landscape=None, parameters=None, **keys):
    model = fe.Model({name: fe.Species(**one) for name, one in species.items()}, parameters)
    return fe.Scenario(model, landscape or fe.interval(1, cell_size=0.5), until=until, **keys)


def logistic(until=30, **keys):
    return scenario({"u": {"diffusion": 1, "reaction": "r*u*(1 - u)", "initial": 0.5}}, until, **keys)


def test_lorenz_system_has_its_known_exponent():
    # Shifted by 50 to stay positive. Diffusion keeps the three nodes in step.
    x, y = "(X - 50)", "(Y - 50)"
    rates = {"X": f"10*({y} - {x})", "Y": f"{x}*(28 - Z) - {y}", "Z": f"{x}*{y} - 8/3*Z"}
    starts = {"X": 51, "Y": 52, "Z": 20}
    lorenz = {name: {"diffusion": 1, "reaction": rates[name], "initial": starts[name]} for name in rates}
    found = fe.lyapunov(scenario(lorenz, 200), transient=10)
    assert found.sign == 1
    assert abs(found.exponent - 0.9056) < found.uncertainty < 0.2


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_at_a_steady_state_it_is_the_leading_eigenvalue(method):
    found = fe.lyapunov(logistic(parameters={"r": 0.7}, solver={"method": method}), transient=15)
    assert found.exponent == pytest.approx(-0.7, rel=0.01)
    assert found.sign == -1


def test_it_is_the_real_part_at_a_focus_and_zero_on_a_cycle():
    plankton = fe.Scenario("plankton", fe.interval(1, cell_size=0.5), until=600, initial={"N": 0.3, "P": 0.5})
    assert fe.lyapunov(plankton.set({"b": 1.2, "D2": 1})).exponent == pytest.approx(-0.10934, abs=0.002)
    cycle = fe.lyapunov(plankton.set({"b": 0.5}))
    assert cycle.sign == 0
    assert abs(cycle.exponent) < 0.003


def test_a_population_that_dies_between_hostile_ends_is_followed_while_it_lasts():
    u = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": 1, "boundary": {"all": {"value": 0}}}
    found = fe.lyapunov(scenario({"u": u}, 200, fe.interval(1, cell_size=0.05)))
    assert found.exponent == pytest.approx(1 - math.pi**2, rel=0.01)
    assert found.between[1] < 30
    assert "vanished" in str(found)


def test_the_twin_has_its_own_crowding_and_shares_the_events():
    u = {"diffusion": 1, "reaction": "r*u*room", "initial": 0}
    events = [{"at": 1, "set": {"u": "u + 0.5"}}, {"at": 5, "set": {"r": 2, "room": "1 - u^2"}}]
    found = fe.lyapunov(
        scenario({"u": u}, 20, parameters={"r": 1, "room": "1 - u"}, events=events), transient=10
    )
    assert found.exponent == pytest.approx(-4, rel=0.01)


@pytest.mark.parametrize(("prey", "start"), [(1e6, 0.01), (1e9, 0.01), (1, 1e5)])
def test_species_may_differ_greatly_in_scale(prey, start):
    species = {
        "N": {"reaction": "N*(1 - N/K)", "initial": prey},
        "P": {"reaction": "0.1*P*(N/K - P/0.01)", "initial": start},
    }
    found = fe.lyapunov(scenario(species, 400, parameters={"K": prey}))
    assert found.exponent == pytest.approx(-0.1, rel=0.01)


@pytest.mark.parametrize(("death", "exact"), [(0.3, -0.3), (3, -1)])
def test_a_species_that_dies_out_counts_only_if_it_is_the_slowest(death, exact):
    species = {"N": {"reaction": "N*(1 - N - P)", "initial": 1}, "P": {"reaction": "-m*P", "initial": 0.1}}
    found = fe.lyapunov(scenario(species, 60, parameters={"m": death}))
    assert found.exponent == pytest.approx(exact, rel=0.01)


def test_it_gives_the_warnings_of_a_run():
    u = {"diffusion": 0.01, "velocity": [1], "reaction": "u*(1 - u)", "initial": "box(5, 2)"}
    notes = fe.lyapunov(scenario({"u": u}, 2, fe.interval(20, cell_size=1))).notes
    assert len(notes) == 2
    assert "too coarse for 'u'" in notes[0]
    assert "To keep 'u' free of wiggles" in notes[1]


@pytest.mark.parametrize("transient", [60, None])
def test_it_waits_for_a_late_introduction(transient):
    late = logistic(100, parameters={"r": 1}, initial={"u": 0}, events=[{"at": 30, "set": {"u": 0.1}}])
    found = fe.lyapunov(late, transient=transient)
    assert found.exponent == pytest.approx(-1, rel=0.01)
    assert found.between == (transient or 47.5, 100)
    assert ("no population until" in str(found)) == (transient is None)


def test_bad_input_is_refused():
    with pytest.raises(fe.InputError, match="transient: it leaves no time"):
        fe.lyapunov(logistic(parameters={"r": 1}), transient=30)
    with pytest.raises(fe.InputError, match="no population"):
        fe.lyapunov(logistic(parameters={"r": 1}, initial={"u": 0}))
    with pytest.raises(fe.InputError, match="cannot share"):
        fe.lyapunov(logistic(parameters={"r": 1}, events=[{"at": 1, "set": {"u": "u*random()"}}]))


def test_the_command_gives_the_same_on_two_ranks_and_draws_it(cli, tmp_path):
    one = logistic(10, parameters={"r": 0.7}, landscape=fe.interval(10, cell_size=0.5))
    (tmp_path / "one.toml").write_text(one.to_toml())
    done = cli("lyapunov", tmp_path / "one.toml", "--json", "--out", tmp_path / "growth.png", ranks=2)
    assert json.loads(done.stdout)["exponent"] == pytest.approx(fe.lyapunov(one).exponent, rel=1e-4)
    assert (tmp_path / "growth.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("at", [4, 48, 100])
def test_a_newcomer_that_no_resident_acts_on_is_disturbed_too(at):
    species = {
        "native": {"diffusion": 1, "reaction": "native*(1 - native - 0.5*u)", "initial": 1},
        "u": {"diffusion": 1, "reaction": "0.05*u*(1 - u)"},
    }
    found = fe.lyapunov(scenario(species, 200, events=[{"at": at, "set": {"u": 1}}]))
    assert found.exponent == pytest.approx(-0.05, rel=1e-3)


def test_an_arrival_at_the_very_end_is_refused():
    species = {"native": {"reaction": "native*(1 - native)", "initial": 1}, "u": {"reaction": "u*(1 - u)"}}
    with pytest.raises(fe.InputError, match="too late to settle"):
        fe.lyapunov(scenario(species, 100, events=[{"at": 97, "set": {"u": 0.01}}]))


def test_an_empty_land_that_a_mainland_feeds():
    fed = {"diffusion": 1, "reaction": "-0.1*u", "boundary": {"left": {"value": 1}}}
    found = fe.lyapunov(scenario({"u": fed}, 200, fe.interval(10, cell_size=0.25)))
    assert found.exponent == pytest.approx(-0.1 - (math.pi / 20) ** 2, rel=1e-3)


def fast_and_slow(settings):
    species = {"u": {"reaction": "u*(1 - u)", "initial": 1}, "v": {"reaction": "0.1*v*(1 - v)", "initial": 1}}
    return scenario(species, 200, events=[{"at": at, "set": {"v": v}} for at, v in settings.items()])


@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({10: 0.5}, -0.1),
        ({5: 0, 10: 0.5}, -0.1),
        ({10: "min(v, 0.5)", 190: "1*v", 200: 0}, -0.1),
        ({100: 0}, -1),
        (dict.fromkeys(range(5, 200, 5), 0.5), -1),
    ],
)
def test_an_event_that_erases_a_disturbance(settings, exact):
    assert fe.lyapunov(fast_and_slow(settings)).exponent == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("settings", [{10: 0.5}, {10: 0, 20: 0.5}])
def test_a_restocked_population_is_disturbed_again(settings):
    events = [{"at": at, "set": {"u": u}} for at, u in settings.items()]
    found = fe.lyapunov(logistic(100, parameters={"r": 0.5}, initial={"u": 0.001}, events=events))
    assert found.exponent == pytest.approx(-0.5, rel=0.01)


def test_an_extinction_comes_first_and_gives_the_last_rate_of_decline():
    found = fe.lyapunov(scenario({"u": {"reaction": "u*(1 - u) - 0.26*u/(u + 0.01)", "initial": 1}}, 200))
    assert found.exponent == pytest.approx(1 - 0.26 / 0.01, rel=0.01)
    assert str(found).startswith("Every species had vanished")


@pytest.mark.parametrize(("loss", "events"), [("0.26*(u > 0)", []), ("0", [{"at": 10, "set": {"u": 0}}])])
def test_a_sudden_extinction_has_no_exponent(loss, events):
    u = {"reaction": f"u*(1 - u) - {loss}", "initial": 1e-6 if events else 1}
    with pytest.raises(fe.InputError, match="every species is gone"):
        fe.lyapunov(scenario({"u": u}, 200, events=events))


def test_a_cull_to_a_cap_is_as_a_cull_to_a_number():
    species = {
        name: {"reaction": f"{r}*{name}*(1 - {name})", "initial": 0.5} for name, r in (("u", 0.1), ("v", 1))
    }
    culls = [[{"at": at, "set": {"v": to}} for at in range(5, 100, 5)] for to in ("min(v, 0.3)", 0.3)]
    capped, fixed = (fe.lyapunov(scenario(species, 100, events=events)) for events in culls)
    assert capped.between == fixed.between == (25, 100)
    assert capped.exponent == pytest.approx(fixed.exponent, rel=1e-3)
