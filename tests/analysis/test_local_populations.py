"""Steady states in which a species fares differently on separate pieces of ground."""

import json

import pytest
from pytest import approx

import fem_ecology as fe
from benchmarks.exact.case import one_species


@pytest.fixture
def on_islands(tmp_path):
    """Two squares of area 4, on either side of x = 3."""
    squares = [[[[x, 0], [x + 2, 0], [x + 2, 2], [x, 2], [x, 0]]] for x in (0, 4)]
    shape = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "MultiPolygon", "coordinates": squares},
    }
    (tmp_path / "two.geojson").write_text(json.dumps(shape))
    islands = fe.outline(tmp_path / "two.geojson", crs="none", cell_size=0.5)

    def scenario(**species):
        each = {name: fe.Species(diffusion=1, reaction=f, initial=u) for name, (f, u) in species.items()}
        return fe.Scenario(fe.Model(each), islands)

    return scenario


def test_a_predator_stays_on_the_island_of_its_release(on_islands):
    species = {"N": ("N*(1 - N/50 - P)", 1), "P": ("P*(N - 0.5)", "0.1*(x < 3)")}
    found = fe.steady(on_islands(**species))
    assert found.totals == approx({"N": 4 * (0.5 + 50), "P": 4 * 0.99})
    assert not found.fields["P"][found.mesh.points[:, 0] > 3].any()
    assert fe.persist(on_islands(**species, R=("R*(0.1*N - 1)", 0)), "R").growth_rate == approx(4)


@pytest.mark.parametrize("start", ["1e-3*(x < 3)", "1e-3*disc(1, 1, 0.5)"])
def test_a_disease_returns_from_a_deep_trough_on_its_own_island(start, on_islands):
    found = fe.steady(on_islands(S=("0.02*(1 - S) - 100*S*I", 1), I=("I*(100*S - 50)", start)))
    assert found.totals == approx({"S": 4 * (0.5 + 1), "I": 4 * 0.02 * 0.5 / 50})


@pytest.mark.parametrize("few", [1e-2, 1e-40])
def test_a_small_population_beside_a_large_one_grows_up_or_is_pointed_out(few, on_islands):
    found = fe.steady(on_islands(F=("0.02*F*(1 - F)", f"where(x < 3, {few}, 1)"), B=("B*(2*F - 1 - B)", 0.5)))
    is_told = not found.stable and "all but absent" in "".join(found.warnings)
    assert (found.totals == approx({"F": 8, "B": 8}), is_told) == (few > 1e-9, few < 1e-9)


def test_a_lost_species_is_not_lifted_over_its_allee_threshold(on_islands):
    bird = "B*(where(x < 3, 1.5, 0.97)*F - 1 + 2*B - B^2)", "where(x < 3, 0.15, 0.0003)"
    found = fe.steady(on_islands(F=("0.001*F*(1 - F)", 0.001), B=bird))
    assert (found.totals["B"], found.stable) == (approx(4 * (1 + 1.5**0.5)), True)


@pytest.mark.parametrize("gap", [20, 100])
def test_a_reserve_beyond_bad_ground_is_filled_like_its_twin(gap):
    line, reaction = fe.interval(20 + gap, cell_size=0.25), f"u*(where(10 < x < {10 + gap}, -1, 1) - u)"
    found = fe.steady(one_species(line, diffusion=1, reaction=reaction, initial="x < 10"))
    assert found.stable
    assert found.fields["u"] == approx(found.fields["u"][::-1], abs=1e-8)


def test_each_answer_keeps_the_warnings_that_it_printed(capsys):
    species = fe.Species(diffusion=1, reaction="u*(r - u)", initial=1)
    cull = [{"at": 1, "set": {"u": "u/2"}}]
    scenario = fe.Scenario(fe.Model({"u": species}, {"r": 1}), fe.interval(1, cell_size=0.25), events=cull)
    for ask in (fe.persist, fe.steady, lambda one: fe.continue_(one, "r", 2, max_steps=2, progress=False)):
        warnings = ask(scenario).to_dict()["warnings"]
        assert "events are left out" in warnings[0]
        assert capsys.readouterr().err == "".join(f"Warning: {one}\n" for one in warnings)


@pytest.mark.parametrize(
    "species",
    [
        {"u": ("u*(0.7*far + near - 2*bad - u)", "x < 10")},
        {"u": ("u*(0.4*far + near - 2*bad - 0.025*u) - u^2/(1 + u^2)", "30*(x < 10)")},
        {
            "u": ("u*(where(10 < x < 20, -3, 0.7*far + near) - 3*bad - u - 2*v)", "x < 10"),
            "v": ("v*(where(x < 10, -3, far + near) - 3*bad - v - 2*u)", "0.1*(10 < x < 20)"),
        },
    ],
    ids=["logistic", "budworm", "rivals"],
)
def test_colonists_of_a_remote_reserve_come_to_the_state_of_a_long_run(species, tmp_path):
    each = {name: fe.Species(diffusion=0.3, reaction=f, initial=u) for name, (f, u) in species.items()}
    model = fe.Model(each, {"near": "x < 20", "far": "x > 80", "bad": "20 < x < 80"})
    scenario = fe.Scenario(model, fe.interval(100, cell_size=0.25), until=2000)
    found, result = fe.steady(scenario), fe.run(scenario, tmp_path, progress=False)
    assert found.stable and found.residual < 1e-9
    assert found.totals == approx({name: result.totals[name].iloc[-1] for name in species}, rel=1e-5)
