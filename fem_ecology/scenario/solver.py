"""The [solver] table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from fem_ecology.errors import InputError, at, refuse_unknown, suggestion
from fem_ecology.models.read_only import ReadOnly
from fem_ecology.scenario import values

IMPLICIT_METHODS = ("imex", "implicit")
METHODS = ("auto", "explicit", *IMPLICIT_METHODS)

# Other PETSc options can load libraries, run commands, write files and open sockets. A scenario may come
# from a stranger, so it gets only those that choose and tune a method.
_TUNING = {
    "ts": "type rk_type arkimex_type arkimex_fully_implicit rosw_type dirk_type bdf_order theta_theta "
    "theta_endpoint dt time_step rtol atol max_steps max_reject max_step_rejections max_snes_failures "
    "adapt_type adapt_dt_min adapt_dt_max adapt_safety adapt_reject_safety adapt_clip "
    "adapt_wnormtype",
    "snes": "type rtol atol stol max_it max_funcs linesearch_type linesearch_damping lag_jacobian "
    "lag_jacobian_persists lag_preconditioner lag_preconditioner_persists ksp_ew max_linear_solve_fail",
    "ksp": "type rtol atol divtol max_it gmres_restart norm_type pc_side initial_guess_nonzero",
    "pc": "type factor_levels factor_fill factor_shift_type factor_mat_solver_type factor_mat_ordering_type "
    "asm_overlap asm_type sor_omega sor_its gamg_type gamg_threshold gamg_agg_nsmooths gamg_coarse_eq_limit "
    "hypre_type hypre_boomeramg_strong_threshold fieldsplit_type fieldsplit_block_size",
    "eps": "type tol max_it nev ncv",
    "st": "type shift",
}
_OPTIONS = [f"{solver}_{option}" for solver, options in _TUNING.items() for option in options.split()]
# A value would say where these write.
_REPORTS = [
    *(f"{solver}_{report}" for solver in ("ts", "snes", "ksp", "eps") for report in ("monitor", "view")),
    *("snes_converged_reason", "ksp_converged_reason", "ts_adapt_monitor", "ksp_monitor_true_residual"),
]
_PRECONDITIONERS = (
    "none jacobi pbjacobi bjacobi sor ilu icc lu cholesky asm gasm gamg hypre fieldsplit redundant"
)
_INNER_SOLVER = re.compile(
    r"^(?:(?:sub|st|mg_levels|mg_coarse|redundant|fieldsplit(?:_[0-9]+)?)_){1,4}(?=ksp_|pc_)"
)
_PLAIN = re.compile(r"[A-Za-z0-9_]{1,40}|-?[0-9.][0-9.,eE+-]{0,60}")
_ELSEWHERE = "The environment variable PETSC_OPTIONS takes any option."


@dataclass(frozen=True)
class Solver:
    """How a scenario is solved. `checkpoint_every` is in seconds of the wall clock."""

    method: str = "auto"
    tolerance: float = 1e-4
    petsc: Mapping[str, Any] = field(default_factory=dict)
    skip_resting: bool = True
    checkpoint_every: float = 300.0

    def __post_init__(self) -> None:
        readers = {
            "method": _method,
            "tolerance": _tolerance,
            "petsc": _petsc,
            "skip_resting": values.flag,
            "checkpoint_every": lambda seconds: values.real(seconds, least=0),
        }
        for key, read in readers.items():
            with at(f"solver.{key}"):
                object.__setattr__(self, key, read(getattr(self, key)))

    @staticmethod
    def from_table(table: Any) -> "Solver":
        """The settings in a [solver] table."""
        with at("solver"):
            keys = values.table(table, '{ method = "auto" }', [key.name for key in fields(Solver)])
        return Solver(**keys)

    def to_table(self) -> dict[str, Any]:
        """The method and tolerance, and whatever else differs from its default."""
        plain = vars(Solver())
        return {k: v for k, v in vars(self).items() if k in ("method", "tolerance") or v != plain[k]}


def _method(value: Any) -> str:
    refuse_unknown([values.text(value)], METHODS, "method")
    return str(value)


def _tolerance(value: Any) -> float:
    if not 1e-14 <= (tolerance := values.real(value)) < 1:
        raise InputError(f"it is {tolerance:g}. Give a number from 1e-14 to below 1, such as 1e-4.")
    return tolerance


def _petsc(table: Any) -> Mapping[str, Any]:
    options = {}
    for key, value in values.table(table, '{ ksp_type = "gmres" }').items():
        name = key.removeprefix("-")
        with at(name):
            options[name] = _petsc_value(_INNER_SOLVER.sub("", name), value)
    return ReadOnly(options)


def _petsc_value(option: str, value: Any) -> Any:
    if option in _REPORTS:
        if value is not True and value not in ("", None):
            raise InputError(f"a scenario can only switch this on: write true. {_ELSEWHERE}")
        return ""  # PETSc would take "true" for the place to write
    if option not in _OPTIONS:
        raise InputError(
            f"a scenario may not set this. {suggestion(option, _OPTIONS + _REPORTS)} {_ELSEWHERE}"
        )
    if option == "pc_type" and value not in _PRECONDITIONERS.split():
        raise InputError(
            f"{value!r:.60} is not allowed. {suggestion(value, _PRECONDITIONERS.split())} {_ELSEWHERE}"
        )
    if isinstance(value, bool):
        return value
    if not isinstance(value, str):
        return values.real(value) if values.real(value) % 1 or abs(value) > 1e15 else int(value)
    if not _PLAIN.fullmatch(value) or value.lower() in ("python", "shell", "hpddm"):
        raise InputError(f"{value!r:.60} is not allowed. Give a number or a built-in method. {_ELSEWHERE}")
    return value
