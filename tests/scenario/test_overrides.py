import pytest

import fem_ecology as fe
from fem_ecology.scenario.files import load


def test_parameters_and_dotted_keys_change_and_nothing_else_does():
    before = load("mutualism")
    texts = ["δ=.7", "e=1 + x/400", "until=50", "landscape.cell_size=0.25", "solver.method=implicit"]
    after = load(before, [*texts, "solver.petsc.ksp_type=cg", "title=2024"])
    changed = set(after.to_toml().splitlines()) - set(before.to_toml().splitlines())
    assert changed == {
        *("delta = 0.7", 'e = "1 + x/400"', "until = 50", "cell_size = 0.25", 'method = "implicit"'),
        *('petsc = { ksp_type = "cg" }', 'title = "2024"'),
    }
    assert before == load("mutualism")


def test_a_dotted_key_keeps_its_neighbours():
    reserve = load("marine_reserve", ["F.reserve=0.5", "r.reserve=2"]).model.parameters
    assert (str(reserve["F"]), str(reserve["r"])) == (
        "{default = 2, reserve = 0.5}",
        "{default = 1, reserve = 2}",
    )
    sides = load("river_drift", ["species.u.boundary.left.loss=2"]).model.species["u"].boundary
    assert {side: condition.kind for side, condition in sides.items()} == {"left": "loss", "right": "value"}


def test_a_new_shape_replaces_the_old():
    assert load("mutualism", ["landscape.disc=30"]).landscape == fe.disc(30, cell_size=0.5)


def test_lists_count_from_one():
    scenario = load(
        "mutualism", ["events=[{at = 5, set = {v = 0}}]", "events.1.at=7", "landscape.rectangle.2=90"]
    )
    assert (scenario.events[0].at, scenario.landscape.lengths) == (7, (400, 90))


def test_the_present_value_and_the_last_of_two_are_accepted():
    assert load("mutualism", ["delta=3", "delta=0.71"]) == load("mutualism")


def test_a_parameter_may_be_added_with_what_uses_it():
    assert load("fisher", ["species.u.initial=k", "parameters.k=2"]).model.constants["k"] == 2


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["detla=1"], "mutualism: detla: .*Did you mean 'delta'"),
        (["parameters.detla=1"], "Did you mean 'delta'"),
        (["species.v.diffusion=1", "eps2=3"], "parameters.eps2: nothing uses it"),
        (["cell_size=1"], "Did you mean 'landscape.cell_size'"),
        (["landscape.cellsize=1"], "Did you mean 'cell_size'"),
        (["initial.v=1"], "Did you mean 'species.v.initial'"),
        (["species.V.initial=1"], "Did you mean 'v'"),
        (["solver.metod=imex"], "Did you mean 'method'"),
        (["model=plankton"], "cannot be changed"),
        (["until.x=1"], "no keys of its own"),
        (["delta"], "KEY=VALUE"),
        (["delta=0,7"], "decimals with a point"),
        (["delta=nan"], "finite"),
        (["delta=1 #2"], "not an operator"),
        (["until=5\nseed=2"], "until: expected a number"),
        (["species.v.velocity=[delta, 0]"], "Quote its texts"),
    ],
)
def test_a_change_that_would_do_nothing_or_makes_no_sense_is_refused(texts, message):
    with pytest.raises(fe.InputError, match=message):
        load("mutualism", texts)
