import pytest

import fem_ecology as fe

SEASONAL = "u*(1 + sin(2*pi*t) - u)"
CULLS = [{"at": year + 0.5, "set": {"u": "u/2"}} for year in range(20)]


@pytest.mark.parametrize(
    ("reaction", "keys", "is_hidden"),
    [
        (SEASONAL, {"until": 20}, True),
        (SEASONAL, {"until": 10}, True),
        (SEASONAL, {"until": 20, "save_every": 1}, False),
        (SEASONAL, {"until": 4}, False),
        ("u*(1 + sin(t/100) - u)", {"until": 20}, False),
        ("u*(1 + (1 - 1)*sin(2*pi*t) - u)", {"until": 20}, False),
        ("u*(1 - u)", {"until": 20, "events": CULLS}, True),
        ("u*(1 - u)", {"until": 20, "events": CULLS[:1]}, False),
    ],
)
def test_default_frames_that_hide_seasons_are_warned_of(reaction, keys, is_hidden, tmp_path):
    model = fe.Model({"u": fe.Species(reaction=reaction, initial=1)})
    scenario = fe.Scenario(model, fe.interval(1, cell_size=0.5), **keys)
    for warnings in (fe.check(scenario).warnings, fe.run(scenario, tmp_path / "out").info["warnings"]):
        assert any("smaller save_every" in warning for warning in warnings) == is_hidden
