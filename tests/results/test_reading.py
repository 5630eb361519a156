import csv
import json
import shutil
import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
import pyvista
import rasterio
from matplotlib.tri import LinearTriInterpolator, Triangulation

import fem_ecology as fe
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.results.sampling import interpolation_matrix
from tests.results import runs


@pytest.fixture
def result(tmp_path):
    return runs.finished(tmp_path / "out")


@pytest.mark.parametrize("dimension", [1, 2])
def test_pyvista_and_meshio_open_every_frame_during_the_run(tmp_path, dimension):
    writer = runs.start(tmp_path / "é: out", runs.scenario(dimension, names=("δ", "points")))
    times, index = [0, 0.1, 1 / 3], writer.path / "solution.xdmf"
    runs.add_frames(writer, times)
    reader = pyvista.get_reader(index)
    assert reader.time_values == times
    with meshio.xdmf.TimeSeriesReader(index) as series:
        points, (cells,) = series.read_points_cells()
        for number, t in enumerate(times):
            reader.set_active_time_value(t)
            grid = reader.read()
            assert grid.n_cells == len(cells) == writer.info["cells"]
            np.testing.assert_array_equal(
                grid.point_data["δ"], runs.plane(grid.points[:, :dimension].copy(), t)
            )
            when, fields, _ = series.read_data(number)
            assert when == t
            np.testing.assert_allclose(fields["points"], runs.plane(points[:, :dimension], t, 1), rtol=1e-15)


def test_totals_are_in_full_precision(result):
    with (result.path / "totals.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == list(result.totals) == ["t", "u", "u_min", "u_max", "v", "v_min", "v_max"]
    np.testing.assert_array_equal(np.array(rows, dtype=float), result.totals)
    np.testing.assert_allclose(result.totals["u"], 32 * (9 + result.times))  # the mean is at (4, 2)


def test_conversions_agree(result):
    expected = runs.plane(result.points, 2, 1)
    np.testing.assert_array_equal(result.grid(2)["v"], expected)
    assert result.grid().area == pytest.approx(32)
    table, data = result.to_pandas(2), result.to_xarray()
    np.testing.assert_allclose(table["v"], 2 * (3 + table["x"] + 2 * table["y"]))
    np.testing.assert_allclose(
        data["v"], (2 * (1 + data["t"] + data["x"] + 2 * data["y"])).transpose("t", ...)
    )
    assert "finished, 5 frames" in repr(result)


def test_mistakes_name_the_nearest_choice(result, tmp_path):
    with pytest.raises(fe.InputError, match="nearest: 2 and 3"):
        result.field("u", 2.4)
    with pytest.raises(fe.InputError, match="Did you mean 'u'"):
        result.field("U")
    with pytest.raises(fe.InputError, match="no frame was saved at t = nan"):
        result.field("u", np.nan)
    with pytest.raises(fe.InputError, match="holds no run.json"):
        fe.open(tmp_path)


def test_sampling_inside_on_the_edge_and_outside(result, tmp_path):
    places = np.array([[0, 0], [8, 4], [3.3, 4], [1.234, 2.345]])
    np.testing.assert_allclose(result.sample("u", places, 1), runs.plane(places, 1))
    with pytest.raises(fe.InputError, match=r"1 of 1 places lie outside.*\(9, 5\)"):
        result.sample("u", (9, 5))
    assert result.sample("u", (9, 5), outside="nearest") == pytest.approx([21])
    transect = runs.finished(tmp_path / "line", runs.scenario(1))
    np.testing.assert_allclose(
        transect.sample("u", [-1, 0, 3.3, 8, 9], outside="nan"), [np.nan, 5, 8.3, 13, np.nan]
    )


@pytest.mark.parametrize("count", [1, 30, 20_000])
def test_sampling_agrees_with_matplotlib_on_a_mesh_with_a_hole(count):
    mesh, random = build_mesh(fe.rectangle(10, 6, cell_size=0.2)), np.random.default_rng(count)
    cells = mesh.cells[np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - [5, 3], axis=1) > 2]
    values, places = random.random(len(mesh.points)), random.uniform(-1, [11, 7], (count, 2))
    expected = LinearTriInterpolator(Triangulation(*mesh.points.T, cells), values)(*places.T).filled(np.nan)
    found = interpolation_matrix(mesh.points + 1e6, cells, places + 1e6, "nan") @ values
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_reading_loads_no_solver_and_no_gis(result):
    heavy = {"mpi4py", "petsc4py", "dolfinx", "gmsh", "rasterio", "pyproj", "shapely", "matplotlib"}
    script = "import sys, fem_ecology as fe; r = fe.open(sys.argv[1]); "
    script += "r.field('u'), r.scenario; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, result.path], text=True).split()
    assert "h5py" in loaded and not heavy.intersection(loaded)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "format 2.*Upgrade"), ({"species": [1]}, "damaged"), ({"nodes": 10**12}, "damaged")],
)
def test_a_strange_run_json_is_refused(result, change, message):
    (result.path / "run.json").write_text(json.dumps(result.info | change))
    with pytest.raises(fe.InputError, match=message):
        fe.open(result.path).field("u")


