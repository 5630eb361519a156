"""Ordinary Python in a model, and files or folders that change while a notebook holds on to them."""

import json

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from fem_ecology.models.parser import parse

LINE = fe.interval(10, cell_size=1)


def with_reaction(reaction):
    @fe.model
    def model(u, v, t, *, a=2.0, b=1.0):
        return {u: fe.Species(reaction=reaction(u, v, t, a, b)), v: fe.Species(diffusion=[[1, b], [b, 2]])}

    return model


@pytest.mark.parametrize(
    ("python", "text"),
    [
        (lambda u, v, t, a, b: u * (a == b), "u*(a == b)"),
        (lambda u, v, t, a, b: fe.where(2 * a != b, u, v), "where(2*a != b, u, v)"),
        (lambda u, v, t, a, b: np.where(u == 0, a, b), "where(u == 0, a, b)"),
        (lambda u, v, t, a, b: f"{a - b}*u/{a * b}", "(a - b)*u/(a*b)"),
        (lambda u, v, t, a, b: [one for one in (u, v) if one != u][0], "v"),  # noqa: RUF015
        (lambda u, v, t, a, b: np.sum([u, v]), "u + v"),
        (lambda u, v, t, a, b: str(a - b) + "*u", "(a - b)*u"),
        (lambda u, v, t, a, b: np.stack([a, b]) @ np.hstack([[u], v]), "a*u + b*v"),
        (lambda u, v, t, a, b: np.append([a], b) @ np.full(2, u, object), "a*u + b*u"),
        (lambda u, v, t, a, b: np.where(np.eye(2), a, b)[1] @ [u, v], "b*u + a*v"),
    ],
)
def test_python_means_what_the_text_does(python, text):
    assert with_reaction(python).species["u"].reaction == parse(text)


@pytest.mark.parametrize(
    ("python", "words"),
    [
        (lambda u, v, t, a, b: u if a == b else v, "fe.where"),
        (lambda u, v, t, a, b: u if a == "logistic" else v, "no single value"),
        *((lambda u, *_, of=of: of(u), "one place") for of in (np.mean, np.sum, np.median, np.linalg.norm)),
        (lambda u, v, t, a, b: t // 1, "no rounding"),
        (
            lambda u, v, t, a, b: sum(
                fe.exp(-((t - k / 7) ** 2) / 0.123456789) * u * v * a * b / 3.3333333333 for k in range(180)
            ),
            "as a run would store it",
        ),
    ],
)
def test_python_that_has_no_meaning_here_is_refused(python, words):
    with pytest.raises(fe.InputError, match=words):
        with_reaction(python)


def test_the_constants_of_a_model_cannot_be_changed():
    with pytest.raises(TypeError, match="cannot be changed"):
        with_reaction(lambda u, *_: u).constants["a"] = 3


def growing(landscape=LINE, **keys):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="r*u", initial=1)}, {"r": 1})
    return fe.Scenario(model, landscape, **{"until": 1} | keys)


def test_an_outline_that_is_edited_is_meshed_as_it_now_is(tmp_path):
    def draw(width):
        ring = [[0, 0], [width, 0], [width, 5], [0, 5], [0, 0]]
        (tmp_path / "coast.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))

    draw(8)
    scenario = growing(fe.outline(tmp_path / "coast.geojson", cell_size=1, crs="none"))
    assert fe.check(scenario).area == approx(40)
    draw(16)
    assert fe.check(scenario).area == approx(80)


def test_a_series_that_is_edited_is_not_stored_with_the_old_values(tmp_path):
    (table := tmp_path / "r.csv").write_text("t,r\n0,1\n1,1\n")
    scenario = growing(parameters={"r": {"series": table}})
    table.write_text("t,r\n0,1.0\n1,1.0\n")
    assert fe.run(scenario, tmp_path / "a", progress=False).field("u") == approx(np.e, rel=1e-3)
    table.write_text("t,r\n0,2\n1,2\n")
    with pytest.raises(fe.InputError, match=r"r\.csv has changed"):
        fe.run(scenario, tmp_path / "b")


@pytest.mark.parametrize(
    "use", [lambda old: growing(start=old), lambda old: fe.resume(old, until=2), fe.lyapunov]
)
def test_a_result_does_not_stand_for_the_run_that_replaced_it(use, tmp_path):
    old = fe.run(growing(), tmp_path, progress=False)
    fe.run(growing(parameters={"r": 2}), tmp_path, overwrite=True, progress=False)
    with pytest.raises(fe.InputError, match="another run"):
        use(old)


def test_a_stop_within_rounding_of_a_frame_does_not_double_it(tmp_path):
    result = fe.run(growing(until=2 / 3, save_every=1 / 3), tmp_path, progress=False)
    assert fe.resume(result, until=2, progress=False).times == approx(np.arange(7) / 3)


def test_a_trial_that_is_extended_far_gets_frames_further_apart(tmp_path):
    result = fe.run(growing(until=0.001), tmp_path, progress=False)
    assert fe.resume(result, until=20, progress=False).times[21:] == approx(np.arange(1, 21))


def test_a_misspelled_parameter_is_not_added_to_a_model():
    model = fe.Model({"u": fe.Species(reaction="growth*u")}, {"growth": 1})
    with pytest.raises(fe.InputError, match="Did you mean 'growth'"):
        model.with_parameters(grwoth=2)
    assert model.with_parameters(growth="b - d", b=3, d=1).constants == {"b": 3, "d": 1}


@pytest.mark.parametrize(
    ("changes", "overruled"),
    [
        ({"K": 2}, False),
        ({"species.u.initial": 0}, False),
        ({"released": 0.1}, True),
        ({"species.v.initial": 0.1}, True),
    ],
)
def test_a_new_initial_under_an_earlier_run_is_told_of(changes, overruled, tmp_path):
    species = {"u": fe.Species(reaction="K - u", initial="K"), "v": fe.Species(initial="released")}
    first = fe.Scenario(fe.Model(species, {"K": 1, "released": 0}), fe.interval(1, cell_size=0.25), until=1)
    second = fe.run(first.set(changes | {"start": fe.run(first, tmp_path / "a")}), tmp_path / "b")
    assert not second.field("v").any()
    assert any("species.v.initial is not used" in line for line in second.info["warnings"]) == overruled
    assert len(second.info["warnings"]) == overruled
    assert not fe.run(second.scenario, tmp_path / "again").field("v").any()
