"""A run that is stopped and resumed equals one that never was. test_faults.py stops real processes."""

import json
import shutil
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import fem_ecology as fe
from fem_ecology import parallel
from fem_ecology.errors import Interrupted
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.results import folder, inputs
from fem_ecology.results.checkpoint import read_checkpoint, write_checkpoint
from fem_ecology.solve.integrator import Integrator


@fe.model
def hunt(u, v, *, r=1.0, d=0.3):
    return {
        u: fe.Species(diffusion=1, reaction=r * u * (1 - u - v), initial="random()"),
        v: fe.Species(diffusion=0.5, reaction=v * (u - d), initial="0.1*x"),
    }


EVENTS = [
    {"at": 0, "set": {"v": "2*v"}},
    {"at": 0.5, "set": {"u": "u*random()", "d": "2*d"}},
    {"at": 1.2, "set": {"v": "v + 0.1"}},
]


def hunting(method="explicit", **keys):
    landscape = fe.rectangle(8, 5, cell_size=0.5)
    keys = {"until": 2, "save_every": 0.5, "events": EVENTS, "parameters": {"r": "1 + sin(3*t)/2"}} | keys
    return fe.Scenario(hunt, landscape, solver={"method": method}, **keys)


def one_species(reaction, initial, landscape, until, **keys):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction=reaction, initial=initial)})
    return fe.Scenario(model, landscape, until=until, save_every=until / 4, **keys)


CASES = {
    "explicit": hunting(),
    "imex": hunting("imex"),
    "implicit": hunting("implicit"),
    "assembled": hunting(until=0.6).set({"species.v.diffusion": "0.1 + u*v"}),
    "stabilised": one_species("u*(1 - u)", "box(1, 1)", fe.interval(10, cell_size=0.02), 2),
    "asleep": one_species("u*(1 - u)*(u - 0.2)", "box(5, 5)", fe.interval(400, cell_size=0.5), 20),
    "turning implicit": one_species("1e7*(1 + sin(t)/2 - u)", 1, fe.interval(4, cell_size=0.5), 1),
    "turning from a crawl": hunting("auto", events=[]).set(
        {"species.u.reaction": "1e6*(1 + t - u*v)", "species.v.reaction": "1e6*v*(u - 1)"}
        | {"species.u.initial": 1, "species.v.initial": 1}
    ),
}


@contextmanager
def signalled(when, number=signal.SIGTERM):
    """Send this process a signal in the first step after which `when(record)` holds."""
    plain, sent = Integrator._step, []

    def step(self, stop, _in_bursts):
        plain(self, stop, False)  # so that it also stops where a run that is left alone would not pause
        if when(self.record) and not sent:
            sent.append(signal.raise_signal(number))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted) as caught:
        patch.setattr(Integrator, "_step", step)
        patch.setattr(Integrator, "steps_are_quick", False)
        yield
    assert caught.value.signal == number


def stopped(scenario, out, t=0.7):
    with signalled(lambda record: record.t >= t):
        fe.run(scenario, out)
    return fe.open(out)


def assert_same(result, expected):
    assert result.status == "finished"
    assert (result.path / "totals.csv").read_text() == (expected.path / "totals.csv").read_text()
    assert (result.path / "solution.xdmf").read_text() == (expected.path / "solution.xdmf").read_text()
    assert len(folder.frame_files(result.path)) == len(expected.times)
    assert result.to_xarray().equals(expected.to_xarray())
    for count in ("steps", "rejected_steps", "events_fired", "method"):
        assert result.info[count] == expected.info[count]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fe.run(hunting(), tmp_path_factory.mktemp("whole"))


