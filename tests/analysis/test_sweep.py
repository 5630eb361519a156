"""`sweep`, against known borders, ordinary runs, and itself after a stop."""

import csv
import json
import math
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_info, threadpool_limits

import fem_ecology as fe
from fem_ecology.analysis.studies import crew, design
from fem_ecology.cli.main import main

QUIET = {"jobs": 1, "progress": False}


def small(**changes):
    small = {"landscape.interval": 60, "landscape.cell_size": 0.5, "until": 12, "save_every": 1}
    return fe.Scenario.load("fisher").set(small | changes)


def table_of(folder):
    with (folder / "sweep.csv").open(newline="") as file:
        return [{k: v for k, v in row.items() if k != "step_seconds"} for row in csv.DictReader(file)]


def test_bisection_finds_the_least_growth_that_a_hostile_patch_allows(tmp_path):
    patch = {"landscape.interval": 2, "landscape.cell_size": 0.1, "species.u.boundary": {"all": {"value": 0}}}
    scenario = small(**patch, until=1000, save_every=100).set({"solver.tolerance": 1e-2})
    found = fe.sweep(scenario, {"r": [2, 3]}, tmp_path, bisect=6, **QUIET)
    ((below, above),) = [border["points"] for border in found.borders]
    assert found.borders[0]["regimes"][0] == "extinct"
    assert above["r"] - below["r"] == pytest.approx(1 / 64)
    assert (below["r"] + above["r"]) / 2 == pytest.approx((math.pi / 2) ** 2, rel=0.01)


def test_each_row_is_what_run_and_measure_give(tmp_path):
    ring = small(**{"landscape.periodic": ["x"], "species.u.initial": "box(30, 2)"})
    found = fe.sweep(ring, ["D=0.5,1", "landscape.cell_size=0.5,0.25"], tmp_path / "sweep", **QUIET)
    assert len(found.to_pandas()) == 4
    row = found.rows[-1]
    result = fe.run(ring.set({key: row[key] for key in ("D", "landscape.cell_size")}), tmp_path / "run")
    measured = fe.measure(result)
    assert (row["regime"], row["speed"], row["area"]) == (measured.regime, measured.speed, measured.area)
    assert row["total.u"] == pytest.approx(result.totals["u"].iloc[-1], rel=1e-12)


def grazed(save_every):
    """It rests below K = 3, and cycles above."""
    species = {
        "N": fe.Species(diffusion=1, reaction="N*(1 - N/K - P/(1 + N))", initial=1.2),
        "P": fe.Species(diffusion=1, reaction="P*(N/(1 + N) - 0.5)", initial=0.5),
    }
    pond = fe.interval(1, cell_size=0.5)
    return fe.Scenario(fe.Model(species, {"K": 2}), pond, until=400, save_every=save_every)


def test_a_cycle_is_told_from_rest_by_its_trough_and_crest(tmp_path):
    def rates(t, u):
        return u * [1 - u[0] / 4 - u[1] / (1 + u[0]), u[0] / (1 + u[0]) - 0.5]

    prey = solve_ivp(rates, (0, 400), [1.2, 0.5], rtol=1e-8, t_eval=np.linspace(300, 400, 999)).y[0]
    found = fe.sweep(grazed(1), ["K=2,4"], tmp_path, **QUIET)
    swings = [(row["trough"], row["crest"]) for row in found.rows]
    assert swings == [(None, None), pytest.approx((prey.min(), prey.max()), rel=0.01)]


def test_a_trough_that_passes_for_extinction_between_rare_frames_is_doubted(tmp_path):
    (row,) = fe.sweep(grazed(20), ["K=5"], tmp_path, **QUIET).rows
    assert row["regime"] != "extinct" or "may be a lull" in row["warnings"]


def test_each_run_gets_its_own_start(tmp_path):
    start = {"parameters.w": 1, "parameters.reach": "2*w", "species.u.initial": "K*box(0, reach)", "r": 0}
    table = fe.sweep(small(**start), {"K": [1, 3], "w": [1, 2], "D": [1, 2]}, tmp_path, **QUIET).to_pandas()
    assert table["total.u"].to_numpy() == pytest.approx(2 * table["K"] * table["w"])


