"""Users' .msh and .geo files."""

from pathlib import Path

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.landscape.geo import safe_script
from fem_ecology.landscape.gmsh_session import gmsh_session
from fem_ecology.landscape.mesh import measures
from fem_ecology.landscape.meshing import build_mesh

MESHES = Path(__file__).parents[2] / "meshes"
TWO_FIELDS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 3, 2};  Rectangle(2) = {3, 0, 0, 1, 2};  Coherence;
Mesh.MeshSizeMax = 0.4;  /* mixed cells */  Recombine Surface{1};
Physical Surface("Forêt") = {2};  Physical Surface("farm") = {1, 2};
Physical Curve(7) = Curve In BoundingBox{-0.1, -0.1, -1, 0.1, 2.1, 1};
"""
# A unit square whose triangles run opposite ways. Node 5 repeats node 3, and nothing uses node 9.
UNTIDY = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 1 1 0\n9 7 7 7\n$EndNodes
$Elements\n2\n1 2 2 0 1 1 2 3\n2 2 2 0 1 1 4 5\n$EndElements
"""


def saved(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def areas(mesh):
    totals = np.bincount(mesh.cell_habitat, measures(mesh.points, mesh.cells))
    return {name: total for name, total in zip(mesh.habitats, totals, strict=True) if total}


def boundary_length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.facets[mesh.boundaries[name]]], axis=1), axis=2).sum()


def assert_two_fields(mesh):
    assert areas(mesh) == pytest.approx({"Forêt": 2, "farm": 6})
    assert (boundary_length(mesh, "7"), boundary_length(mesh, "all")) == pytest.approx((2, 12))


@pytest.mark.parametrize(("version", "binary", "order"), [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1)])
def test_every_format_gives_the_same_landscape(tmp_path, version, binary, order):
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": binary, "Mesh.ElementOrder": order}
    with gmsh_session(options) as gmsh:
        gmsh.merge(str(saved(tmp_path / "fields.geo", TWO_FIELDS)))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "fields.msh"))
    assert_two_fields(build_mesh(fe.mesh(tmp_path / "fields.msh")))


@pytest.mark.parametrize("keys", [{}, {"cell_size": 0.1}, {"subdivide": 4}])
def test_a_script_from_notepad_is_meshed_at_the_size_asked(tmp_path, keys):
    path = saved(tmp_path / "deux champs é.geo", TWO_FIELDS.replace("\n", "\r\n"), "utf-16")
    mesh = build_mesh(fe.mesh(path, **keys))
    assert_two_fields(mesh)
    edge = np.median(np.linalg.norm(mesh.points[mesh.cells[:, 0]] - mesh.points[mesh.cells[:, 1]], axis=1))
    assert edge == pytest.approx(0.1 if keys else 0.4, rel=0.25)


def test_size_fields_macros_and_printing_work(tmp_path):
    script = """
    SetFactory("OpenCASCADE");  DefineConstant[ Radius = {1, Min 0, Name "Shape/Radius"} ];
    Macro Add
      Disk(n) = {3 * n, 0, 0, Radius};  Physical Surface(Sprintf("Patch %g", n)) = {n};
    Return
    For n In {1:2}
      Call Add;  Printf("made %g", n);
    EndFor
    Field[1] = MathEval;  Field[1].F = "0.02 + Abs(x - 3) / 20";  Background Field = 1;
    Mesh.MshFileVersion = 2.2;  Mesh 2;
    """
    mesh = build_mesh(fe.mesh(saved(tmp_path / "patches.geo", script)))
    assert areas(mesh) == pytest.approx({"Patch 1": np.pi, "Patch 2": np.pi}, rel=0.01)
    assert (mesh.cell_habitat == 1).sum() > 5 * (mesh.cell_habitat == 2).sum()
    assert "2 pieces" in mesh.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_unused_and_repeated_nodes_are_tidied(tmp_path, encoding):
    mesh = build_mesh(fe.mesh(saved(tmp_path / "square.msh", UNTIDY.replace("\n", "\r\n"), encoding)))
    assert (len(mesh.points), len(mesh.facets), areas(mesh)) == (4, 4, {"default": 1})
    assert "Merged 1 nodes" in mesh.notes[0]


