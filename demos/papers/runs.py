"""Keeps each run under a name made from its content, so that none is made twice."""

import hashlib
import time
from pathlib import Path
from typing import Any

import fem_ecology as fe


def run_folder(scenario: Any, runs: Path) -> Path:
    """Where the run of a scenario belongs."""
    content = scenario.set({"title": ""}).to_toml()
    return runs / hashlib.sha256(content.encode()).hexdigest()[:12]


def kept_run(scenario: Any, out: Path) -> Any:
    """The finished run of a scenario: made now, continued from its checkpoint, or found."""
    begun = (out / "run.json").exists()
    if begun and (earlier := fe.open(out)).status == "finished":
        return earlier
    out.parent.mkdir(parents=True, exist_ok=True)
    before, began = cpu_seconds(out), time.process_time()
    try:
        return fe.resume(out) if begun else fe.run(scenario, out, overwrite=True)
    finally:
        out.with_suffix(".cpu").write_text(f"{before + time.process_time() - began:.2f}")


def cpu_seconds(out: Path) -> float:
    """What a run has cost, over all its sittings."""
    note = out.with_suffix(".cpu")
    return float(note.read_text()) if note.exists() else 0.0
