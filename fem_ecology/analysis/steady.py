"""`steady`: a steady state on a landscape, and whether it is stable."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.answers import JOINT_INVASION, cell_warnings, habitat_shares, opened, save
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.collective import collective
from fem_ecology.errors import at
from fem_ecology.fem.gathering import to_all
from fem_ecology.fem.linearity import may_invade_jointly
from fem_ecology.fem.partition import Floats
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.parallel import on_root, world
from fem_ecology.recording import Recorder
from fem_ecology.results.writer import RunWriter
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import whole
from fem_ecology.solve.stability import rightmost
from fem_ecology.solve.steady import find_steady
from fem_ecology.start import initial_state


@dataclass(frozen=True, repr=False, eq=False)
class Steady(Drawn):
    """A steady state. `fields` holds each species at the nodes of `mesh`."""

    totals: dict[str, float]
    stable: bool
    eigenvalues: tuple[complex, ...]  # from the right
    eigenvalue_error: float  # an estimate, for the first
    conserved: int  # how many weighted totals cannot change. Their zero eigenvalues are left out
    residual: float  # the fastest change left at any node
    warnings: tuple[str, ...]
    fields: dict[str, Floats]
    mesh: Mesh
    habitats: dict[str, Floats]

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        names = ("totals", "stable", "eigenvalue_error", "conserved", "residual", "warnings")
        ranges = {name: [float(u.min()), float(u.max())] for name, u in self.fields.items()}
        pairs = [[value.real, value.imag] for value in self.eigenvalues]
        return {name: getattr(self, name) for name in names} | {"eigenvalues": pairs, "ranges": ranges}

    def __repr__(self) -> str:
        lines = [f"{'A stable' if self.stable else 'An unstable'} steady state"]
        for name, u in self.fields.items():
            told = (
                f"total {self.totals[name]:.6g}, from {u.min():.4g} to {u.max():.4g}" if u.any() else "absent"
            )
            lines.append(f"  {name}: {told}")
        for value in self.eigenvalues[:1]:
            first = complex(
                *(part if abs(part) > self.eigenvalue_error else 0 for part in (value.real, value.imag))
            )
            swing = f" ± {abs(first.imag):.6g}i" if first.imag else ""
            rough = (
                f" (to about {self.eigenvalue_error:.1g})"
                if self.eigenvalue_error > 1e-6 * abs(first) > 0
                else ""
            )
            lines.append(f"Rightmost eigenvalue: {first.real:.6g}{swing}{rough}")
            if not first.real:
                lines.append("Some disturbances neither grow nor fade, so nearby states may last as well.")
            if swing and not self.stable:
                lines.append(
                    f"Disturbances grow, and oscillate with period {2 * np.pi / abs(first.imag):.4g}."
                )
        if self.conserved:
            lines.append("A total is conserved, so another start may lead to another state.")
        return "\n".join(lines)


@collective
def steady(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    nearest: bool = False,
    modes: int = 1,
    overwrite: bool = False,
) -> Steady:
    """The steady state to which the scenario's start leads. Under `mpirun`, call it on every rank.

    If the densities cycle instead, it is the unstable state that they circle.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        out: A run folder to write, with the state as its one frame, eigenvalues.csv and steady.png.
        nearest: Go straight from the start by Newton's method, which finds unstable states too.
        modes: How many of the rightmost eigenvalues to find.
        overwrite: Whether an earlier run in that folder may be replaced.
    """
    with at("modes"):
        modes = whole(modes, least=1)
    if out is not None:
        on_root(world, lambda: RunWriter.refuse_existing(out, overwrite))
    with opened(scenario) as (scenario, space, warnings):
        guess, names = initial_state(scenario, space), list(scenario.model.species)
        operator, state, conserved, doubts = find_steady(scenario, scenario.model, space, guess, nearest)
        spectrum = rightmost(operator, 0.0, state, conserved, modes, every=True)
        warnings.give(*doubts if spectrum.unstable else ())
        if not spectrum.unstable and may_invade_jointly(operator.equations, 0.0, state):
            warnings.give(JOINT_INVASION)
        if spectrum.unsure:
            warnings.give(
                f"The last {spectrum.unsure} of the eigenvalues may be far off, as rounding spoils them in "
                "so long a current. The first, and the verdict on stability, hold."
            )
        warnings.give(*cell_warnings(scenario, operator.equations, state))
        answer = Steady(
            totals=dict(zip(names, space.integrals(state).tolist(), strict=True)),
            stable=not spectrum.unstable,
            eigenvalues=tuple(spectrum.values.tolist()),
            eigenvalue_error=max(spectrum.error, spectrum.rounding),
            conserved=conserved.count,
            residual=float(space.maxima([np.abs(operator.rate(0.0, state))])[0]),
            warnings=tuple(warnings),
            fields=dict(zip(names, to_all(space.part, state), strict=True)),
            mesh=space.mesh,
            habitats=habitat_shares(space),
        )
        if out is not None:
            stored = replace(scenario, until=0, events=())
            with Recorder(space, lambda: RunWriter.create(out, stored, space.mesh, overwrite)) as folder:
                folder.habitats()
                folder.frame(0.0, names, state)
                folder.note(method="steady", stable=answer.stable, warnings=[*warnings])
        table = [("real", "imaginary"), *((value.real, value.imag) for value in answer.eigenvalues)]
        save(answer, out, {"eigenvalues.csv": table}, "steady.png")
    return answer
