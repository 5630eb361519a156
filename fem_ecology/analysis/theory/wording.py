"""The local theory in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fem_ecology.analysis.local import Analysis
    from fem_ecology.analysis.theory.branches import Bifurcation
    from fem_ecology.analysis.theory.cycles import Cycle
    from fem_ecology.analysis.theory.equilibria import Equilibrium
    from fem_ecology.analysis.theory.invasion import Invasion
    from fem_ecology.analysis.theory.turing import Turing

_BIFURCATIONS = {
    "hopf": "Hopf point",
    "fold": "fold",
    "exchange": "exchange of stability",
    "turing": "Turing onset",
}


def describe(analysis: Analysis) -> str:
    """The text that the command prints."""
    lines = [f"Local theory of {analysis.title}; states are ({', '.join(analysis.species)})"]
    if analysis.without:
        lines.append(f"Left out: {', '.join(analysis.without)}")
    if analysis.taken_at:
        lines.append(f"Taken at {settings(analysis.taken_at)} (choose with --at, --habitat, --time)")
    sections = {
        "Equilibria": [*map(_equilibrium, analysis.equilibria)] or ["none is non-negative"],
        "Limit cycles": [line for cycle in analysis.cycles for line in _cycle(cycle)],
        "Growth when rare": [line for invasion in analysis.invasions for line in _invasion(invasion)],
        "Turing patterns": [_turing(one, analysis.species) for one in analysis.turing if len(one.state) > 1],
    }
    if analysis.parameter and analysis.between:
        heading = f"Along {analysis.parameter}, from {analysis.between[0]:g} to {analysis.between[1]:g}"
        among = "" if all(one.isolated for one in analysis.equilibria) else " among isolated equilibria"
        sections[heading] = [*map(_bifurcation, analysis.bifurcations)] or [f"no change of stability{among}"]
    sections["Notes"] = [*analysis.notes]
    for heading, rows in sections.items():
        lines += ["", heading, *(f"  {row}" for row in rows)] if rows else []
    return "\n".join(lines)


def settings(values: Mapping[str, float | str]) -> str:
    """Such as "x = 50, habitat = field"."""
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else f'{value:.6g}'}" for name, value in values.items()
    )


def _state(state: Mapping[str, float]) -> str:
    return f"({', '.join(f'{density:.7g}' for density in state.values())})"


def _equilibrium(one: Equilibrium) -> str:
    kind = {
        "saddle": "saddle",
        "centre": "centre, neutral to first order",
        "degenerate": "degenerate, " + ("attracting" if one.stable else "not attracting"),
        "continuum": "one of a continuum",
    }.get(one.kind, f"{'stable' if one.stable else 'unstable'} {one.kind}")
    values = [
        f"{z.real:.6g} ± {z.imag:.6g}i" if z.imag else f"{z.real:.6g}" for z in one.eigenvalues if z.imag >= 0
    ]
    return f"{_state(one.state)}  {kind}" + (f"; eigenvalues {', '.join(values)}" if values else "")


def _cycle(cycle: Cycle) -> Iterator[str]:
    invaded = "" if cycle.invader_growth is None else f"; absent species grow at {cycle.invader_growth:.6g}"
    yield f"period {cycle.period:.7g}, {'stable' if cycle.stable else 'unstable'}{invaded}"
    for name, top in cycle.greatest.items():
        yield f"  {name} from {cycle.least[name]:.6g} to {top:.6g}" if top else f"  {name} absent"


def _invasion(one: Invasion) -> Iterator[str]:
    speed = "" if one.speed is None else f", linear speed {one.speed:.7g}"
    yield f"{' and '.join(one.invaders)} into {_state(one.resident)}: rate {one.growth_rate:.7g}{speed}"
    if one.pushed:
        yield f"  the front may be pushed: {one.pushed}"


def _turing(one: Turing, species: tuple[str, ...]) -> str:
    if not one.unstable:
        text = "none"
    elif one.wavelength is None:
        text = "ever shorter waves grow ever faster, so the mesh would choose the pattern"
    else:
        waves = "travelling waves" if one.travelling else "waves"
        text = f"{waves} of length {one.wavelength:.7g} grow fastest, at rate {one.growth_rate:.6g}"
    if one.critical_ratio:
        text += f"; onset where {species[1]} diffuses {one.critical_ratio:.7g} times as fast as {species[0]}"
    return f"{_state(one.state)}: {text}"


def _bifurcation(one: Bifurcation) -> str:
    text = f"{one.value:<12.7g} {_BIFURCATIONS[one.kind]} at {_state(one.state)}"
    text += f", period {one.period:.6g}" if one.period else ""
    text += f", wave number {one.wave_number:.6g}" if one.wave_number else ""
    return text + ("" if one.changes_stability else " (unstable on both sides)")
