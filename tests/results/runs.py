"""Run folders with known content, made without solving anything."""

import numpy as np

import fem_ecology as fe
from fem_ecology.landscape.mesh import habitat_shares
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.models.model import Model
from fem_ecology.results.writer import RunWriter


def scenario(dimension=2, names=("u", "v"), landscape=None, parameters=None, **keys):
    if landscape is None:
        landscape = fe.rectangle(8, 4, cell_size=0.5) if dimension == 2 else fe.interval(8, cell_size=0.25)
    parameters = parameters or {"r": 0.5}
    species = {name: fe.Species(diffusion=1, reaction=f"r*{name}", initial=1) for name in names}
    return fe.Scenario(Model(species, parameters), landscape, **{"until": 4} | keys)


def plane(points, t, row=0):
    """A field that linear elements hold exactly."""
    return (row + 1) * (1 + t + points @ [1.0, 2.0][: points.shape[1]])


def blocks(values):
    return [(0, values[:, :7]), (7, values[:, 7:7]), (7, values[:, 7:])]


def start(path, case=None, overwrite=False):
    case = case or scenario()
    mesh = build_mesh(case.landscape)
    writer = RunWriter.create(path, case, mesh, overwrite)
    shares = habitat_shares(case.landscape, mesh, np.arange(len(mesh.cells))).repeat(
        mesh.dimension + 1, axis=0
    )
    around = np.array([np.bincount(mesh.cells.ravel(), share) for share in shares.T])
    writer.write_habitats(blocks(around / around.sum(axis=0)))
    return writer


def add_frames(writer, times, field=plane):
    result = fe.open(writer.path)
    for t in times:
        values = np.array([field(result.points, t, row) for row in range(len(result.species))])
        totals = [(result.weights @ row, row.min(), row.max()) for row in values]
        writer.write_frame(t, blocks(values), dict(zip(result.species, totals, strict=True)))
    return values


def finished(path, case=None, times=range(5), field=plane, overwrite=False):
    writer = start(path, case, overwrite)
    add_frames(writer, times, field)
    writer.close("finished")
    return fe.open(path)
