"""A population that is faint in one place, while it thrives in another, returns on time."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import fem_ecology as fe
from fem_ecology.solve.integrator import Integrator
from fem_ecology.start import started

METHODS = ["auto", "implicit", "imex"]
STAGES = np.array([[-2.0, 3.0], [1.0, -1.0]])
CULLED = STAGES - np.diag([0, 4])


@pytest.fixture
def islands(tmp_path):
    """One from 0 to 2, and a large one."""
    points = "".join(f"Point({i}) = {{{x}, 0, 0}};" for i, x in enumerate((0, 2, 5, 45), 1))
    (tmp_path / "islands.geo").write_text(points + "Line(1) = {1, 2}; Line(2) = {3, 4};\n")
    return lambda cell_size: fe.mesh(tmp_path / "islands.geo", cell_size=cell_size)


def stages(landscape, until, on_island, loss="0", events=(), method="auto"):
    """They rest at 0.75 and 0.5 on the large island. On the small one they are not crowded."""
    species = {
        "J": fe.Species(diffusion=0, reaction="3*A - 2*J", initial=f"where(x < 3, {on_island}, 0.75)"),
        "A": fe.Species(
            diffusion=1,
            reaction=f"J - A - A*where(x < 3, {loss}, A)",
            initial=f"where(x < 3, {on_island}, 0.5)",
        ),
    }
    model = fe.Model(species, {"cull": 4} if "cull" in loss else {})
    return fe.Scenario(model, landscape, until=until, events=events, solver={"method": method})


def beside_a_sink(until, method):
    even = stages(fe.interval(200, cell_size=0.1), until, 0.5, method=method)
    return even.set({"species.A.reaction": "J - A - A*A - 50*A*(x > 50)"})


def on_small_island(scenario):
    integrator = started(scenario)
    return integrator.advance(scenario.until)[:, integrator.space.points[:, 0] < 3].max(axis=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell_size", [0.5, 0.1])
@pytest.mark.parametrize(("loss", "events"), [("cull", [{"at": 30, "set": {"cull": 0}}]), ("4*(t < 30)", [])])
def test_stages_rebound_from_a_local_cull(islands, method, cell_size, loss, events):
    scenario = stages(islands(cell_size), 130, 0.5, loss, events, method)
    exact = expm(100 * STAGES) @ expm(30 * CULLED) @ [0.5, 0.5]
    assert on_small_island(scenario) == pytest.approx(exact, rel=0.08)


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_a_cull_may_pause(islands, method):
    scenario = stages(islands(0.1), 170, 0.5, "4*((t < 20) + (30 < t < 50))", method=method)
    exact = expm(120 * STAGES) @ expm(20 * CULLED) @ expm(10 * STAGES) @ expm(20 * CULLED) @ [0.5, 0.5]
    assert on_small_island(scenario) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("source", "boundary"),
    [("0", {"right": {"value": 1}}), ("0.1*(x > 190)", {})],
    ids=["mainland", "source"],
)
def test_a_distant_supply_does_not_hide_a_trough(source, boundary):
    reaction = f"u*where((x < 150)*(t < 30), -2, 1 - u) + {source}"
    u = fe.Species(diffusion=0.1, reaction=reaction, initial=1, boundary=boundary)
    line, solver = fe.interval(200, cell_size=0.2), {"method": "implicit"}
    least = started(fe.Scenario(fe.Model({"u": u}), line, until=85, solver=solver)).advance(85).min()
    assert least == pytest.approx(1 / (1 + math.exp(5)), rel=0.1)


@pytest.mark.parametrize("cell_size", [0.5, 0.1])
def test_a_few_founders_with_stages_grow_beside_a_population_at_rest(islands, cell_size):
    exact = expm(80 * STAGES) @ [1e-13, 1e-13]
    assert on_small_island(stages(islands(cell_size), 80, 1e-13)) == pytest.approx(exact, rel=0.06)


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_an_island_that_drains_through_its_coast_recovers_on_time(islands, method):
    u = fe.Species(
        diffusion=1,
        reaction="u*where(x < 3, where(t < 20, 0.2, 4), 0.2 - u)",
        initial="where(x < 3, 0.2*sin(pi*x/2), 0.2)",
        boundary={"all": {"value": 0}},
    )
    scenario = fe.Scenario(fe.Model({"u": u}), islands(0.05), until=48, solver={"method": method})
    loss = (2 * math.sin(math.pi * 0.05 / 4) / 0.05) ** 2  # π²/4, on these cells
    exact = 0.2 * math.exp(20 * 0.2 + 28 * 4 - 48 * loss)
    assert on_small_island(scenario) == pytest.approx([exact], rel=0.1)


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_noise_in_a_steep_tail_does_not_hold_the_steps_back_for_ever(method):
    integrator = started(beside_a_sink(3000, method))
    integrator.advance(500)
    settled = integrator.record.steps
    integrator.advance(3000)
    assert integrator.record.steps < settled + 200


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_a_checkpoint_remembers_what_is_falling(method):
    whole = started(beside_a_sink(200, method))
    whole.advance(150)
    record, rows = whole.snapshot()
    assert 0 < rows[2:4].mean() < 1
    resumed = Integrator(whole.scenario, whole.space).restore(record, rows.copy())
    assert np.array_equal(resumed.snapshot()[1], rows)
    assert np.array_equal(resumed.advance(200), whole.advance(200))


def test_a_checkpoint_need_not_hold_what_is_falling(islands):
    whole = started(stages(islands(0.5), 10, 0.5, "4*(t < 30)"))
    whole.advance(1)
    record, rows = whole.snapshot()
    del record["falling_rows"]
    resumed = Integrator(whole.scenario, whole.space).restore(record, np.delete(rows, [2, 3], axis=0))
    assert resumed.advance(10) == pytest.approx(whole.advance(10), rel=1e-3)


def test_bursts_take_the_same_steps(islands):
    scenario = stages(islands(0.1), 130, 0.5, "cull", [{"at": 30, "set": {"cull": 0}}])
    single = started(scenario)
    for _ in single.steps(130):
        pass
    assert np.array_equal(single.state, started(scenario).advance(130))
