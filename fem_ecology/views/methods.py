"""A run in words: its methods paragraph, and what a reader should know before trusting it."""

from fem_ecology.results.result import Result

_STEPPERS = {
    "explicit": "an embedded explicit Runge–Kutta method",
    "rkc": "a stabilised explicit Runge–Kutta–Chebyshev method",
    "imex": "an implicit–explicit Runge–Kutta method",
    "implicit": "an implicit method",
}
_ROUNDING = 1e-9  # of the greatest density


def methods_paragraph(result: Result) -> str:
    """What a manuscript should say of how this result was computed."""
    info, scenario = result.info, result.scenario
    versions, unit = info["versions"], f" {result.unit}" if result.unit else ""

    def tool(name: str, package: str) -> str:
        return f"{name} {versions.get(package, '')}".strip()

    if result.dimension == 1:
        domain = (
            f"The transect, of length {info['area']:.6g}{unit}, was divided into {info['cells']:,} intervals"
        )
    else:
        domain = (
            f"The landscape, of area {info['area']:,.6g}{unit}{'²' * bool(unit)}, "
            f"was divided into {info['cells']:,} triangles"
        )
    sentences = [
        f"We solved the model with {tool('fem-ecology', 'fem-ecology')}, using continuous piecewise-linear "
        f"finite elements with mass lumping ({tool('DOLFINx', 'dolfinx')}).",
        f"{domain} ({info['nodes']:,} nodes) with a typical edge of {info['cell_size']:.3g}{unit}.",
        _boundary_sentence(result),
    ]
    if info["steps"] and result.times[-1] > 0:
        stepper = _STEPPERS.get(info["method"], f"the method '{info['method']}'")
        sentences.append(
            f"The equations were integrated from t = 0 to {info['t']:g} by {stepper} "
            f"({tool('PETSc', 'petsc4py')}), in {info['steps']:,} adaptive steps with a local error "
            f"tolerance of {scenario.solver.tolerance:g}."
        )
    if scenario.solver.petsc:
        options = ", ".join(f"{key} {value}".strip() for key, value in scenario.solver.petsc.items())
        sentences.append(f"These PETSc options took precedence: {options}.")
    if scenario.start:
        sentences.append("The initial state was taken from an earlier simulation.")
    if times := sorted({event.at for event in scenario.events if event.at <= info["t"]}):
        when = f"t = {', '.join(f'{t:g}' for t in times)}" if len(times) <= 6 else f"{len(times)} set times"
        sentences.append(f"Densities or parameters were changed at {when}.")
    changes = [expr for event in scenario.events for expr in event.set.values()]
    if any("random" in expr.ops for expr in [*dict(scenario.model.expressions()).values(), *changes]):
        sentences.append(f"Random numbers were drawn with seed {scenario.seed}.")
    return " ".join(sentences)


def cautions(result: Result) -> list[str]:
    """All that is known to limit the accuracy of this result."""
    info, found = result.info, []
    if result.status != "finished":
        state = "is still running" if result.status == "running" else f"has the status '{result.status}'"
        found.append(
            f"The run {state}; its frames end at t = {result.times[-1]:g}. {info.get('error') or ''}"
        )
    found += info["warnings"]
    for name in result.species:
        _, lows, highs = result.history(name)
        if lows.min() < -_ROUNDING * abs(highs).max():
            found.append(
                f"{name} fell below zero, to {lows.min():.3g}, at t = {result.times[lows.argmin()]:g}."
            )
    return found


def _boundary_sentence(result: Result) -> str:
    periodic = "Opposite sides were joined where the landscape is periodic. " * bool(len(result.periodic))
    wording = {
        "value": "a fixed density of {}",
        "loss": "an outward flux of ({}) × density",
        "outflow": "free outflow",
    }
    special = [
        f"{name} had {wording[kind].format(amount)} on {'the whole boundary' if side == 'all' else f"'{side}'"}"
        for name, species in result.scenario.model.species.items()
        for side, (kind, amount) in species.boundary.items()
    ]
    if not special:
        return f"{periodic}No flux crossed {'any other' if periodic else 'the'} boundary."
    return f"{periodic}At the edge, {'; '.join(special)}; no flux crossed any other boundary."
