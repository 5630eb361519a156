"""What the error control of implicit steps cannot see must be followed all the same, or warned of."""

import ctypes
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_ecology as fe
from fem_ecology.start import started

LINE = fe.interval(10, cell_size=1)
by_method = pytest.mark.parametrize("method", ["imex", "implicit"])


def begun(reactions, until, method, landscape=LINE, events=(), parameters=None, **movement):
    species = {
        name: fe.Species(reaction=reaction, initial=initial, **{"diffusion": 1} | movement)
        for name, (reaction, initial) in reactions.items()
    }
    model = fe.Model(species, parameters)
    return started(fe.Scenario(model, landscape, until=until, events=events, solver={"method": method}))


def cycle(rate, initial=1, growth="a*(1 - a)"):
    return {
        "a": (f"{growth} + {rate}*(c - a)", initial),
        "b": (f"{rate}*(a - b)", initial),
        "c": (f"{rate}*(b - c)", initial),
    }


@by_method
@pytest.mark.parametrize("offset", [1e-7, -1e-7, 1e-11])
def test_a_start_beside_an_allee_threshold_leaves_it_on_time(method, offset):
    until = math.log(1e-3 / abs(offset)) / 0.21
    state = begun({"u": ("u*(1 - u)*(u - 0.3)", 0.3 + offset)}, until, method).advance(until)
    assert state - 0.3 == pytest.approx(math.copysign(1e-3, offset), rel=0.05)


@pytest.mark.parametrize(("method", "beside"), [("imex", {}), ("implicit", {}), ("auto", cycle(1e6, 0.5))])
def test_a_small_oscillation_grows_into_its_cycle(method, beside):
    def rates(_, state):
        prey, hunters = state
        return prey * (1 - prey / 4 - hunters / (1 + prey)), hunters * (4 * prey / (1 + prey) - 2)

    times = np.linspace(290, 300, 101)
    exact = solve_ivp(rates, (0, 300), [1 + 1e-6, 1.5], "DOP853", times, rtol=1e-11, atol=1e-14).y[0]
    pair = {"N": ("N*(1 - N/4) - N*P/(1 + N)", 1 + 1e-6), "P": ("P*(4*N/(1 + N) - 2)", 1.5)}
    integrator = begun(pair | beside, 300, method)
    found = [integrator.advance(t)[0, 0] for t in times]
    assert integrator.record.method != "explicit"
    assert (min(found), max(found)) == pytest.approx((exact.min(), exact.max()), rel=0.01)


@pytest.mark.parametrize(
    ("reaction", "initial", "movement"),
    [
        ("0.11*u*(1 - u)", 0.1, {"boundary": {"all": {"value": 0}}}),
        ("u*(1 - u)*(u - 0.5)", "1 - x/10", {}),
        ("1e8*u*(1 - u)*(u - 0.5)", 0.5, {"diffusion": 0}),
        ("u*(1 - u)", 0, {}),
    ],
    ids=["least-patch", "standing-front", "exactly-at-rest", "absent"],
)
def test_a_state_that_does_not_leave_takes_long_steps(reaction, initial, movement):
    integrator = begun({"u": (reaction, initial)}, 1e5, "implicit", **movement)
    assert all(integrator.record.steps < 200 for _ in integrator.steps(1e5))


def test_auto_stays_explicit_where_little_work_is_left():
    integrator = begun(cycle(300, 0.5) | {"N": ("N*(0.01 + 2*sin(t/10) - N)", 1)}, 90, "auto")
    exact = solve_ivp(lambda t, log: 0.01 + 2 * np.sin(t / 10) - np.exp(log), (0, 90), [0], rtol=1e-10).y
    assert integrator.advance(90)[3] == pytest.approx(math.exp(exact[0, -1]), rel=1e-3)


SEASONS = {"u": ("u*(0.01 + 2*sin(t/10) - u)", 1)}
RESPITE = {"parameters": {"r": -1}, "events": [{"at": 40, "set": {"r": 1}}]}


@by_method
@pytest.mark.parametrize(
    ("reactions", "keys", "lost"),
    [
        (SEASONS, {}, ["u"]),
        ({"u": ("u*(r - u)", 1), "v": ("v*(1 - v)", 1)}, RESPITE, ["u"]),
        (cycle(2, growth="12*a*(r - a)"), RESPITE, ["a", "b", "c"]),
        ({"u": ("u*(0.01 + 0.5*sin(t/10) - u)", 1)}, {}, []),
        ({"u": ("-u", 1), "v": ("v*(1 - v)", 0)}, {}, []),
        ({"u": ("u*(1 - u)", 1)}, {"diffusion": 20, "boundary": {"all": {"value": 0}}}, []),
        ({"u": ("u*(r - u)", 1)}, RESPITE | {"events": [{"at": 40, "set": {"r": 1, "u": 0.1}}]}, []),
    ],
    ids=["seasons", "respite", "stages", "shallow", "doomed", "small-patch", "restocked"],
)
def test_a_trough_too_deep_to_follow_is_warned_of(method, reactions, keys, lost):
    integrator = begun(reactions, 90, method, **keys)
    integrator.advance(90)
    assert [one.split()[0] for one in integrator.warnings() if "too low" in one] == lost


STRIP = fe.rectangle(1, 0.3, cell_size=0.05)
HOSTILE = {"left": {"value": 0}, "right": {"value": 0}}


@by_method
@pytest.mark.parametrize("landscape", [fe.interval(1, cell_size=0.05), STRIP], ids=["transect", "map"])
@pytest.mark.parametrize(
    ("before", "after", "keys", "grows"),
    [
        # Between hostile ends, growth must exceed π² = 9.87, and a quarter of the current's square.
        (1, 9.5, {"reaction": "k*u*(1 - u)", "boundary": HOSTILE}, False),
        (1, 10.2, {"reaction": "k*u*(1 - u)", "boundary": HOSTILE}, True),
        (8, 3.4, {"reaction": "12*u*(1 - u)", "boundary": HOSTILE, "current": "k"}, False),
        (8, 2.6, {"reaction": "12*u*(1 - u)", "boundary": HOSTILE, "current": "k"}, True),
        (20, 0, {"reaction": "u*(1 - u)", "boundary": {"left": {"loss": "k"}, "right": {"loss": "k"}}}, True),
    ],
    ids=["too-little", "enough", "still-in-flood", "after-the-flood", "fenced"],
)
def test_the_warning_counts_what_movement_takes(method, landscape, before, after, keys, grows):
    movement = {"boundary": keys["boundary"]}
    if "current" in keys:
        movement["velocity"] = [keys["current"], 0][: 1 + (landscape is STRIP)]
    events = [{"at": 10, "set": {"k": after}}]
    integrator = begun({"u": (keys["reaction"], 1)}, 20, method, landscape, events, {"k": before}, **movement)
    integrator.advance(20)
    assert any("u fell too low" in one for one in integrator.warnings()) == grows


def test_multigrid_prints_nothing(capfd):
    pair = {"N": ("N*(1 - N/4) - N*P/(1 + N)", 0), "P": ("P*(4*N/(1 + N) - 2)", 0)}
    begun(cycle(100, 0.5) | pair, 60, "implicit", fe.rectangle(25, 25, cell_size=1)).advance(60)
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""
