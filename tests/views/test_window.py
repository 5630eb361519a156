import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.results import runs

# Uses the window as a person would, through its event loop, and prints the caption after each act.
USER = """
import json, sys
import fem_ecology as fe
from fem_ecology.views import window
from tests.results import runs

writer = runs.start(sys.argv[1], runs.scenario(int(sys.argv[2])))
runs.add_frames(writer, range(5))
window._POLL_MILLISECONDS = 200
plotter = fe.view(writer.path, show=False)
events, captions = plotter.iren.interactor, []

def click(x, y):
    events.SetEventPosition(x, y)
    for event in ("MouseMoveEvent", "LeftButtonPressEvent", "LeftButtonReleaseEvent"):
        events.InvokeEvent(event)

def press(key):
    events.SetKeySym(key)
    events.InvokeEvent("KeyPressEvent")

def acts():
    yield runs.add_frames(writer, [5, 6])
    yield click(25, 83)
    yield click(500, 33)
    yield press("Left")
    yield writer.close("finished")
    plotter.screenshot(writer.path / "window.png")
    yield events.TerminateApp()

def tick(*_, steps=acts()):
    captions.append(plotter.actors["caption"].GetText(7))
    next(steps, None)

plotter.iren.add_observer("TimerEvent", tick)
plotter.show()
print(json.dumps(captions))
"""


@pytest.fixture(scope="module")
def display():
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    # A server that resets when its last client leaves turns away the next, and VTK connects several times.
    command = ["Xvfb", "-noreset", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x1024x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_window_follows_a_run_and_obeys_its_controls(display, tmp_path, dimension):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("VTK_")}
    printed = subprocess.check_output(
        [sys.executable, "-c", USER, tmp_path / "out", str(dimension)],
        env=environment | {"DISPLAY": display},
        cwd=Path(__file__).parents[2],
        timeout=60,
    )
    assert json.loads(printed)[:6] == [
        "u at t = 4 (running)",
        "u at t = 6 (running)",
        "v at t = 6 (running)",
        "v at t = 3 (running)",
        "v at t = 2 (running)",
        "v at t = 2",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_what_to_use(tmp_path, cli, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    done = cli("view", runs.finished(tmp_path).path)
    assert done.returncode == 2 and "no display" in done.stderr and "fem-ecology plot" in done.stderr