def test_a_failed_run_is_a_row_that_says_why(tmp_path):
    vary = {"species.u.reaction": ["r*u*(1 - u/K)", "u^2", "-u"], "D": [1, -1]}
    fe.sweep(small(), vary, tmp_path, **QUIET)
    rows = table_of(tmp_path)
    assert [row["status"] for row in rows] == ["finished", "failed", "failed", "failed", "finished", "failed"]
    assert "negative" in rows[1]["error"] and "t = 1" in rows[2]["error"]
    assert rows[4]["species.u.reaction"] == "'-u"  # not a formula to a spreadsheet
    with pytest.raises(fe.SolverError, match="Every run failed"):
        fe.sweep(small(**{"species.u.reaction": "r*u^2"}), {"r": [1, 2]}, tmp_path / "none", **QUIET)


def test_seeds_and_samples(tmp_path):
    noisy = small(**{"species.u.initial": "0.01*random()", "until": 1})
    found = fe.sweep(
        noisy, {"r": "0.1:10:log", "D": "1:2"}, tmp_path, samples=4, seeds=2, **QUIET
    ).to_pandas()
    # Four Sobol points put one in each quarter of each range.
    assert sorted(np.floor(2 * np.log10(found["r"][found["seed"] == 0]))) == [-2, -1, 0, 1]
    assert sorted(np.floor(4 * found["D"][found["seed"] == 1])) == [4, 5, 6, 7]
    assert found["total.u"].nunique() == 8
    more = fe.sweep(noisy, {"r": "0.1:10:log", "D": "1:2"}, tmp_path, samples=5, seeds=2, **QUIET)
    assert (more.reused, len(more.rows)) == (8, 10)
    with pytest.raises(fe.InputError, match="differs from this one in its scenario"):
        fe.sweep(noisy.set({"K": 2}), {"r": "0.1:10:log", "D": "1:2"}, tmp_path, samples=5, seeds=2, **QUIET)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The arguments of a sweep, and its table from one undisturbed process."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "small.toml").write_text(small().to_toml())
    fe.sweep(small(), ["r=0.5:1.5:24"], folder, **QUIET)
    return ["sweep", folder / "small.toml", "--vary", "r=0.5:1.5:24"], table_of(folder)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_sweep_continues(whole, stop, tmp_path):
    words, expected = whole
    command = [sys.executable, "-m", "fem_ecology", *words, "--jobs", "1", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        journal = tmp_path / "runs.jsonl"
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 2):
            time.sleep(0.002)
        process.send_signal(stop)
        said = process.stderr.read()
    if stop == signal.SIGTERM:
        assert process.returncode == 128 + stop and "Repeat the command" in said
    with journal.open("a") as file:
        file.write('\n{"point": {"r": 1.5}, "outc')  # as a kill in mid-write leaves it
    assert 2 <= fe.sweep(words[1], words[3:], tmp_path, **QUIET).reused < 24
    assert table_of(tmp_path) == expected


