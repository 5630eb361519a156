import pytest

import fem_ecology as fe
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.scenario.files import MAX_BYTES, load

OWN = '[species.u]\ndiffusion = 1\nreaction = "u*(1 - u)"\n'
NAMED = 'model = "mutualism"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load(tmp_path / "s.toml")

    return read


def test_a_named_model_takes_the_catalogue_and_what_the_file_gives(read):
    model = read(
        NAMED
        + '[parameters]\ndelta = 0.5\nk = 3\n[species.v]\ndiffusion = "k"\n[species.w]\nreaction = "v - w"'
    ).model
    assert model.constants == {**CATALOGUE["mutualism"].constants, "delta": 0.5, "k": 3}
    assert str(model.species["v"].diffusion) == "k"
    assert model.species["v"].reaction == CATALOGUE["mutualism"].species["v"].reaction
    assert [*model.species] == ["u1", "u2", "v", "w"]


def test_a_file_pasted_from_a_paper_into_notepad(read):
    pasted = '[parameters]\r\nδ\u00a0= −0.5\r\n[species.é]\r\nreaction = "δ × é²"\r\n'
    clean = '[parameters]\n"δ" = -0.5\n[species."é"]\nreaction = "δ*é^2"\n'
    assert read(pasted, "utf-16") == read(clean)


def test_a_model_alone_is_a_scenario_but_cannot_run(read):
    scenario = read(NAMED)
    with pytest.raises(fe.InputError, match=r"s.toml: landscape: .*Add \[landscape\]"):
        scenario.require_landscape()
    with pytest.raises(fe.InputError, match="s.toml: until: "):
        scenario.save_times()


