import math

import pytest

import fem_ecology as fe
from fem_ecology.scenario.files import load


@pytest.fixture
def scenario(tmp_path):
    def read(rows, keys="", until=20):
        (tmp_path / "temp.csv").write_text(rows)
        (tmp_path / "s.toml").write_text(
            f'until = {until}\n[parameters]\nm = {{ series = "temp.csv"{keys} }}\n'
            '[species.u]\nreaction = "-m*u"\ninitial = 1\n[landscape]\ninterval = 1\ncell_size = 0.5\n'
        )
        return load(tmp_path / "s.toml")

    return read


def test_values_are_joined_by_lines_or_held(scenario):
    rows = "temp,day\n5,20\n1,0\n3,10\n"
    assert scenario(rows).model.parameters["m"].at(15) == 4
    assert scenario(rows, ", steps = true", until=30).model.parameters["m"].at(15) == 3


def test_a_series_of_dates_reads_back(scenario, tmp_path):
    keys = ', time = "when", column = "temp", origin = 2024-01-08, unit = "week"'
    first = scenario("When;Rain;Temp\n1.1.2024;0;0,5\n22.1.2024;0;2\n", keys, until=2)
    assert first.model.parameters["m"].times == (-1, 2)
    (tmp_path / "again.toml").write_text(first.to_toml(rename=lambda path: path.name))
    assert load(tmp_path / "again.toml") == first


def test_an_event_scales_a_series_through_a_parameter_of_its_own():
    def doubled(**parameters):
        return fe.Scenario(
            "plankton", until=10, parameters=parameters, events=[{"at": 1, "set": {"b": "2*b"}}]
        )

    rows = {"series": [(0, 1), (10, 2)]}
    with pytest.raises(fe.InputError, match='as in b = "b_data"'):
        doubled(b=rows)
    assert "b_data" in doubled(b="b_data", b_data=rows).model_at(2).parameters["b"].names


def test_pairs_need_no_file():
    scenario = fe.Scenario("plankton", until=10, parameters={"b": {"series": [(0, 1), (10, 2)]}})
    assert scenario.model.parameters["b"].at(2.5) == 1.25
    assert "b = { series = [[0, 1], [10, 2]], steps = false }" in scenario.to_toml()


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("day,temp\n0,1\n19,2\n", "", "cover t = 0 to 19, but the run lasts from 0 to 20"),
        ("day,temp\n1,1\n20,2\n", "", "Add values from t = 0"),
        ("day,temp\n0,1\n9,2\n", ", steps = true", "cover t = 0 to 18"),
        ("day,temp\n0,1\n20,2\n0,3\n", "", "line 4.*line 2 has the same time"),
        ("day,temp\n0,1\n20,-9999\n", "", "line 3.*marks a gap"),
        ("day,temp,rain\n0,1,1\n20,2,2\n", "", "add column ="),
        ("day,temp\n0,1\n#REF!,9\n20,2\n", "", "line 3.*'#REF!' is not a number"),
        ("day,temp\n0,1\n#DIV/0!,9\n20,2\n", "", "line 3.*not a number"),
        ("day,temp\n0,1\n#N/A,9\n20,2\n", "", "line 3.*missing"),
        ("day,temp\n0,1\n######,9\n20,2\n", "", "line 3.*not a number"),
        ("day,temp\nd,°C\n0,1\n20,2\n", "", "line 2.*'d' is not a number"),
        ("a,b\n0,1\n20,2\n", "", "add time ="),
        ("day,temp\n0,1\n20,2\n", ', colunm = "temp"', "Did you mean 'column'"),
    ],
)
def test_a_series_that_cannot_serve_is_refused(scenario, rows, keys, message):
    with pytest.raises(fe.InputError, match=f"s.toml: parameters.m: .*{message}"):
        scenario(rows, keys)


def test_a_raster_in_time_must_cover_the_run_too(tmp_path):
    (tmp_path / "b.tif").touch()
    with pytest.raises(fe.InputError, match="parameters.b: the data cover t = 0 to 5"):
        fe.Scenario("plankton", until=6, parameters={"b": {"raster": tmp_path / "b.tif", "times": [0, 5]}})


def test_a_run_cannot_be_extended_past_its_series(scenario):
    with pytest.raises(fe.InputError, match="cover"):
        scenario("day,temp\n0,1\n20,2\n").set({"until": 21})


def test_a_run_follows_its_series_and_keeps_a_copy(scenario, tmp_path):
    rows = "day,temp\n0,0\n10,0.2\n20,0.1\n"  # whose integral is 2.5
    fe.run(scenario(rows), tmp_path / "out", progress=False)
    (tmp_path / "temp.csv").unlink()
    again = fe.run(tmp_path / "out", tmp_path / "again", progress=False)
    assert again.field("u") == pytest.approx(math.exp(-2.5), rel=1e-3)
