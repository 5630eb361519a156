import tomllib

import pytest

import fem_ecology as fe
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.evaluate import evaluate
from fem_ecology.scenario.files import load


@fe.model
def seasonal(N, P, t, *, K=1 / 3, δ=1e-17, unused=2):
    return {
        N: fe.Species(diffusion=[1, 0.1], reaction=N * (1 - N / K) * fe.exp(-t) - N * P, velocity=[0.2, 0]),
        P: fe.Species(
            reaction=fe.where(N > 0.1, N * P, -δ * P), taxis={"N": 2}, boundary={"a b": {"loss": 1}}
        ),
    }


@pytest.fixture
def read_back(tmp_path):
    def read(text):
        (tmp_path / "s.toml").write_text(text, encoding="utf-8")
        return load(tmp_path / "s.toml")

    return read


def test_a_scenario_written_in_python_reads_back_exactly(read_back, tmp_path):
    (tmp_path / "map.tif").touch()
    habitats = {"wet field": {"polygon": [[i / 7, i**2 / 49] for i in range(20)]}}
    scenario = fe.Scenario(
        seasonal,
        fe.rectangle(20, 10, cell_size=0.1 + 0.2, habitats=habitats),
        until=1e20,
        save_every=1e19,
        seed=2**62 + 1,
        initial={"N": {"default": 1, "wet field": "random()"}, "P": "depth"},
        parameters={"depth": {"raster": tmp_path / "map.tif", "band": 2, "fill": 0}},
        solver={"method": "imex", "petsc": {"ksp_view": True, "ksp_max_it": 5}, "skip_resting": False},
        events=[{"at": 3, "set": {"N": "N/2", "K": {"default": 2}}}],
        start={"run": tmp_path / "earlier", "t": 5},
        title='A "quoted"\ntitle\\',
    )
    assert read_back(scenario.to_toml()) == scenario


def test_a_catalogue_model_is_written_by_name_with_what_differs(read_back):
    scenario = fe.Scenario("plankton", parameters={"b": 0.5}, species={"N": {"diffusion": 0}})
    table = tomllib.loads(scenario.to_toml())
    assert (table["model"], table["parameters"]["b"]) == ("plankton", 0.5)
    assert table["species"] == {"N": {"diffusion": 0}, "P": {}}
    assert read_back(scenario.to_toml()) == scenario


def test_a_model_that_only_shares_a_catalogue_name_is_written_in_full(read_back):
    scenario = fe.Scenario(fe.Model({"N": fe.Species(reaction="-N")}, name="plankton"))
    assert read_back(scenario.to_toml()) == scenario


@pytest.mark.parametrize("name", fe.list())
def test_what_show_prints_is_the_shipped_scenario(read_back, name):
    scenario = load(name)
    assert read_back(fe.show(name)) == scenario
    assert tomllib.loads(fe.show(name)).get("parameters", {}).keys() == scenario.model.parameters.keys()
    assert scenario.title


def test_every_catalogue_model_is_shipped_at_its_defaults():
    for name, model in CATALOGUE.items():
        assert load(name).model.constants.items() <= model.constants.items()


def test_two_predators_rest_at_their_lower_state_to_rounding():
    model = load("two_predators").model
    far = {name: evaluate(one.initial, {"x": 0, "y": 0}) for name, one in model.species.items()}
    assert [*far.values()] == pytest.approx([0.919269, 1.778123, 0], abs=1e-6)
    assert all(abs(evaluate(one.reaction, far | model.constants)) < 1e-15 for one in model.species.values())


@pytest.mark.parametrize(
    ("until", "every", "expected"),
    [
        (0.4, 0.1, [0, 0.1, 0.2, 0.3, 0.4]),
        (2.1, 0.7, [0, 0.7, 1.4, 2.1]),
        (25, 10, [0, 10, 20, 25]),
        (1, 5, [0, 1]),
        (0, None, [0]),
        (400, None, range(0, 401, 20)),
        (133, None, [*range(0, 131, 5), 133]),
    ],
)
def test_frames_fall_on_round_times_and_on_the_end(until, every, expected):
    assert fe.Scenario("plankton", until=until, save_every=every).save_times().tolist() == [*expected]


def test_events_change_parameters_from_their_time_on():
    events = [{"at": 20, "set": {"δ": "2*δ"}}, {"at": 10, "set": {"delta": 0.5, "v": "v/2"}}]
    scenario = fe.Scenario("mutualism", events=events)
    delta = [evaluate(scenario.model_at(t).parameters["delta"], {}) for t in (0, 9.9, 10, 19, 20, 99)]
    assert delta == [0.71, 0.71, 0.5, 0.5, 1, 1]


def test_a_scenario_cannot_be_changed_in_place():
    with pytest.raises(AttributeError):
        load("fisher").until = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": lambda u: u}, "@fe.model"),
        ({"landscape": (10, 10)}, "fe.rectangle"),
        ({"initial": {"n": 1}}, "Did you mean 'N'"),
        ({"initial": 1}, "initial: expected a table"),
        ({"parameters": {"B": 1}}, "Did you mean 'b'"),
    ],
)
def test_mistakes_in_python_name_their_fix(arguments, message):
    with pytest.raises(fe.InputError, match=message):
        fe.Scenario(**{"model": "plankton", **arguments})
