"""Mistakes, limits and files from strangers, as the command line meets them."""

import http.server
import json
import resource
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import rasterio

import fem_ecology as fe
from fem_ecology.cli.main import main
from fem_ecology.landscape import limits

BASE = """
until = 1
[parameters]
r = 1
spare = 2
[species.u]
diffusion = 1
reaction = "r*u*(1 - u)"
initial = 0.1
[landscape]
rectangle = [8, 5]
cell_size = 0.5
"""
LAKE = {"type": "Polygon", "coordinates": [[[-3, 54], [-2.9, 54], [-2.9, 54.1], [-3, 54.1], [-3, 54]]]}
ON_THE_LAKE = ["landscape.outline=lake.geojson", "landscape.cell_size=2"]


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("lake.geojson").write_text(json.dumps(LAKE))
    place = rasterio.Affine(1, 0, 0, 0, -1, 4)
    with rasterio.open("small.tif", "w", "GTiff", 4, 4, 1, transform=place, dtype="float64") as file:
        file.write(np.ones((1, 4, 4)))

    def run(*changes, text=BASE):
        Path("s.toml").write_text(text)
        status = main(["run", "s.toml", "--out", "out", *(f"--set={change}" for change in changes)])
        return status, capfd.readouterr().err

    return run


@pytest.mark.parametrize(
    ("changes", "key", "fix"),
    [
        (["untill=2"], "untill", "Did you mean 'until'?"),
        (["species.u.difusion=2"], "species.u", "Did you mean 'diffusion'?"),
        (["spare=3"], "parameters.spare", "change nothing"),
        (["seed=3"], "seed", "change nothing"),
        (["species.u.reaction=2u"], "reaction", "write 2*u"),
        (["species.u.initial=disc(50, 50, 1)"], "species.u.initial", "Move it inside"),
        (['r={raster="small.tif"}'], "parameters.r", "add fill = 0"),
        ([*ON_THE_LAKE, "species.u.initial=disc(lonlat(54.05, -2.95), 1)"], "species.u.initial", "swapped"),
        (["landscape.habitats.w.disc={centre=[50,50],radius=1}"], "landscape: habitats.w", "coordinates"),
        (['events=[{at=0.5, set={u="u + disc(50, 50, r)"}}]'], "events.1.set.u", "Move it inside"),
        (["species.u.initial=x - 3"], "species.u.initial", "zero or more"),
        (["species.u.initial=1/x"], "species.u.initial", "not a finite number"),
        (["r=2*spare", "spare=r"], "parameters", "Give one a value"),
        (["landscape.cell_size=1e-6"], "landscape: cell_size", "Use larger cells"),
        (["save_every=1e-9"], "save_every", "1e-05 or more"),
        ([f"species.u.reaction={'u+' * 6000}u"], "reaction", "Name parts"),
        ([f"species.u.reaction={'(' * 65}u{')' * 65}"], "reaction", "Name parts"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_names_the_file_the_key_and_the_fix_and_leaves_no_folder(run, changes, key, fix):
    status, said = run(*changes)
    assert (status, said.count("s.toml"), key in said, fix in said) == (2, 1, True, True), said
    assert not Path("out").exists()


def test_a_mistake_that_shows_only_while_solving_names_the_file_too(run):
    status, said = run("species.u.reaction=-r")
    assert status == 2 and "s.toml: species.u.reaction: it drives 'u' negative" in said
    assert fe.open("out").status == "failed"


def test_too_many_species_are_refused(run):
    status, said = run(text=BASE + "".join(f"[species.s{i}]\ndiffusion = 1\n" for i in range(500)))
    assert status == 2 and "500 species" in said


def test_the_limit_on_nodes_counts_the_matrices_of_implicit_steps(run, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1200 * 220)
    status, said = run("solver.method=implicit")
    assert status == 2 and "free memory" in said
    assert run()[0] == 0


def test_the_memory_at_hand_is_that_of_the_job_and_the_shell(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("50000000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    assert limits.available_memory() == 50_000_000
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (psutil.Process().memory_info().vms + 10**7, -1))
    assert limits.available_memory() == pytest.approx(10**7, rel=0.2)


@pytest.fixture
def server():
    """The address of a local web server, which must get no request."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def handle(self):
            asked.append(self.rfile.readline())

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as local:
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{local.server_port}"
        local.shutdown()
    assert not asked


def test_no_input_reaches_the_network(run, server):
    source = f"<SimpleSource><SourceFilename>/vsicurl/{server}/a.tif</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Byte" band="1">{source}</VRTRasterBand>'
    Path("disguised.tif").write_text(f'<VRTDataset rasterXSize="9" rasterYSize="9">{band}</VRTDataset>')
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{server}/a.shp</SrcDataSource></OGRVRTLayer>'
    Path("disguised.gpkg").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    link = {"type": "link", "properties": {"href": f"{server}/crs", "type": "proj4"}}
    Path("linked.geojson").write_text(json.dumps(LAKE | {"crs": link}))
    for changes in (
        [f'r={{raster="{server}/a.tif"}}'],
        [f'r={{raster="{server}/a.nc"}}'],
        [f'r={{raster="/vsicurl/{server}/a.tif"}}'],
        [f'r={{raster="/tmp/../vsicurl/{server.removeprefix("http://")}/a.tif"}}'],
        [f'r={{series="{server}/a.csv"}}'],
        ['r={raster="disguised.tif"}'],
        [f"landscape.outline={server}/a.geojson"],
        [f"landscape.mesh={server}/a.msh"],
        [f"start={server}/out"],
        ["landscape.outline=disguised.gpkg"],
        ["landscape.outline=linked.geojson"],
        [*ON_THE_LAKE, f"landscape.crs={server}/crs"],
        [*ON_THE_LAKE, f"landscape.crs=+proj=longlat +ellps=WGS84 +nadgrids={server}/a.tif"],
    ):
        assert run(*changes)[0] == 2, changes


@pytest.mark.parametrize(
    ("script", "change"),
    [
        ('SystemCall "touch MARK";', "landscape.mesh=a.geo"),
        ('SystemCall "touch MARK";', "landscape.mesh=a.msh"),
        ('Printf("x") > "MARK";', "landscape.mesh=a.geo"),
        ("", "species.u.reaction=open('MARK', 'w')"),
        ("", 'solver.petsc={ts_monitor="ascii:MARK"}'),
    ],
)
def test_text_is_never_run(run, script, change, tmp_path):
    mark = tmp_path / "mark"
    for name in ("a.geo", "a.msh"):
        Path(name).write_text(script.replace("MARK", str(mark)))
    assert run(change.replace("MARK", str(mark)))[0] == 2
    assert not mark.exists()


@pytest.mark.parametrize("name", ["checkpoints", "checkpoints/latest.bin", "totals.csv", "data/.reserve"])
def test_resume_follows_no_link_out_of_a_folder(run, name):
    run()
    Path("out/data/.reserve").touch()
    outside = Path("out", name).rename("outside").resolve()
    Path("out", name).symlink_to(outside)
    before = {file: file.read_bytes() for file in [outside, *outside.glob("*")] if file.is_file()}
    assert main(["resume", "out", "--until", "2"]) == 2
    assert {file: file.read_bytes() for file in [outside, *outside.glob("*")] if file.is_file()} == before
    assert fe.open("out").status == "finished"