def test_ranks_give_the_table_of_one_process(whole, cli, tmp_path):
    words, expected = whole
    done = cli(*words, "--out", tmp_path, "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    assert len(json.loads(done.stdout)["rows"]) == 24
    assert table_of(tmp_path) == expected


def test_a_worker_gives_the_same_rows_and_is_gone_afterwards(whole, tmp_path, monkeypatch):
    class Started(crew.ChildLink):
        """Is ready at once, so that the leader cannot finish alone."""

        def __init__(self):
            super().__init__()
            assert self.poll(120)

        def recv(self):
            heard.append(super().recv())
            return heard[-1]

    heard, before = [], psutil.Process().children()
    monkeypatch.setattr(crew, "ChildLink", Started)
    monkeypatch.setattr(crew, "_HIRE_AFTER", 0)
    fe.sweep(small(), whole[0][3:], tmp_path, jobs=2, progress=False)
    assert len(heard) > 1
    assert table_of(tmp_path) == whole[1]
    assert psutil.Process().children() == before


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:1:3", (0, 0.5, 1)),
        ("−0.3:0.3:3", (-0.3, 0, 0.3)),
        ("0.1:10:3:log", (0.1, 1, 10)),
        ("1, 2,5", (1, 2, 5)),
        ("explicit,implicit", ("explicit", "implicit")),
        ("box(0, 5),box(0, 9)", ("box(0, 5)", "box(0, 9)")),
        ("[1, 2],[3, 4]", ([1, 2], [3, 4])),
    ],
)
def test_values_as_typed(text, values):
    assert design.read_axes([f"key={text}"])[0].values == values


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ([], {}, "nothing to vary"),
        (["rr=1,2"], {}, "Did you mean 'r'"),
        (["size=1,2"], {}, "landscape.scale"),
        (["r=0:1"], {}, "--samples"),
        (["r=0:1:0.1"], {}, "not their spacing"),
        (["r=0,5,0,7"], {}, "decimals with a point"),
        (["r=1,2", "parameters.r=3"], {}, "twice"),
        (["r=0:1:2000", "D=0:1:2000"], {}, "limit"),
        (["r=1,2"], {"seeds": 3}, "nothing here is random"),
        (["solver.method=auto,imex"], {"bisect": 2}, "Vary a number"),
    ],
)
def test_mistakes(vary, options, message, tmp_path):
    with pytest.raises(fe.InputError, match=message):
        fe.sweep(small(), vary, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_study_has_one_thread_and_gives_the_others_back(monkeypatch):
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info()}

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(2):
        assert crew.lead(threads, jobs=1) == {1}
        assert threads() == {2}
        monkeypatch.setenv("OMP_NUM_THREADS", "2")
        assert crew.lead(threads, jobs=1) == {2}


def test_a_value_in_one_habitat_counts_whichever_key_comes_first(tmp_path):
    model = fe.Model({"u": fe.Species(initial="n")}, {"n": {"default": 1, "wood": 1}})
    landscape = fe.interval(10, cell_size=1, habitats={"wood": {"box": {"centre": [2], "half_widths": [2]}}})
    vary = {"n.wood": [2, 3], "n": [5]}
    found = fe.sweep(fe.Scenario(model, landscape, until=1), vary, tmp_path, jobs=1, progress=False)
    assert [row["total.u"] for row in found.rows] == pytest.approx([38, 42])


@pytest.mark.parametrize("threshold", [None, 0.5])
def test_unlike_thresholds_are_pointed_out(threshold, tmp_path):
    found = fe.sweep(small(), {"K": [1, 2]}, tmp_path, threshold=threshold, **QUIET)
    assert ("its own threshold, from 0.25 to 0.5." in str(found)) == (threshold is None)


def test_the_shading_of_a_bisected_map_follows_the_exact_border(tmp_path):
    """A hostile interval of length 5 keeps a population if r > D (π/5)²."""
    fish = fe.Species(diffusion="D", reaction="r*u*(1 - u)", initial=0.5, boundary={"all": {"value": 0}})
    patch = fe.Scenario(fe.Model({"u": fish}, {"D": 1, "r": 1}), fe.interval(5, cell_size=0.25), until=400)
    figure = fe.plot(fe.sweep(patch, {"r": "0.3:2:4", "D": "0.5:4:4"}, tmp_path, bisect=4, **QUIET))
    [axes], diffusions = figure.axes, np.linspace(1, 3.9, 30)
    grey = next(one for one in axes.collections if np.ptp(one.get_facecolor()[0, :3]) == 0)
    for margin, is_extinct in (-0.08, True), (0.08, False):
        places = np.c_[diffusions * (np.pi / 5) ** 2 + margin, diffusions]
        assert (grey.get_paths()[0].contains_points(axes.transLimits.transform(places)) == is_extinct).all()


def test_an_even_resident_occupies_the_whole_landscape_at_any_harvest(tmp_path):
    fish = fe.Species(diffusion=1, reaction="u*(1 - u) - h*u", initial=1)
    lake = fe.Scenario(fe.Model({"u": fish}, {"h": 0}), fe.interval(10, cell_size=1), until=30)
    found = fe.sweep(lake, {"h": [-0.1, 0, 0.1, 0.9, 2]}, tmp_path, **QUIET)
    assert [row["area"] for row in found.rows] == pytest.approx([10, 10, 10, 10, 0])