@pytest.mark.parametrize("name", CASES)
def test_stopping_again_and_again_changes_no_bit(name, tmp_path):
    scenario, out = CASES[name], tmp_path / "out"
    expected = fe.run(scenario, tmp_path / "whole")
    quarter = scenario.save_every
    with signalled(lambda record: record.steps == 1, signal.SIGINT):
        fe.run(scenario, out)
    with signalled(lambda record: record.t == quarter, signal.SIGUSR1):  # on a frame, and on an event
        fe.resume(out)
    with signalled(lambda record: record.t > 0.9 * scenario.until):
        fe.resume(out)
    assert fe.open(out).status == "interrupted"
    own = read_checkpoint(out).state["own"]
    assert_same(fe.resume(out), expected)
    assert expected.info["events_fired"] == sum(event.at <= scenario.until for event in scenario.events)
    assert bool(own.get("rest")) == (name == "asleep")
    assert name != "stabilised" or own["chebyshev"]
    assert not name.startswith("turning") or expected.info["method"] == "implicit"


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
def test_a_finished_run_is_extended_by_the_events_still_to_come(method, tmp_path):
    short = fe.run(hunting(method, until=0.5), tmp_path / "out")
    assert fe.resume(short).info == short.info
    extended = fe.resume(short, until=2)
    assert_same(extended, fe.run(hunting(method), tmp_path / "whole"))
    assert extended.scenario.until == extended.info["until"] == 2


def test_an_extended_run_keeps_its_spacing_and_cannot_go_back(tmp_path):
    fe.run(hunting(until=0.2, save_every=None), tmp_path)
    assert fe.resume(tmp_path, until=0.5).times == pytest.approx(np.arange(51) / 100)
    with pytest.raises(fe.InputError, match="already reached t = 0.5"):
        fe.resume(tmp_path, until=0.4)


def test_a_run_ended_at_its_checkpoint_saves_that_state(tmp_path):
    t = stopped(hunting(), tmp_path).info["t"]
    assert list(fe.resume(tmp_path, until=t).times) == [0, 0.5, t]


@pytest.mark.parametrize("name", ["explicit", "implicit", "asleep"])
def test_other_ranks_go_on_to_the_same_answer(name, cli, tmp_path):
    scenario = CASES[name]
    expected = fe.run(scenario, tmp_path / "whole")
    stopped(scenario, tmp_path / "out", 0.3 * scenario.until)
    done = cli("resume", tmp_path / "out", "--until", 0.75 * scenario.until, "--json", ranks=2)
    assert json.loads(done.stdout)["ranks"] == 2, done.stderr
    result = fe.resume(tmp_path / "out", until=scenario.until)
    assert list(result.times) == list(expected.times)
    assert abs(result.to_xarray() - expected.to_xarray()).to_array().max() < 1e-8


def test_a_moved_folder_needs_none_of_the_original_inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_WHOLE_RASTER_BYTES", 0)
    home = tmp_path / "Mes données"
    home.mkdir()
    axes = {"y": np.arange(-30, 30, 0.13), "x": np.arange(-30, 30, 0.17)}
    noise = np.random.default_rng(0).random([len(axis) for axis in axes.values()])
    xr.DataArray(noise, axes, name="r").to_netcdf(home / "r.nc")
    (home / "d.csv").write_text("t;d\n0;0,1\n2;0,5\n")
    parameters = {"r": {"raster": home / "r.nc"}, "d": {"series": home / "d.csv"}}
    earlier = fe.run(hunting(until=0.5), home / "earlier")
    scenario = hunting(parameters=parameters, events=[], start=earlier)
    expected = fe.run(scenario, tmp_path / "whole")
    moved = shutil.move(stopped(scenario, home / "out").path, tmp_path / "ailleurs à côté")
    shutil.rmtree(home)
    assert_same(fe.resume(moved), expected)
    shutil.rmtree(moved / "checkpoints")
    folder.write_info(moved, fe.open(moved).info | {"status": "running"})
    assert_same(fe.resume(moved), expected)


def test_a_kill_between_any_two_files_of_an_overwrite_leaves_a_true_folder(whole, tmp_path, monkeypatch):
    """Each change to a folder is a rename or a removal, so this tries every state that a kill can leave."""
    out, new, states = tmp_path / "out", hunting(until=0.5, seed=1), []
    expected = fe.run(new, tmp_path / "new")
    shutil.copytree(whole.path, out)

    def copying(change):
        def changed(path, *args, **keys):
            if path.is_relative_to(out) and path.exists():
                states.append(shutil.copytree(out, tmp_path / str(len(states))))
            return change(path, *args, **keys)

        return changed

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(type(out), name, copying(getattr(type(out), name)))
        fe.run(new, out, overwrite=True)
    assert len(states) > 30
    assert_same(fe.open(states[0]), whole)
    for state in states[1:]:
        assert fe.open(state).status == "interrupted"
        if folder.is_set_up(fe.open(state).info):
            assert_same(fe.resume(state), expected)
        else:
            with pytest.raises(fe.InputError, match="Start it again"):
                fe.resume(state)
            assert_same(fe.run(new, state), expected)


