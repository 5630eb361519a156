"""The work-against-error plot."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from benchmarks.problems import PROBLEMS

COLOURS = {"fem-ecology": "#0072B2", "devito": "#D55E00", "py-pde": "#009E73", "dolfinx": "#555555"}
SECONDARY = ("fem-ecology, default tolerance", "Devito, second order")


def work_against_error(races: dict[str, list[dict]], path: Path) -> None:
    """One panel a problem. The large markers are the settings of the table."""
    figure = Figure(figsize=(1 + 4.2 * len(races), 4.8), layout="constrained")
    legend = {}
    for axes, (name, entries) in zip(
        figure.subplots(1, len(races), squeeze=False)[0], races.items(), strict=True
    ):
        for entry in entries:
            points = sorted([entry, *entry["curve"]], key=lambda point: point["nodes"])
            colour, secondary = COLOURS[entry["solver"]], entry["label"] in SECONDARY
            seconds, errors = (
                [point["seconds"] for point in points],
                [100 * point["error"] for point in points],
            )
            axes.loglog(seconds, errors, ".--" if secondary else ".-", color=colour)
            label = entry["label"] + (" (time extrapolated)" if entry.get("extrapolated") else "")
            (legend[label],) = axes.loglog(
                entry["seconds"],
                100 * entry["error"],
                "o",
                color=colour,
                mfc="white" if secondary else colour,
            )
        legend["Bound on the error"] = axes.axhline(100 * PROBLEMS[name].bound, color="0.6", lw=0.8, zorder=0)
        axes.set(title=name.capitalize(), xlabel="Stepping on one core, s", ylabel="Error, %")
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 3, 5)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(races) + 1, frameon=False)
    figure.savefig(path, dpi=130)