MISTAKES = [
    ("", "there is no model"),
    ("format = 2\nnovelty = 1\n" + NAMED, "format: .*newer.*Upgrade"),
    ("format = true\n" + NAMED, "format: expected a number"),
    ('model = "mutalism"', "model: .*Did you mean 'mutualism'"),
    ("model = 3", "model: expected a name"),
    (NAMED + "untill = 5", "Did you mean 'until'"),
    (NAMED + "until = nan", "until: .*finite"),
    (NAMED + "until = true", "until: expected a number"),
    (NAMED + 'until = "5"', "until: .*without quotes"),
    (NAMED + "until = -1", "until: .*0 or more"),
    (NAMED + "until = 1e9\nsave_every = 1", "save_every: .*limit"),
    (NAMED + "save_every = 0", "save_every: .*above 0"),
    (NAMED + "seed = 1.5", "seed: .*whole"),
    (NAMED + "[parameters]\ndetla = 1", "parameters.detla: .*Did you mean 'delta'"),
    (NAMED + "[parameters]\ndelta = true", "parameters.delta: expected a number"),
    (NAMED + '[parameters]\ndelta = "e"\ne = "delta"', "define each other"),
    (NAMED + '[parameters]\ndelta = { raster = "https://example.invalid/a.tif" }', "not a local path"),
    (NAMED + '[parameters]\ndelta = { series = "data\\temp.csv" }', "Write / between folders"),
    (NAMED + "[species.U1]\ninitial = 1", "species.U1: .*Did you mean 'u1'"),
    (NAMED + "[species.u1]\nintial = 1", "species.u1: .*Did you mean 'initial'"),
    (NAMED + "[solver]\nmethod = 'implict'", "solver.method: .*Did you mean 'implicit'"),
    (NAMED + "[solver]\ntolerance = 0", "solver.tolerance: "),
    (NAMED + "[solver]\ntol = 0.1", "solver: unknown key 'tol'"),
    (NAMED + "[landscape]\ninterval = 5\ncellsize = 1", "landscape: .*Did you mean 'cell_size'"),
    (NAMED + "[events]\nat = 1", r"\[\[events\]\]"),
    (NAMED + "[[events]]\nat = 1\nset = { V = 1 }", "events.1: set: .*Did you mean 'v'"),
    (NAMED + "[[events]]\nat = 1\nset = { v = -1 }", "events.1: set.v: .*negative"),
    (NAMED + "[[events]]\nat = 1\nset = { eps1 = -1 }", "event at t = 1: species.u2.diffusion: .*negative"),
    (NAMED + "start = { t = 1 }", "start: name the folder"),
    ("[species.u1]\ninitial = 1", "species.u1: it has no equation"),
    (OWN + "until = 5", "species.u.until: .*Move it above"),
    (OWN + "[parameters]\nseed = 5", "parameters.seed: .*Move it above"),
    (OWN + 'initial = "2x"', r"species.u: initial: .*2\*x"),
    (OWN + "initial = 0,5", "line 4.*decimals with a point"),
    (OWN + "initial = “x”", "line 4.*curly quotes"),
    (OWN + "initial = 2*x", "line 4.*Put quotes"),
    (OWN + "diffusion = 2\n", "line 4.*given twice"),
    ("a = " + "[" * 5000 + "]" * 5000, "nested"),
    ("a." * 100_000 + "a = 1", "nested"),
    ("until = " + "9" * 5000, "digits"),
    ("until = 0x" + "f" * 5000, "digits"),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_names_the_file_the_key_and_the_fix(read, text, message):
    with pytest.raises(fe.InputError, match=f"s.toml: .*{message}"):
        read(text)


def test_an_oversize_file_is_refused(read):
    with pytest.raises(fe.InputError, match="limit"):
        read(NAMED + "#" * MAX_BYTES)


def test_a_name_is_a_file_first_then_a_shipped_scenario_then_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("fisher", "out"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "scenario.toml").write_text(NAMED)
    (tmp_path / "allee").write_text(NAMED)
    assert [load(name).model.name for name in ("allee", "fisher", "out")] == ["mutualism", "", "mutualism"]
    with pytest.raises(fe.InputError, match="Did you mean 'rabies'"):
        load("rabis")


@pytest.mark.parametrize(
    "text",
    [
        '[parameters]\ndelta = { series = "../outside.csv" }',
        '[parameters]\ndelta = { raster = "link.csv" }',
        '[landscape]\nmesh = "../outside.csv"',
        '[landscape]\noutline = "coast.shp"\ncell_size = 1',
        'start = { run = ".." }',
    ],
)
def test_a_run_folder_cannot_reach_outside_itself(tmp_path, text):
    run, outside = tmp_path / "run", tmp_path / "outside.csv"
    run.mkdir()
    outside.write_text("t,m\n0,1\n")
    (run / "coast.shp").touch()
    for link in ("link.csv", "coast.dbf"):
        (run / link).symlink_to(outside)
    (run / "scenario.toml").write_text(NAMED + text)
    assert load(run / "scenario.toml").model.name == "mutualism"
    with pytest.raises(fe.InputError, match="leads outside"):
        load(run)


def test_petsc_options_that_tune_a_method_are_kept():
    given = {"-ksp_type": "cg", "sub_pc_factor_levels": 2, "snes_rtol": 1e-9, "snes_monitor": True}
    kept = {"ksp_type": "cg", "sub_pc_factor_levels": 2, "snes_rtol": 1e-9, "snes_monitor": ""}
    assert fe.Scenario("plankton", solver={"petsc": given}).solver.petsc == kept


@pytest.mark.parametrize(
    "option",
    [
        {"dll_append": "library"},
        {"options_file": "more"},
        {"on_error_attach_debugger": True},
        {"ts_python_type": "module.Class"},
        {"ts_type": "python"},
        {"sub_pc_type": "hpddm"},
        {"ksp_view": "binary:file"},
        {"ksp_monitor": "socket"},
        {"ksp_type": "cg -info file"},
        {"ksp_type": "-info"},
        {"ksp_rtol": [1]},
    ],
)
def test_other_petsc_options_are_refused(option):
    with pytest.raises(fe.InputError, match=f"solver.petsc: {next(iter(option))}: "):
        fe.Scenario("plankton", solver={"petsc": option})
