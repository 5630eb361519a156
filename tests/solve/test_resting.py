"""Skipping what rests gives the answer of the plain path."""

import json
import signal

import numpy as np
import pytest

import fem_ecology as fe
from benchmarks.problems import INVASION
from benchmarks.runs import scenario_file, scenario_of
from fem_ecology.solve.integrator import Integrator
from fem_ecology.start import started
from tests.solve.test_stepping import final, single


def both(scenario):
    (skipped, integrator), (plain, _) = (
        final(scenario),
        final(scenario.set({"solver.skip_resting": False})),
    )
    return skipped, plain, integrator.figures()["awake_share"]


@pytest.mark.parametrize(
    "start", ["exp(-x/5)", "exp(-(x/6)^2)", "1e-20 + box(0, 5)", "1e-7 + box(0, 5)", "exp(-9*x)"]
)
def test_the_tail_of_a_slow_follower_is_kept(start):
    pest = fe.Species(diffusion=4, reaction="4*N*(1 - N)*(N - 0.1) - N*P", initial="box(0, 10)")
    enemy = fe.Species(diffusion=0.03, reaction="3*N*P - 0.5*P - 10*P^2", initial=f"0.01*({start})")
    scenario = fe.Scenario(fe.Model({"N": pest, "P": enemy}), fe.interval(400, cell_size=0.1), until=100)
    skipped, plain, _ = both(scenario)
    assert skipped == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(("start", "diffusion"), [("exp(-x/2)", 0.03), ("box(0, 10)", 0.3), ("1", 0)])
def test_the_tail_of_a_follower_with_stages_is_kept(start, diffusion):
    species = {
        "N": fe.Species(diffusion=4, reaction="4*N*(1 - N)*(N - 0.1) - N*P", initial="box(0, 10)"),
        "J": fe.Species(diffusion=diffusion, reaction="4*N*P - 2.5*J"),
        "P": fe.Species(diffusion=diffusion, reaction="2*J - P - 10*P^2", initial=f"0.01*{start}"),
    }
    skipped, plain, _ = both(fe.Scenario(fe.Model(species), fe.interval(400, cell_size=0.2), until=100))
    assert skipped == pytest.approx(plain, abs=1e-6)


def test_a_start_with_steep_tails_is_still_skipped(tmp_path):
    table = scenario_of(INVASION, 1.0) | {"until": 2}
    skipped, plain, awake = both(fe.Scenario.load(scenario_file(table, tmp_path)))
    assert skipped == pytest.approx(plain, abs=1e-9)
    assert awake < 0.6


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        ("mutualism", {"u1": "5*disc(9, 9, 6)", "u2": "5*disc(9, 9, 6)", "v": "3*disc(9, 9, 2)"}),
        ("two_prey", {"u1": "disc(9, 9, 6)", "u2": 1, "v": "0.5*disc(9, 9, 4)"}),
    ],
)
def test_skipping_a_stable_state_changes_nothing(model, initial):
    skipped, plain, awake = both(
        fe.Scenario(model, fe.rectangle(120, 120, cell_size=1), initial=initial, until=15)
    )
    assert awake < 0.5
    assert np.abs(skipped - plain).max() < 1e-10


@pytest.mark.parametrize("until", [90, 150])
def test_nothing_ahead_of_a_pulled_front_is_skipped(until):
    scenario = single(
        fe.interval(400, cell_size=0.25), until, diffusion=1, reaction="u*(1 - u)", initial="box(0, 5)"
    )
    skipped, plain, awake = both(scenario)
    assert (awake == 1) == (until == 90)  # later, most of the land rests behind the front
    assert skipped == pytest.approx(plain, rel=1e-9, abs=0)


def test_a_far_good_patch_is_reached_through_a_hostile_matrix():
    reaction = "where(x > 90, 1, -1)*u - u^2"
    skipped, plain, _ = both(
        single(fe.interval(100, cell_size=0.25), 160, diffusion=1, reaction=reaction, initial="box(0, 2)")
    )
    assert skipped[0, -1] == pytest.approx(plain[0, -1], abs=1e-9)
    assert plain[0, -1] > 0.9


def test_a_far_predator_reaches_its_prey():
    species = {
        "N": fe.Species(diffusion=0.01, reaction="N*(N - 0.5)*(1 - N) - N*P", initial="box(0, 10)"),
        "P": fe.Species(diffusion=1, reaction="5*N*P - P", initial="box(150, 2)"),
    }
    skipped, plain, _ = both(fe.Scenario(fe.Model(species), fe.interval(160, cell_size=0.5), until=70))
    assert plain[1, 0] > 1e-20
    assert skipped[1, 0] == pytest.approx(plain[1, 0], rel=1e-6)