@pytest.mark.parametrize("way", ["symlink", "link", "storage", "virtual", "truncated"])
def test_a_frame_must_hold_its_own_numbers(result, tmp_path, way):
    frame, other, nodes = result.path / "data/frame_000004.h5", tmp_path / "other.h5", len(result.points)
    shutil.move(frame, other)
    if way == "symlink":
        frame.symlink_to(other)
    elif way == "truncated":
        frame.write_bytes(other.read_bytes()[:3000])
    else:
        with h5py.File(frame, "w") as file:
            if way == "link":
                file["field_0"] = h5py.ExternalLink(other, "field_0")
            elif way == "storage":
                file.create_dataset("field_0", (nodes,), "f8", external=[(other, 0, 8 * nodes)])
            else:
                layout = h5py.VirtualLayout((nodes,), "f8")
                layout[:] = h5py.VirtualSource(other, "field_0", (nodes,))
                file.create_virtual_dataset("field_0", layout)
    with pytest.raises(fe.InputError, match="frame_000004.h5"):
        result.field("u")


def test_a_stored_scenario_cannot_name_a_file_outside(result, tmp_path):
    (tmp_path / "private.csv").write_text("t,r\n0,1\n9,2\n")
    stored = result.path / "scenario.toml"
    stored.write_text(stored.read_text().replace("r = 0.5", 'r = { series = "../private.csv" }'))
    with pytest.raises(fe.InputError, match="outside"):
        _ = result.scenario


@pytest.mark.parametrize("drawn", [True, False], ids=["drawn", "land-cover"])
@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": 25, "preference": {"default": 1, "hedge": 5}},
        {"diffusion": "D*(2 + sin(t))", "movement": "ecological"},
    ],
    ids=["preference", "ecological"],
)
def test_a_place_in_a_narrow_hedge_has_the_density_of_the_hedge(movement, drawn, tmp_path):
    """At rest, 1,760 animals share 78 units of field and 2 of hedge, at densities of 1 to 5."""
    keys = {"habitats": {"hedge": {"box": {"centre": [10.25, 2], "half_widths": [0.25, 2]}}}}
    if not drawn:
        grid = {"width": 40, "height": 8, "count": 1, "transform": rasterio.Affine(0.5, 0, 0, 0, -0.5, 4)}
        with rasterio.open(tmp_path / "map.tif", "w", dtype="uint8", **grid) as file:
            file.write(np.tile(1 + (np.arange(40) == 20), (1, 8, 1)).astype("uint8"))
        keys = {"cover": {"raster": tmp_path / "map.tif", "classes": {"hedge": [2]}}}
    model = fe.Model({"u": fe.Species(initial=22, **movement)}, {"D": {"default": 25, "hedge": 5}})
    scenario = fe.Scenario(model, fe.rectangle(20, 4, cell_size=1, **keys), until=20)
    result, places = (
        fe.run(scenario, tmp_path / "out", progress=False),
        [(3, 1), (9.9, 2), (10.1, 1), (10.4, 3)],
    )
    assert result.sample("u", places) == pytest.approx([20, 20, 100, 100], rel=2e-3)
    assert [one["density"][-1] for one in fe.measure(result, points=places).series] == [
        *result.sample("u", places)
    ]
    assert result.sample("u", places, t=0) == pytest.approx(22)
    assert result.sample("u", [(30, 2)], outside="nearest") == pytest.approx(20, rel=2e-3)
    assert np.isnan(result.sample("u", [(30, 2)], outside="nan")).all()


def test_a_result_refuses_the_frames_of_a_later_run_but_not_of_its_own_resumption(tmp_path):
    scenario = fe.Scenario(
        fe.Model({"u": fe.Species(initial="K")}, {"K": 1}), fe.interval(1, cell_size=0.5), until=1
    )
    first = fe.run(scenario, tmp_path, progress=False)
    fe.resume(tmp_path, until=2, progress=False)
    assert first.field("u") == pytest.approx([1, 1, 1])
    fe.run(scenario.set({"K": 5}), tmp_path, overwrite=True, progress=False)
    for read in (lambda: first.field("u"), lambda: first.sample("u", [0.5]), lambda: first.scenario):
        with pytest.raises(fe.InputError, match="another run"):
            read()
