"""A run in words: its methods paragraph, and what a reader should know before trusting it."""

from fem_ecology.results.result import Result

_STEPPERS = {
    "explicit": "explicit Runge–Kutta methods (third-order strong-stability-preserving, or second-order "
    "Chebyshev wherever diffusion limited the step)",
    "imex": "an implicit–explicit Runge–Kutta method",
    "implicit": "a linearly implicit Rosenbrock method",
}
_CONDITIONS = {
    "value": "a fixed density of {}",
    "loss": "an outward flux of {} per unit of density",
    "outflow": "free outflow",
}
_ROUNDING = 1e-9  # of the greatest density


def methods_paragraph(result: Result) -> str:
    """What a manuscript should say of how this result was computed."""
    info, scenario = result.info, result.scenario
    versions, unit = info["versions"], f" {result.unit}" if result.unit else ""

    def tool(name: str, package: str) -> str:
        return f"{name} {versions.get(package, '')}".strip()

    if result.dimension == 1:
        domain, cells = f"The transect, of length {info['area']:.6g}{unit}", "intervals"
    else:
        domain, cells = f"The landscape, of area {info['area']:,.6g}{unit}{'²' * bool(unit)}", "triangles"
    sentences = [
        f"We solved the model with {tool('fem-ecology', 'fem-ecology')}, using continuous piecewise-linear "
        f"finite elements with mass lumping ({tool('DOLFINx', 'dolfinx')}).",
        f"{domain}, was divided into {info['cells']:,} {cells} ({info['nodes']:,} nodes) "
        f"with a typical edge of {info['cell_size']:.3g}{unit}.",
        _boundary_sentence(result),
    ]
    if info["method"] == "steady":
        sentences.append(f"The steady state was found by Newton's method with {tool('PETSc', 'petsc4py')}.")
    elif info["steps"] and result.times[-1] > 0:
        stepper = _STEPPERS.get(info["method"], f"the method '{info['method']}'")
        sentences.append(
            f"The equations were integrated from t = 0 to {info['t']:g} with {tool('PETSc', 'petsc4py')}, "
            f"by {stepper}, in {info['steps']:,} adaptive steps with a local error "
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
    if scenario.draws_at_random():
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
    found += [text[:1].upper() + text[1:] for text in info["warnings"] if text not in info["notes"]]
    for name in result.species:
        _, lows, highs = result.history(name)
        if lows.min() < -_ROUNDING * abs(highs).max():
            found.append(
                f"{name} fell below zero, to {lows.min():.3g}, at t = {result.times[lows.argmin()]:g}."
            )
    return found


def _boundary_sentence(result: Result) -> str:
    axes = " and ".join(result.scenario.require_landscape().periodic)
    sentences, is_covered = [f"The landscape was periodic along {axes}."] if axes else [], True
    for name, species in result.scenario.model.species.items():
        conditions = species.boundary
        for side, (kind, amount) in sorted(conditions.items(), key=lambda item: item[0] == "all"):
            whole = "the whole boundary" if len(conditions) == 1 and not axes else "the rest of the boundary"
            place = whole if side == "all" else f"the boundary '{side}'"
            sentences.append(f"On {place}, {name} had {_CONDITIONS[kind].format(amount)}.")
        is_covered &= "all" in conditions
    if not is_covered:
        sentences.append(
            "Otherwise no flux crossed the boundary." if sentences else "No flux crossed the boundary."
        )
    return " ".join(sentences)