def slow_host(**keys):
    """The stand becomes good enough for its enemy at t = 34, long after skipping has begun."""
    species = {
        "N": fe.Species(diffusion=0.01, reaction="0.2*N*(1 - N)*(N - 0.1) - N*P", initial="0.2*box(100, 10)"),
        "P": fe.Species(diffusion=1, reaction="3*N*P - 1.5*P - P^2", initial="box(0, 5)"),
    }
    return fe.Scenario(fe.Model(species), fe.interval(400, cell_size=0.2), **{"until": 120} | keys)


OUTBREAK = 5.328  # its total of P, by Runge-Kutta steps of finite differences on the same nodes


def test_a_run_goes_back_for_a_tail_that_comes_to_matter():
    integrator, times = started(slow_host()), []
    for _ in integrator.steps(120):
        times.append(integrator.t)
    assert (np.diff(times) > 0).all()
    assert 30 < integrator.record.reached < 40
    assert integrator.space.integrals(integrator.state)[1] == pytest.approx(OUTBREAK, rel=1e-3)


def test_checkpoints_before_and_while_it_catches_up_go_on_alike():
    integrator, snapshots = started(scenario := slow_host()), {}
    for _ in integrator.steps(120, in_bursts=True):
        record, rows = integrator.snapshot()
        stage = len(rows), record["redone"] < record["t"]
        snapshots[stage] = json.loads(json.dumps(record)), rows.copy()
    assert len(snapshots) == 4  # asleep, about to go back, catching up, and past
    for snapshot in snapshots.values():
        resumed = Integrator(scenario, integrator.space).restore(*snapshot)
        assert np.array_equal(resumed.advance(120), integrator.state)


def test_a_run_stopped_while_it_catches_up_keeps_its_frames(tmp_path, monkeypatch):
    def stop_when_behind(self, *args):
        step(self, *args)
        if 5 < self.record.t < self.record.reached:
            signal.raise_signal(signal.SIGINT)

    step, whole = Integrator._step, fe.run(slow_host(save_every=10), tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Integrator, "_step", stop_when_behind)
        fe.run(slow_host(save_every=10), tmp_path / "parts")
    assert fe.open(tmp_path / "parts").times.tolist() == [0, 10, 20, 30]
    assert fe.resume(tmp_path / "parts").totals.equals(whole.totals)
    assert whole.history("P")[0, -1] == pytest.approx(OUTBREAK, rel=1e-3)


def test_the_tail_of_a_stage_that_only_feeds_a_follower_is_kept():
    species = {
        "N": fe.Species(diffusion=4, reaction="4*N*(1 - N)*(N - 0.1) - N*P", initial="box(0, 10)"),
        "Z": fe.Species(reaction="-0.2*Z", initial="0.01*exp(-(x/20)^2)"),
        "P": fe.Species(diffusion=0.03, reaction="0.2*Z + 3*N*P - 0.5*P - 10*P^2"),
    }
    skipped, plain, _ = both(fe.Scenario(fe.Model(species), fe.interval(400, cell_size=0.1), until=100))
    assert skipped == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("skips", [True, False])
def test_a_start_from_cut_tails_is_warned_of(skips, tmp_path):
    first = fe.run(slow_host(until=20, solver={"skip_resting": skips}), tmp_path / "first")
    second = fe.run(slow_host(until=100, start=first), tmp_path / "second")
    assert ("far tail of N, P" in "".join(second.info["warnings"])) == skips
    assert ("far tail" in "".join(fe.check(second.scenario).warnings)) == skips
    swept = fe.sweep(
        second.scenario.set({"until": 1}),
        {"species.P.diffusion": [1]},
        tmp_path / "swept",
        species="P",
        jobs=1,
    )
    assert ("far tail" in str(swept.rows[0]["warnings"])) == skips
    assert skips or second.history("P")[0, -1] == pytest.approx(OUTBREAK, rel=1e-3)


@pytest.mark.parametrize(
    "enemies",
    [
        {"P": fe.Species(diffusion=1, reaction="3*N*P - 1.5*P - P^2", initial="box(0, 5)")},
        {
            "Z": fe.Species(diffusion=1, reaction="-1.5*Z", initial="box(0, 5)"),
            "P": fe.Species(diffusion=1, reaction="N*Z + 3*N*P - 1.5*P - P^2"),
        },
    ],
    ids=["itself", "by its spores"],
)
def test_a_tail_that_outlasts_its_source_in_a_refuge_is_kept(enemies):
    host = fe.Species(diffusion=0.01, reaction="0.08*N*(1 - N)*(N - 0.1) - N*P", initial="0.2*box(100, 10)")
    scenario = fe.Scenario(fe.Model({"N": host} | enemies), fe.interval(400, cell_size=0.2), until=200)
    skipped, plain, _ = both(scenario)
    assert plain[-1].max() > 0.01
    assert skipped == pytest.approx(plain, abs=1e-4)
