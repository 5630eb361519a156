"""The saved frames of a run: a file for each, and the three lists of them."""

import io
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.formatting import write_rows
from fem_ecology.results import folder, hdf5
from fem_ecology.results.checkpoint import Blocks

# Rewriting the lists at every frame would take quadratic time. After the first few frames, it is put off
# whenever it would take more than a share of the run's time.
_ALWAYS_LISTED = 10
_LISTING_SHARE = 0.05

_INDEX = """<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
{}</Grid>
</Domain>
</Xdmf>
"""


def columns(species: Sequence[str]) -> list[str]:
    """The headings of totals.csv."""
    names = ["t", *(name + suffix for name in species for suffix in ("", "_min", "_max"))]
    for name in species:
        if names.count(name) > 1:
            raise InputError(f"species '{name}' has the name of another column of totals.csv. Rename it.")
    return names


def write_fields(path: Path, blocks: Blocks, count: int, nodes: int) -> None:
    """Store `count` values for each node. They go by number, so any name is safe."""
    with hdf5.writing(path) as file:
        fields = [file.create_dataset(f"field_{row}", (nodes,), "<f8") for row in range(count)]
        for first, block in blocks:
            for field, values in zip(fields, block, strict=True):
                field[first : first + len(values)] = values


def read_field(path: Path, row: int, nodes: int, mapped: bool = False) -> np.ndarray:
    return hdf5.read(path, f"field_{row}", (nodes,), mapped=mapped)


def read_totals(path: Path, info: dict[str, Any]) -> np.ndarray:
    """A row of `columns` for each finished frame. Unlike totals.csv, no spreadsheet has rounded it."""
    file, width = folder.inside(path, folder.FRAMES), 1 + 3 * len(info["species"])
    listed = folder.is_set_up(info) and file.exists()
    return hdf5.read(file, "totals", (None, width)) if listed else np.empty((0, width))


def whole(blocks: Blocks, nodes: int) -> Iterator[tuple[int, np.ndarray]]:
    """Pass blocks on, making sure that they leave no node out."""
    covered = 0
    for first, block in blocks:
        if first != covered:
            raise ValueError(f"a block starts at node {first}, where {covered} was due")
        covered += block.shape[1]
        yield first, block
    if covered != nodes:
        raise ValueError(f"the blocks cover {covered} nodes of {nodes}")


class Frames:
    """Adds frames to a folder, and lists them for us, for spreadsheets and for ParaView."""

    def __init__(self, path: Path, info: dict[str, Any], rows: Sequence[Sequence[float]] = ()) -> None:
        self._path, self._info = path, info
        self.rows = [[float(value) for value in row] for row in rows]
        self._next_listing = 0.0
        self._synced = len(self.rows)

    def add(self, row: Sequence[float], blocks: Blocks) -> None:
        path = folder.inside(self._path, folder.frame_name(len(self.rows)))
        write_fields(path, blocks, len(self._info["species"]), self._info["nodes"])
        self.rows.append([float(value) for value in row])

    @property
    def listing_is_due(self) -> bool:
        return len(self.rows) <= _ALWAYS_LISTED or time.monotonic() >= self._next_listing

    def write_lists(self) -> None:
        began = time.monotonic()
        names = columns(self._info["species"])
        with hdf5.writing(folder.inside(self._path, folder.FRAMES)) as file:
            file["totals"] = np.reshape(self.rows, (-1, len(names)))
        if self.rows:
            folder.write_text(self._path, folder.INDEX, self._index())
        else:  # readers crash on an index of nothing
            folder.inside(self._path, folder.INDEX).unlink(missing_ok=True)
        table = io.StringIO()
        write_rows(table, [names, *self.rows])
        folder.write_text(self._path, folder.TOTALS, table.getvalue())
        self._next_listing = began + (time.monotonic() - began) / _LISTING_SHARE

    def sync(self) -> None:
        """Make the frames outlast a power cut, as the checkpoint that follows them will."""
        new = map(folder.frame_name, range(self._synced, len(self.rows)))
        for name in (*new, folder.FRAMES, folder.MESH, folder.SCENARIO, folder.INFO, "data", "."):
            folder.sync(self._path / name)
        self._synced = len(self.rows)

    def _index(self) -> str:
        """XDMF. Every frame repeats the mesh's address, because XInclude crashes some readers."""
        nodes, cells, corners = self._info["nodes"], self._info["cells"], self._info["dimension"] + 1
        shape = "Polyline" if corners == 2 else "Triangle"
        mesh = (
            f'<Topology TopologyType="{shape}" NumberOfElements="{cells}" NodesPerElement="{corners}">'
            f"{_item(folder.MESH, 'cells', f'{cells} {corners}', 'Int', 4)}</Topology>\n"
            f'<Geometry GeometryType="XY">{_item(folder.MESH, "points", f"{nodes} 2")}</Geometry>\n'
        )
        names = [quoteattr(name) for name in self._info["species"]]
        parts = []
        for index, row in enumerate(self.rows):
            parts.append(f'<Grid Name="landscape" GridType="Uniform">\n<Time Value="{row[0]!r}"/>\n{mesh}')
            parts.extend(
                f'<Attribute Name={name} AttributeType="Scalar" Center="Node">'
                f"{_item(folder.frame_name(index), f'field_{number}', str(nodes))}</Attribute>\n"
                for number, name in enumerate(names)
            )
            parts.append("</Grid>\n")
        return _INDEX.format("".join(parts))


def _item(file: str, name: str, shape: str, kind: str = "Float", size: int = 8) -> str:
    layout = f'Dimensions="{shape}" NumberType="{kind}" Precision="{size}"'
    return f'<DataItem {layout} Format="HDF">{file}:/{name}</DataItem>'
