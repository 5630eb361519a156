"""Whatever a file or a --set holds, it is refused with an InputError, or gives a scenario that reads back."""

import datetime
import os
import random
import tomllib
from contextlib import suppress

import pytest
import tomli_w

from fem_ecology.errors import InputError
from fem_ecology.scenario.files import from_table, load
from fem_ecology.scenario.tables import read_table
from fem_ecology.scenario.toml import parse_document
from fem_ecology.scenario.values import Folder

TRIALS = int(os.environ.get("FEM_ECOLOGY_FUZZ_TRIALS", 300))
SERIES = 'Logger 3\nday;temp;date\n0;1,5;13/01/2024\n"50";2;5 Mar 2024 12:00\n'
SAMPLE = """
format = 1
title = "Sample"
until = 10
save_every = 2
seed = 3
start = { run = "out", t = 1 }
[parameters]
K = { default = 1.0, field = 0.3 }
m = { series = "m.csv", column = "temp", time = "date", origin = 2024-01-13, unit = "day", steps = false }
p = { series = [[0, 1], [50, 2]] }
z = { raster = "m.csv", band = 1, fill = 0, times = [0, 99] }
[species.u]
diffusion = [[1, 0], [0, "K"]]
reaction = "u*(1 - u/K) - m*u + max(p, z)^-2"
initial = "5 * box(1, 1, 7.5, 10) * random()"
velocity = ["0.2", 0]
taxis = { z = 1 }
movement = "fickian"
boundary = { left = { value = 0 }, right = { loss = 0.5 } }
[landscape]
rectangle = [200, 200]
cell_size = 0.5
periodic = ["y"]
crs = "EPSG:3035"
cover = { raster = "m.csv", classes = { forest = [41, 42] } }
refine = [{ line = [[0, 0], [9, 5]], cell_size = 0.1 }]
[landscape.habitats.field]
disc = { centre = [50, 50], radius = 20 }
[[events]]
at = 5
set = { u = "u/2", K = 2 }
[solver]
method = "auto"
tolerance = 1e-4
petsc = { ksp_type = "cg", pc_type = "lu", snes_monitor = true }
"""
VALUES = [
    *(0, -1, 2, 2**63 - 1, 0.5, 1e-320, 1e308, float("nan"), float("inf"), True, False),
    *("", "u", "K", "t", "1/0", "u1", "plankton", "m.csv", "..", "\0", "{", "é" * 300, "~nobody", "year"),
    *([], [1], [[]], ["u", {}], [[1, 2], [3]], {}, {"default": "u"}, {"": 1}, {"raster": 1}, {"series": []}),
    *(datetime.date(1, 1, 1), datetime.time(1), datetime.datetime(9999, 12, 31)),
]
PIECES = [
    *"\"'[]{}()=,.;:#\n\\ \t-+*/^<019eu_",
    "δ",
    "²",
    "\u00a0",
    "\x1b",
    "1e999",
    "random()",
    "lonlat(",
    "Jan",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(SERIES)
    return Folder(tmp_path)


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key, (*path, key)
            yield from places(value[key], (*path, key))


def garbled(text, choose):
    for _ in range(choose.randint(1, 3)):
        i = choose.randrange(len(text))
        text = text[:i] + choose.choice(["", *PIECES]) + text[i + choose.choice([0, 1, 1, 5]) :]
    return text


def check(make, folder):
    """Whether `make` gave a scenario rather than a refusal."""
    try:
        scenario = make()
    except InputError:
        return False
    assert from_table(parse_document(scenario.to_toml()), folder) == scenario
    assert repr(scenario)
    return True


def test_any_value_under_any_key(folder):
    choose, accepted = random.Random(1), 0
    for _ in range(TRIALS):
        table = tomllib.loads(SAMPLE)
        holder, key, _ = choose.choice([*places(table)])
        holder[key] = choose.choice(VALUES)
        if choose.random() < 0.1:
            del holder[key]
        accepted += check(
            lambda table=table: from_table(parse_document(tomli_w.dumps(table)), folder), folder
        )
    assert 0 < accepted < TRIALS


def test_garbled_text(folder):
    choose = random.Random(2)
    texts = (garbled(SAMPLE, choose) for _ in range(TRIALS))
    accepted = sum(
        check(lambda text=text: from_table(parse_document(text), folder), folder) for text in texts
    )
    assert 0 < accepted < TRIALS


def test_any_override(folder):
    choose, accepted = random.Random(3), 0
    scenario = from_table(tomllib.loads(SAMPLE), folder)
    keys = [".".join(map(str, path)) for *_, path in places(tomllib.loads(SAMPLE))]
    for _ in range(TRIALS):
        texts = []
        for key in choose.sample(keys, choose.randint(1, 2)):
            value = tomli_w.dumps({"v": [choose.choice(VALUES)]}).partition("[")[2].rstrip("],\n")
            texts.append(garbled(f"{key}={value}", choose) if choose.random() < 0.2 else f"{key}={value}")
        accepted += check(lambda texts=texts: load(scenario, texts), folder)
    assert 0 < accepted < TRIALS


def test_garbled_tables(tmp_path):
    choose, accepted = random.Random(4), 0
    for _ in range(TRIALS):
        (tmp_path / "m.csv").write_text(garbled(SERIES, choose), encoding="utf-8")
        with suppress(InputError):
            table = read_table(tmp_path / "m.csv", ["day", "temp"])
            assert len(table.numbers("temp")) == len(table.times("date", "2024-01-01", "day")) > 0
            accepted += 1
    assert 0 < accepted < TRIALS