@pytest.mark.parametrize("keys", [{"subdivide": 1}, {"cell_size": 0.05}])
def test_shapes_lie_on_top_of_a_file(tmp_path, keys):
    path = saved(tmp_path / "square.msh", UNTIDY)
    habitats = {"low": {"polygon": [[-1, -1], [2, -1], [2, 2]]}}
    assert areas(build_mesh(fe.mesh(path, habitats=habitats, **keys))) == pytest.approx(
        {"default": 0.5, "low": 0.5}
    )


@pytest.mark.parametrize(
    ("name", "cell_size", "area", "boundaries"),
    [
        ("square", 20, 160_000, "left right bottom top"),
        ("rectangle", 20, 400_000, "left right bottom top"),
        ("transect", 2, 100, "left right"),
        ("disc", 2, np.pi * 2500, "edge"),
        ("estuary", None, 261, "river sea shore"),
    ],
)
def test_the_shipped_scripts_run(name, cell_size, area, boundaries):
    mesh = build_mesh(fe.mesh(MESHES / f"{name}.geo", cell_size=cell_size))
    assert mesh.area == pytest.approx(area, rel=1e-3)
    assert set(mesh.boundaries) == {"all", *boundaries.split()}


@pytest.mark.parametrize(
    ("name", "nodes", "cells", "area"),
    [
        ("headland", 1345, 2552, 117_488_617),
        ("north_sea", 6565, 10920, 1.798056e12),
        ("annulus", 60, 98, 0.735267),
    ],
)
def test_real_meshes_match_their_published_facts(shared_data, name, nodes, cells, area):
    mesh = build_mesh(fe.mesh(shared_data / f"{name}.msh"))
    assert (len(mesh.points), len(mesh.cells), mesh.area) == (nodes, cells, pytest.approx(area, rel=1e-6))


@pytest.mark.parametrize(
    "line",
    [
        'SystemCall "true";',
        'NonBlockingSystemCall "true";',
        'Include "other.geo";',
        'Merge "other.msh";',
        'Save "out.msh";',
        'Print "out.png";',
        'Printf("x") > "out.txt";',
        'Printf("x") >> StrCat("out", ".txt");',
        'a() = ShapeFromFile("part.step");',
        'a() = ListFromFile("numbers.txt");',
        "Plugin(Crack).Run;",
        "Field[1] = ExternalProcess;",
        "Field[1] = Structured;",
        'Field[1].CommandLine = "true";',
        'OnelabRun("x", "true");',
        'General.LogFileName = "out.txt";',
        'Physical Surface(Sprintf("%s", 1)) = {1};',
        "Exit;",
    ],
)
def test_scripts_that_reach_outside_are_refused(line):
    with pytest.raises(fe.InputError, match="line 2: "):
        safe_script("a = 1;\n" + line)


def test_no_command_survives_as_a_variable_or_inside_a_string():
    text = safe_script(
        """Merge = 1; Merge "a.msh"; If (0) Physical Point("EndIf Save 'a';") = {1}; EndIf"""
    ).text
    assert "Merge" not in text and "Save" not in text and text.count("EndIf") == 1


