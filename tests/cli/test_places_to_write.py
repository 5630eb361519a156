"""Every function that takes `out` treats it alike."""

import pytest

import fem_ecology as fe
from fem_ecology import cache

LOGISTIC = fe.Model({"u": fe.Species(diffusion=1, reaction="r*u*(1 - u)", initial=0.5)}, {"r": 1})
SCENARIO = fe.Scenario(LOGISTIC, fe.interval(4, cell_size=1), until=1)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_ECOLOGY_CACHE", str(cache.folder("meshes").parent))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("work", "file"),
    [
        (lambda **where: fe.run(SCENARIO, **where), "totals.csv"),
        (lambda **where: fe.patches(SCENARIO, **where), "patches.csv"),
        (lambda **where: fe.persist(SCENARIO, **where), "map.csv"),
        (lambda **where: fe.steady(SCENARIO, **where), "eigenvalues.csv"),
    ],
)
def test_a_folder_may_start_with_a_tilde_and_is_not_replaced_unasked(home, work, file):
    work(out="~/answer")
    assert (home / "answer" / file).is_file() and not (home / "~").exists()
    with pytest.raises(fe.InputError, match="--overwrite"):
        work(out="~/answer")


def test_an_input_may_start_with_a_tilde(home):
    (home / "links.csv").write_text("from,to\n1,2\n")
    (home / "plot.geojson").write_text("{}")
    assert len(fe.patches(SCENARIO, links="~/links.csv", exchange=1).final["u"]) == 2
    assert fe.outline("~/plot.geojson", cell_size=1).path == home / "plot.geojson"
