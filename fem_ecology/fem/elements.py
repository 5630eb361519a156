"""This rank's cells as a DOLFINx mesh, and forms compiled on it."""

import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from fem_ecology import cache
from fem_ecology.fem.compiler import failure, require_compiler
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.space import Space
from fem_ecology.parallel import MPI

# isort: split
# After fem_ecology.parallel, which sets up MPI and PETSc.
import basix.ufl
import dolfinx as _dolfinx
import ufl

dolfinx: Any = _dolfinx
fem: Any = dolfinx.fem

_LARGEST_BLOCK = 9  # that DOLFINx can assemble into a matrix of its own


class Elements:
    """A serial DOLFINx mesh in our own node order. `Partition` does all that is parallel."""

    def __init__(self, space: Space) -> None:
        self.part = part = space.part
        shape = "interval" if space.dimension == 1 else "triangle"
        element = basix.ufl.element("Lagrange", shape, 1, shape=(space.dimension,))
        vertices = dolfinx.common.IndexMap(MPI.COMM_SELF, len(part.points))
        cells = dolfinx.common.IndexMap(MPI.COMM_SELF, len(part.cells))
        # Built from its parts, because create_mesh would spend seconds on reordering it.
        topology = dolfinx.cpp.mesh.Topology(
            dolfinx.mesh.to_type(shape),
            vertices,
            cells,
            dolfinx.cpp.graph.AdjacencyList_int32(part.cells),
            None,
        )
        geometry = dolfinx.mesh.create_geometry(
            vertices, part.cells, fem.coordinate_element(element.basix_element), part.points, part.vertices
        )
        joined = dolfinx.cpp.mesh.Mesh_float64(MPI.COMM_SELF, topology, geometry._cpp_object)
        self.mesh = dolfinx.mesh.Mesh(joined, ufl.Mesh(element))
        self.scalars, self.slot_of_dof = self.nodal_space(())

    @staticmethod
    def of(space: Space) -> "Elements":
        """The one that belongs to a space."""
        if "elements" not in space.reusable:
            space.reusable["elements"] = Elements(space)
        elements: Elements = space.reusable["elements"]
        return elements

    def nodal_space(self, shape: tuple[int, ...]) -> tuple[Any, Ints]:
        """A P1 space, and the slot of each of its nodes."""
        functions = fem.functionspace(self.mesh, ("Lagrange", 1, shape) if shape else ("Lagrange", 1))
        slot_of_dof = np.empty(len(self.part.points), dtype=np.int32)
        slot_of_dof[functions.dofmap.list.ravel()] = self.part.slot_of_vertex[self.part.cells.ravel()]
        return functions, slot_of_dof

    def function(self, where: str) -> tuple[Any, Callable[[Floats], None]]:
        """A scalar function, and a way to set it from values at `"nodes"` (by slot) or in `"cells"`."""
        if where == "nodes":
            function = fem.Function(self.scalars)
            return function, lambda values: np.copyto(function.x.array, values[self.slot_of_dof])
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        return function, lambda values: function.x.array.put(
            function.function_space.dofmap.list.ravel(), values
        )

    def facet_entities(self, facets: Ints) -> Ints:
        """(cell, local facet) for those boundary facets that this rank holds, flat as DOLFINx takes them."""
        part, n_nodes = self.part, len(self.part.mesh.points)

        def key(nodes: Ints) -> Ints:
            return np.asarray(nodes.min(axis=1).astype(np.int64) * n_nodes + nodes.max(axis=1))

        near = np.flatnonzero(np.isin(part.vertices, facets)[part.cells].any(axis=1))
        corners = part.vertices[part.cells[near]]
        local_facets = [[0], [1]] if corners.shape[1] == 2 else [[1, 2], [0, 2], [0, 1]]
        rows, local = np.nonzero(
            np.stack([np.isin(key(corners[:, f]), key(facets)) for f in local_facets], axis=1)
        )
        return np.stack([near[rows], local], axis=1).astype(np.int32).ravel()


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """UFL recurses into each term of a sum, and a Jacobian may have one for each pair of species."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, 1_000_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


@_deep_recursion()
def compiled(form: ufl.Form) -> Any:
    """The form, ready to assemble. Each has its own cache entry, which a killed compile cannot poison."""
    options = {"cffi_extra_compile_args": ["-O2", "-g0"]}

    def build(folder: Path) -> None:
        require_compiler()
        try:
            fem.form(form, jit_options=options | {"cache_dir": folder})
        except cffi.VerificationError as error:
            raise failure(str(error)) from None

    stack = (dolfinx.__version__, ufl.__version__, sysconfig.get_config_vars("CFLAGS", "SOABI"))
    entry = cache.entry("forms", cache.digest(form.signature(), options, stack), build)
    return fem.form(form, jit_options=options | {"cache_dir": entry})


def assemble_into(matrix: Any, form: Any) -> None:
    """Overwrite a DOLFINx matrix, with any number of species."""
    if (size := matrix.block_size[0]) <= _LARGEST_BLOCK:
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, form)
        return
    from dolfinx.fem import petsc
    from scipy.sparse import csr_array

    by_petsc: Any = petsc.assemble_matrix(form, kind="baij")
    by_petsc.assemble()
    matrix.data[:] = csr_array(by_petsc.getValuesCSR()[::-1]).tobsr((size, size)).data.ravel()
    by_petsc.destroy()
