"""The content of a .msh or .geo file, as gmsh reads it from a private copy in another process."""

import json
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.geo import Script, restore_capitals, safe_script
from fem_ecology.landscape.limits import BYTES_PER_NODE, available_memory, machines_in_job
from fem_ecology.text import read_text

_BINARY_HEADER = re.compile(rb"\$MeshFormat\r?\n\d(\.\d)? 1 ")
_SCRIPT_BYTES = 50_000_000


@dataclass(frozen=True)
class GmshContent:
    """Nodes, cells and physical groups, unchecked."""

    points: np.ndarray
    """(n, 3) coordinates."""
    elements: dict[int, np.ndarray]
    """By number of corners: rows of an entity's tag and the corners."""
    groups: list[tuple[int, str, list[int]]]
    """The dimension, name and entities of each physical group."""
    periodic: bool


def is_script(path: Path) -> bool:
    """Whether a file is to be taken as .geo."""
    return path.suffix.lower().startswith(".geo")


def read_gmsh(path: Path, cell_size: float | None) -> GmshContent:
    """Given a `cell_size`, a script's curves are meshed with it and its surfaces only roughly."""
    with tempfile.TemporaryDirectory(prefix="fem-ecology-") as name:
        folder = Path(name)
        # Alone in its folder, the copy has no .opt file beside it, which gmsh would run.
        copy = folder / ("landscape.geo" if is_script(path) else "landscape.msh")
        script = safe_script(read_text(path, _SCRIPT_BYTES)) if is_script(path) else None
        if script:
            copy.write_text(script.text, encoding="utf-8")
        else:
            _copy_mesh(path, copy)
        _run_worker(copy, cell_size, script)
        facts = json.loads((folder / "groups.json").read_text())
        groups = [
            (dimension, restore_capitals(name) if script else name, entities)
            for dimension, name, entities in facts["groups"]
        ]
        with np.load(folder / "arrays.npz") as arrays:
            elements = {corners: arrays[f"corners_{corners}"] for corners in (1, 2, 3, 4)}
            return GmshContent(arrays["points"], elements, groups, facts["periodic"])


def _copy_mesh(path: Path, copy: Path) -> None:
    """gmsh runs any file that lacks the mesh header as a script, whatever its name."""
    with path.open("rb") as file:
        if _BINARY_HEADER.match(file.read(40)):
            with copy.open("wb") as target:
                file.seek(0)
                shutil.copyfileobj(file, target)
            return
    text = re.sub(
        r"(?s)\A\$Comments.*?\$EndComments\s*", "", read_text(path, available_memory() // 10).lstrip()
    )
    if not text.startswith("$MeshFormat"):
        raise InputError(
            "it is not a gmsh mesh, which starts with $MeshFormat. Save it from gmsh in format 2.2 or 4.1. "
            "A script's name must end in .geo, and a GIS file goes under `outline`."
        )
    if "$EndElements" not in text:
        raise InputError("it has no $EndElements, so it is cut short or holds no cells. Save it again.")
    copy.write_text(text + "\n", encoding="utf-8")


def _run_worker(copy: Path, cell_size: float | None, script: Script | None) -> None:
    memory = available_memory()
    worker = Path(__file__).with_name("gmsh_worker.py")
    machines = machines_in_job() if cell_size else 1  # without a cell size, gmsh holds every cell
    arguments = [copy.name, cell_size or 0, machines * memory / BYTES_PER_NODE, memory * 3 // 4]
    # The worker ends when its input closes, so it cannot outlive this process.
    with subprocess.Popen(
        [sys.executable, "-P", str(worker), *map(str, arguments)],
        cwd=copy.parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        status = process.wait()
    if status == 0:
        return
    if status == -signal.SIGXCPU:
        raise InputError("gmsh took too long over it. Look for an endless loop, or for curves that cross.")
    report = copy.with_name("error.txt")
    reason = report.read_text(encoding="utf-8") if report.exists() else ""
    reason = reason.replace(f"'{copy.name}', ", "").replace(f" '{copy.name}'", "").strip()
    if not reason:
        raise InputError(
            "gmsh crashed or ran out of memory on it. Check that it opens in gmsh, and its size."
        )
    if reason == "Error loading":
        raise InputError(
            "gmsh cannot read it, so it is damaged or of another version. Save it again from gmsh."
        )
    raise InputError(f"it cannot be used: {script.restore(reason) if script else reason}.")
