import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.views import report
from fem_ecology.views.methods import cautions, methods_paragraph
from tests.results import runs
from tests.views import browser

TITLE = "Foxes </title><script>console.error(1)</script> & {{ 1 + 1 }}"


def front(points, t, row):
    return 1 / (1 + np.exp(4 * (points[:, 0] - 1 - t)))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    result = runs.finished(tmp_path_factory.mktemp("run"), runs.scenario(title=TITLE), field=front)
    return fe.report(result).path


@pytest.mark.skipif(not browser.PROGRAM, reason="Chromium is not installed")
def test_the_page_works_offline_on_a_desk_and_on_a_phone(page, tmp_path):
    label = "document.querySelector('output').textContent"
    picture = "document.querySelector('.player img').src"
    with browser.new_tab(tmp_path) as tab:
        for width in (1200, 360):
            tab.load(page, width)
            assert tab.value("document.querySelector('h1').textContent") == TITLE
            assert tab.value("document.documentElement.scrollWidth") <= width
            assert tab.value("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.value("document.querySelectorAll('input[type=range], .equation img').length") == 4
            last = tab.value(picture)
            tab.click(".player input")
            assert tab.value(label) == "t = 2" and tab.value(picture) != last
            tab.click(".player button")
            tab.value(
                f"new Promise(done => {{ setInterval(() => {label} == 't = 4' && done(), 50);"
                "setTimeout(done, 20000); })"
            )
            assert tab.value(picture) == last
        assert not tab.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
        requests = {event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")}
        assert {url for url in requests if not url.startswith("data:")} == {page.as_uri()}


def test_the_page_holds_the_notes_on_its_measures(tmp_path):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u*(1 - u)", initial="box(20, 2) + box(60, 2)")})
    scenario = fe.Scenario(model, fe.interval(80, cell_size=0.5, unit="km"), until=4, save_every=1)
    result = fe.run(scenario, tmp_path, progress=False)
    text = fe.report(result, progress=False).path.read_text()
    assert "<b>u</b>: The range began as 2 patches" in text
    assert "Range, km<" in text


def test_the_page_holds_the_parameters_and_the_measures(page):
    text = page.read_text()
    assert "<b>r</b> = 0.5" in text and r"\nabla^2 u + r\, u" in text
    speed = text.partition("Front speed</th><td>")[2].partition("<")[0]
    assert float(speed) == pytest.approx(1, rel=0.02)


def test_noisy_frames_are_held_to_the_budget(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    case = runs.scenario(names=["u"], landscape=fe.rectangle(8, 8, cell_size=0.05))
    result = runs.finished(tmp_path, case, range(3), lambda points, t, row: random.random(len(points)))
    monkeypatch.setattr(report, "_PLAYER_BYTES", 60_000)
    size = sum(len(frame["source"]) for frame in report._frames(result, "u", result.times))
    assert 20_000 < size * 3 / 4 < 60_100


def test_the_words_tell_what_was_done_and_what_went_wrong(tmp_path):
    species = {"u": {"initial": "random()", "boundary": {"left": {"value": 0}}}}
    writer = runs.start(tmp_path, runs.scenario(1, species=species, seed=7))
    runs.add_frames(writer, range(3), lambda points, t, row: 1 - t * points[:, 0])
    writer.update(steps=12, method="imex", warnings=["The cells are too coarse."])
    writer.close("failed", "It blew up.")
    paragraph, found = methods_paragraph(fe.open(tmp_path)), " ".join(cautions(fe.open(tmp_path)))
    for fact in (
        "32 intervals",
        "'left', u had a fixed density of 0",
        "implicit–explicit",
        "12 adaptive",
        "seed 7",
    ):
        assert fact in paragraph
    for fact in ("'failed'", "It blew up.", "too coarse", "u fell below zero, to -15, at t = 2"):
        assert fact in found