def test_a_signal_in_the_last_step_still_stops_the_script(tmp_path, monkeypatch):
    monkeypatch.setattr(Integrator, "warnings", lambda self: (self.t == 2 and signal.raise_signal(15)) or ())
    with pytest.raises(Interrupted):
        fe.run(hunting(), tmp_path)
    assert fe.open(tmp_path).status == "finished"


def test_a_second_ctrl_c_does_not_wait(monkeypatch):
    monkeypatch.setattr(parallel, "_ECHO", 0.5)
    with parallel.noting_signals() as signals:
        signal.raise_signal(signal.SIGINT)
        assert signals == [signal.SIGINT]
        time.sleep(0.6)
        with pytest.raises(Interrupted):
            signal.raise_signal(signal.SIGINT)


def edit(out, old, new):
    (out / "scenario.toml").write_text((out / "scenario.toml").read_text().replace(old, new))


def forge(out, rows=None, **changes):
    saved = read_checkpoint(out)
    values = saved.read(np.arange(saved.nodes))[:rows]
    write_checkpoint(out, saved.state | changes, [(0, values)], saved.nodes, saved.frames)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda out: edit(out, "d = 0.3", "d = 0.4"), "was edited"),
        (lambda out: edit(out, "at = 0.5", "at = 1"), "was edited"),
        (lambda out: (out / "data/frames.h5").unlink(), "lists 0 of 2 frames"),
        (lambda out: (out / "data/frame_000001.h5").unlink(), "frame_000001.h5 is missing"),
        (lambda out: forge(out, rows=1), "another run"),
        (lambda out: forge(out, own={"call": "print"}), "latest.bin is damaged"),
        (lambda out: forge(out, dt="soon"), "latest.bin is damaged"),
        (lambda out: forge(out, method="shell"), "latest.bin is damaged"),
    ],
)
def test_what_would_mix_two_runs_is_refused_and_nothing_is_touched(harm, message, tmp_path):
    harm(stopped(hunting(), tmp_path).path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    with pytest.raises(fe.InputError, match=message):
        fe.resume(tmp_path)
    assert {file: file.read_bytes() for file in before} == before


def test_the_end_and_comments_may_be_edited(whole, tmp_path):
    edit(fe.run(hunting(until=1), tmp_path).path, "until = 1\n", "# longer\r\nuntil = 2\r\n")
    assert_same(fe.resume(tmp_path), whole)


def test_a_finished_run_without_its_checkpoint_is_not_thrown_away(whole, tmp_path):
    out = shutil.copytree(whole.path, tmp_path / "out", ignore=shutil.ignore_patterns("checkpoints"))
    with pytest.raises(fe.InputError, match="no intact checkpoint.*start = "):
        fe.resume(out, until=3)
    assert_same(fe.open(out), whole)


def test_a_run_goes_on_with_its_own_mesh_when_the_mesher_has_changed(tmp_path, monkeypatch):
    wood = {"wood": {"disc": {"centre": [3, 2], "radius": 1.5}}}
    landscape = fe.rectangle(8, 5, cell_size=0.5, habitats=wood, periodic=["y"])
    sides = {"left": {"value": 1}, "right": {"loss": 2}}
    species = fe.Species(diffusion={"default": 1, "wood": 0.2}, reaction="-u", boundary=sides)
    scenario = fe.Scenario(fe.Model({"u": species}), landscape, until=2, save_every=1)
    whole = fe.run(scenario, tmp_path / "whole")
    fe.run(scenario.set({"until": 1}), tmp_path / "part")
    other = build_mesh(fe.rectangle(8, 5, cell_size=0.4))
    monkeypatch.setattr("fem_ecology.fem.space.build_mesh", lambda _: other)
    assert np.array_equal(fe.resume(tmp_path / "part", until=2).field("u"), whole.field("u"))
