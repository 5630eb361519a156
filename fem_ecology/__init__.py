"""Spatial ecology by finite elements: species, reactions and a landscape in, answers out."""

import os
import sys
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

if "MPI_LOCALNRANKS" in os.environ or "PMIX_RANK" in os.environ or "PMI_RANK" in os.environ:
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ["OMP_NUM_THREADS"] = "1"  # threads would fight the ranks
        if "numpy" in sys.modules:  # it has read the variable already
            import_module("threadpoolctl").threadpool_limits(1)
    _cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    _neighbours = os.environ.get("MPI_LOCALNRANKS", "1")
    # A rank that spins while it waits keeps its core from the rank that it waits for. A lone machine may have
    # other work too. MPICH's ENABLE_HEAVY_YIELD would miss the loops in which PETSc and hypre poll.
    # These count only if mpi4py has not been imported yet.
    if int(_neighbours) > _cores or _neighbours == os.environ.get("PMI_SIZE"):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "16")

# Imported on first use, so that reading a result or asking for help starts neither MPI nor PETSc.
_HOMES = {
    "errors": "InputError SolverError",
    "models.model": "Model model",
    "models.species": "Species",
    "models.functions": "exp log sqrt sin cos tanh min max where",
    "landscape.landscape": "interval rectangle disc outline mesh",
    "scenario.scenario": "Scenario",
    "scenario.shipped": "list show",
    "results.result": "open",
    "simulation": "run resume",
    "analysis.check": "check",
    "analysis.local": "analyse",
    "analysis.patches": "patches",
    "analysis.measure": "measure",
    "analysis.lyapunov": "lyapunov",
    "analysis.persist": "persist",
    "analysis.steady": "steady",
    "analysis.continuation": "continue_",
    "analysis.converge": "converge",
    "analysis.sweep": "sweep",
    "analysis.fit": "fit",
    "views.plot": "plot",
    "views.animate": "animate",
    "views.window": "view",
    "views.report": "report",
    "views.export": "export",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
# A star import must not hide Python's own functions.
__all__ = [name for name in _HOME_OF if name not in ("list", "open", "min", "max")]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'fem_ecology' has no attribute '{name}'")
    return getattr(import_module(f"fem_ecology.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
