"""Formulas of place that are finer than the cells: a run warns just where it would be far off."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from fem_ecology.start import started

LINE, SQUARE = fe.interval(20, cell_size=0.5), fe.rectangle(20, 20, cell_size=0.5)
TOLD = "changes within a cell"


def scenario(landscape=LINE, events=(), **keys):
    species = fe.Species(**{"diffusion": 1, "reaction": "u*(1 - u)", "initial": "x < 3"} | keys)
    return fe.Scenario(fe.Model({"u": species}), landscape, until=30, events=events)


def told(one):
    return [message for message in started(one).warnings() if TOLD in message]


@pytest.mark.parametrize("landscape", [LINE, SQUARE], ids=["line", "square"])
@pytest.mark.parametrize("centre", [10, 10.11, 10.25])
@pytest.mark.parametrize("width", [0.02, 0.1, 0.2, 0.5, 2])
def test_a_release_is_doubted_if_its_amount_is_wrong_and_not_if_it_is_wide(landscape, centre, width):
    axes = "xy"[: landscape.dimension]
    squares = " + ".join(f"({axis} - {centre})^2" for axis in axes)
    run = started(scenario(landscape, initial=f"exp(-({squares})/(2*{width}^2))"))
    exact = (np.sqrt(2 * np.pi) * width) ** landscape.dimension
    is_told = any(TOLD in message for message in run.warnings())
    assert is_told or run.space.integrals(run.state)[0] == approx(exact, rel=0.1)
    assert not is_told or width < 0.5


@pytest.mark.parametrize("landscape", [LINE, SQUARE], ids=["line", "square"])
@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": "u*(1 + x/20 - 200*exp(-((x - 10.13)/0.02)^2) - u)"},
        {"reaction": "u*(cos(2*pi*x*8.1) - u)"},
        {"reaction": "u*(1 - 50*(tanh(200*(x - 10.1)) - tanh(200*(x - 10.14))) - u)"},
        {"diffusion": "where(abs(x - 10.13) < 0.02, 1e-5, 1 + x)"},
        {"diffusion": "1 - 0.999*(x > 10.1)*(x < 10.14)"},
        {"diffusion": "where(t > 1, where(abs(x - 10.13) < 0.02, 1e-5, 1), 1)"},
        {"reaction": "u*(1 - u) + where(t < 1e-3, 100*exp(-((x - 10.11)/0.01)^2), 0)"},
        {"reaction": "u*(1 - u) - where(x < 15, u/(1 + ((x - 10.2)/0.01)^2), 0)"},
    ],
    ids=[
        "spike-on-a-slope",
        "ripples",
        "smooth-ditch",
        "fence",
        "two-steps",
        "built-later",
        "brief",
        "divisor-in-a-zone",
    ],
)
def test_narrow_ground_is_named_by_its_key(landscape, keys):
    (message,) = told(scenario(landscape, **keys))
    assert message.startswith(f"species.u.{next(iter(keys))}: ")


@pytest.mark.parametrize("landscape", [LINE, SQUARE], ids=["line", "square"])
@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": "u*(1 - 200*(abs(x - 10.06) < 0.01) - u)", "initial": "abs(x - 5.1) < 0.01"},
        {"reaction": "u*(sin(pi*x) + tanh(100*(x - 7.1)) - u)"},
        {"reaction": "u*(where(x < 7, sqrt(7 - x), 0) + exp(-(x + 40 - t)^2) - u)"},
        {"diffusion": "where(abs(x - 10) < 1.1, 0.1, 1) + 0*x + (x - x)"},
        {"boundary": {"left": {"value": "exp(-1000*x)"}}, "initial": "random()*(1 + x)"},
        {"reaction": "u*(1 - u) - 0*exp(-((x - 10.11)/0.01)^2)*u", "diffusion": "where(x > 0, 1, 0.5)"},
        {"reaction": "u*(where(abs(x - 10.1) > 3, 9/(x - 10.1)^2, 1) + (x > 7)*(1/(x - 2.1)^2) - u)"},
        {"reaction": "u/(1 + exp(6*(x - 10))) - u^2"},
        {"reaction": "u*(exp(-(x - 10)^2/(4*t + 1e-4)) + exp(-((x + 10 - 2*t)/2)^2) - u)"},
        {
            "reaction": "u*(1 - u) - 0*u*exp(-((x - 10.11)/0.01)^2)",
            "diffusion": "where(abs(x - 10.1) < 0.02, 1, 1)",
        },
        {"reaction": "u*(1 + exp(-((x + 3)/0.9)^2) - u)", "initial": "0.5 + 1e-3*cos(50*x)"},
        {"reaction": "where(t > 1e3, exp(-((x - 10.11)/0.01)^2), 0) + (t > 1e3)*exp(-((x - 5.11)/0.01)^2)"},
    ],
    ids=[
        "zones",
        "waves-and-a-step",
        "tails",
        "strip",
        "boundary",
        "off",
        "guards",
        "logistic",
        "in-time",
        "control",
        "slight",
        "after-the-end",
    ],
)
def test_what_the_mesh_gets_right_is_not_doubted(landscape, keys):
    assert not told(scenario(landscape, **keys))


def test_a_narrow_release_by_events_is_doubted_once():
    events = [{"at": at, "set": {"u": "u + exp(-((x - 10.2)/0.03)^2)"}} for at in (1, 2, 3)]
    (message,) = told(scenario(events=events))
    assert message.startswith("events.1.set.u: exp(") and "near x = 10" in message


@pytest.mark.parametrize("order", [1, -1])
def test_a_narrow_source_that_an_event_stops_or_starts_is_not_trusted(order):
    before, after = ["10*exp(-((x - 10.06)/0.01)^2)", 0][::order]
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="q", initial=0.01)}, {"q": before})
    spill = fe.Scenario(model, LINE, until=60, events=[{"at": 50, "set": {"q": after}}])
    found = fe.converge(spill, jobs=1, progress=False)
    assert not found.trusted and TOLD in str(found)


@pytest.mark.parametrize(("before", "after"), [(2, 0.01), (0.01, 2)])
def test_a_release_is_read_with_the_parameters_of_its_time(before, after):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="0", initial=0.01)}, {"w": before})
    events = [{"at": 0.2, "set": {"w": after}}, {"at": 0.5, "set": {"u": "u + exp(-((x - 10.06)/w)^2)"}}]
    assert bool(told(fe.Scenario(model, LINE, until=1, events=events))) == (after < 1)


def test_meshes_that_all_miss_a_fence_are_not_trusted_for_agreeing():
    keys = {"diffusion": "where(abs(x - 10.03) < 0.01, 1e-5, 1)", "reaction": "u*(1 - u)*(u - 0.1)"}
    found = fe.converge(scenario(initial="x < 8", **keys).set({"until": 60}), jobs=1, progress=False)
    assert found.figures[0].by_cells == approx([20] * 3, rel=1e-3)  # the fence holds it to about 10
    assert {figure.verdict for figure in found.figures} == {"not converging"}
    assert TOLD in str(found)