def test_gmsh_runs_neither_a_disguised_script_nor_an_options_file(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran.txt"}";\n'
    with pytest.raises(fe.InputError, match="not a gmsh mesh"):
        build_mesh(fe.mesh(saved(tmp_path / "script.msh", script)))
    saved(tmp_path / "square.msh.opt", script)
    assert build_mesh(fe.mesh(saved(tmp_path / "square.msh", UNTIDY + "\n\n"))).area == 1
    assert not (tmp_path / "ran.txt").exists()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("loop.geo", "For i In {0:1e15}\n a = i;\nEndFor", "endless loop"),
        ("huge.geo", TWO_FIELDS.replace("0.4", "1e-7"), "free memory"),
        ("typo.geo", "a = 1;\n\nPoint(1) = {0, 0 0};", "line 3"),
        ("solid.geo", 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};', "no volume"),
        ("short.msh", UNTIDY[:90], "cut short"),
        ("folded.msh", UNTIDY.replace("4 0 1 0", "4 0.9 0.1 0"), "cells overlap"),
        ("missing.msh", UNTIDY.replace("1 4 5", "1 4 77"), "missing.msh: "),
    ],
    ids=lambda value: value[:12],
)
def test_bad_files_get_a_reason(tmp_path, name, text, words):
    with pytest.raises(fe.InputError, match=words):
        build_mesh(fe.mesh(saved(tmp_path / name, text)))


def test_a_cell_size_counts_against_the_cells_that_cover_the_ground(tmp_path):
    """Most of this transect's cells are tiny, but most of its length lies in cells of size 10."""
    x = [*np.linspace(0, 1, 101), 11, 21, 31]
    nodes = [f"{k} {at} 0 0" for k, at in enumerate(x, 1)]
    lines = [f"{k} 1 2 1 1 {k} {k + 1}" for k in range(1, len(x))]
    parts = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    parts += ["$Elements", len(lines), *lines, "$EndElements", ""]
    (tmp_path / "graded.msh").write_text("\n".join(map(str, parts)))
    mesh = build_mesh(fe.mesh(tmp_path / "graded.msh", cell_size=1))
    assert np.diff(np.sort(mesh.points[:, 0])).max() < 1.3


@pytest.mark.parametrize("parts", [2, 3, 12])
def test_a_subdivided_square_is_a_grid(tmp_path, parts, monkeypatch):
    monkeypatch.setattr("fem_ecology.landscape.chunks._CHUNK", 37)  # less than one old cell makes
    mesh = build_mesh(fe.mesh(saved(tmp_path / "square.msh", UNTIDY), subdivide=parts))
    steps = np.rint(mesh.points * parts)
    assert mesh.points == pytest.approx(steps / parts, abs=1e-15)
    assert sorted(map(tuple, steps)) == list(np.ndindex(parts + 1, parts + 1))
    assert len(np.unique(np.sort(mesh.cells), axis=0)) == 2 * parts**2
    assert measures(mesh.points, mesh.cells) == pytest.approx(0.5 / parts**2)
    assert boundary_length(mesh, "all") == pytest.approx(4)


def lines(third):
    """From -3 to 10 and on to 25, and from `third` to 40."""
    points = "".join(f"Point({k}) = {{{x}, 0, 0}};" for k, x in enumerate([-3, 10, 25, third, 40], 1))
    return f"""{points} Line(1) = {{1, 2}};  Line(2) = {{3, 2}};  Line(3) = {{4, 5}};
    Physical Curve("grass") = {{1, 3}};  Physical Curve("wood") = {{2}};  Physical Point("bank") = {{3, 4}};
    """


@pytest.mark.parametrize("keys", [{"cell_size": 0.001}, {"cell_size": 0.01, "subdivide": 10}])
def test_lines_keep_their_gaps_and_names_in_finer_cells(tmp_path, keys):
    mesh = build_mesh(fe.mesh(saved(tmp_path / "lines.geo", lines(30)), **keys))
    assert np.allclose(measures(mesh.points, mesh.cells), 0.001, rtol=1e-9, atol=0)
    assert len(mesh.points) == 38_002
    assert areas(mesh) == pytest.approx({"grass": 23, "wood": 15})
    assert sorted(mesh.points[mesh.facets[mesh.boundaries["bank"]]].ravel()) == [25, 30]


def test_lines_that_overlap_get_no_new_cells(tmp_path):
    with pytest.raises(fe.InputError, match=r"lines.geo: cells overlap at \(20.1\)"):
        build_mesh(fe.mesh(saved(tmp_path / "lines.geo", lines(20.1)), cell_size=0.7))