def test_a_resident_that_settles_below_the_threshold_everywhere_is_pointed_out(tmp_path):
    fish = fe.Species(diffusion=1, reaction="u*(1 - u)", initial="1 + (x < 3)")
    lake = fe.Scenario(fe.Model({"u": fish}), fe.interval(10, cell_size=0.25), until=30)
    [row] = fe.sweep(lake, {"until": [30]}, tmp_path, **QUIET).rows
    assert row["area"] == 0 and "It lives everywhere, at 1." in row["warnings"]


@pytest.mark.parametrize(
    ("fixed", "varied", "total"),
    [
        ("K.field=0.1", "K=2", 2 * 6 + 0.1 * 4),
        ("parameters.K.field=0.1", "K=2", 2 * 6 + 0.1 * 4),
        ("events.1.at=8", "events.1.set.u=0.1*u", 0.1 * (6 + 0.3 * 4 + 10)),
    ],
)
def test_a_set_key_and_a_varied_one_act_together_as_in_a_run(fixed, varied, total, tmp_path):
    field = fe.interval(10, cell_size=1, habitats={"field": {"interval": [2, 6]}})
    model = fe.Model({"u": fe.Species(reaction="0", initial="K")}, {"K": {"default": 1, "field": 0.3}})
    events = [{"at": 3, "set": {"u": "u"}}, {"at": 5, "set": {"u": "u + 1"}}] * fixed.startswith("events")
    path = tmp_path / "scenario.toml"
    path.write_text(fe.Scenario(model, field, until=10, events=events).to_toml())
    main(["sweep", str(path), "--set", fixed, "--vary", varied, "--jobs", "1", "--out", str(tmp_path / "o")])
    assert float(table_of(tmp_path / "o")[0]["total.u"]) == pytest.approx(total)


def test_long_values_that_begin_alike_get_different_labels(tmp_path):
    reactions = [f"r*u*(1 - u)*(1 + 0*u) - {loss}" for loss in ("0.1*u", "0.2*u^2")]
    figure = fe.plot(fe.sweep(small(), {"species.u.reaction": reactions}, tmp_path, **QUIET))
    first, second = (label.get_text() for label in figure.axes[-1].get_xticklabels())
    assert first.endswith("0.1*u") and second.endswith("0.2*u^2")


def test_further_files_extend_a_sweep_and_a_changed_one_is_refused(tmp_path):
    def save(name, rate):
        (tmp_path / name).write_text(f"t,r\n0,{rate}\n20,{rate}\n")

    def swept(*names):
        vary = {"r": [{"series": str(tmp_path / name)} for name in names]}
        return fe.sweep(growing, vary, tmp_path / "out", **QUIET)

    growing = small(**{"species.u.reaction": "r*u", "species.u.initial": 1, "until": 1})
    for rate, name in enumerate("abc"):
        save(name + ".csv", rate)
    swept("a.csv", "b.csv")
    more = swept("b.csv", "c.csv")
    assert more.reused == 1
    assert [row["max.u"] for row in more.rows] == pytest.approx(np.exp([1, 2]), rel=0.01)
    save("a.csv", 1)
    save("b.csv", 0)
    with pytest.raises(fe.InputError, match="differs from this one in its input files"):
        swept("a.csv", "c.csv")


@pytest.mark.parametrize("key", ["r", "species.u.diffusion"])
def test_numbers_do_not_replace_a_table_by_habitat(key, tmp_path):
    scenario = small(**{"landscape.habitats.wood.interval": [0, 9]}).set({key: {"default": 1, "wood": 2}})
    with pytest.raises(fe.InputError, match=f"as in {key}.default"):
        fe.sweep(scenario, {key: [1, 2]}, tmp_path, **QUIET)
    assert len(fe.sweep(scenario, {f"{key}.wood": [1, 2]}, tmp_path, **QUIET).rows) == 2
