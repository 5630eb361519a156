"""Whether a run can go on, and from where."""

import hashlib
import json
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.progress import warn
from fem_ecology.results import folder, lock
from fem_ecology.results.checkpoint import Checkpoint, read_checkpoint
from fem_ecology.results.result import Result
from fem_ecology.scenario.toml import parse_document
from fem_ecology.text import read_text

_NEW_RUN = 'go on in a new run, with start = { run = "..." } in its scenario'


def scenario_checksum(text: str) -> str:
    """Stands for all in a scenario file that shapes the solution. Comments and layout do not."""
    tables: dict[str, Any] = parse_document(text)
    for key in ("title", "until", "save_every"):
        tables.pop(key, None)
    if isinstance(tables.get("solver"), dict):
        tables["solver"].pop("checkpoint_every", None)
    return hashlib.sha256(json.dumps(tables, default=str).encode()).hexdigest()


def refuse_unready(run: Result) -> None:
    """Refuse a folder that is in use, or whose scenario.toml is not that of its results."""
    if run.status == "running":
        raise lock.in_use(run.path)
    if not folder.is_set_up(run.info):
        raise InputError(f"{run.path} was stopped before its scenario was stored. Start it again with `run`.")
    folder.output_files(run.path)  # refuses links, before anything is changed
    _, file = run.scenario, run.path / folder.SCENARIO  # read first for its messages and its limits
    if scenario_checksum(read_text(file)) != run.info.get("scenario_checksum"):
        raise InputError(
            f"{file} was edited after the run began, so the results would mix two scenarios. Undo that, or "
            f"{_NEW_RUN}. Only until, save_every, title and solver.checkpoint_every may change."
        )


def last_checkpoint(run: Result) -> Checkpoint | None:
    """Where the run goes on from. None means from its start."""
    saved = read_checkpoint(run.path)
    if saved is None:
        if run.status == "finished":
            raise InputError(
                f"{run.path} has no intact checkpoint to extend. Keep it as it is, and {_NEW_RUN}."
            )
        if len(run.times) > 1:
            warn(f"{run.path} has no intact checkpoint, so the run starts again from t = 0.")
    elif saved.nodes != run.info["nodes"] or saved.rows < len(run.species):
        raise folder.damaged(run.path / folder.CHECKPOINTS[0], "it belongs to another run")
    elif len(run.times) < saved.frames:
        raise folder.damaged(run.path / folder.FRAMES, f"it lists {len(run.times)} of {saved.frames} frames")
    else:
        for name in map(folder.frame_name, range(saved.frames)):
            if not folder.inside(run.path, name).is_file():
                raise folder.damaged(run.path, f"{name} is missing")
    return saved
