"""Arguments that several commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fem_ecology.scenario.scenario import Scenario


def add_scenario(parser: ArgumentParser) -> None:
    """Add SCENARIO and --set."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or the name of a shipped scenario")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a parameter (delta=0.7) or a scenario key (landscape.cell_size=0.25); may be repeated",
    )


def scenario_of(args: Namespace) -> "Scenario":
    """The scenario that the arguments of `add_scenario` describe."""
    from fem_ecology.scenario.files import load

    return load(args.scenario, args.set)


def options_of(args: Namespace, names: str) -> dict[str, Any]:
    """Some arguments as keywords, for a function that calls them the same."""
    return {name: getattr(args, name) for name in names.split()}


def add_out(parser: ArgumentParser, required: bool = True) -> None:
    """Add --out and --overwrite."""
    parser.add_argument("--out", type=Path, required=required, metavar="DIR", help="the folder to write")
    parser.add_argument("--overwrite", action="store_true", help="replace what an earlier run wrote there")


def add_jobs(parser: ArgumentParser) -> None:
    """Add --jobs."""
    parser.add_argument("--jobs", type=int, metavar="N", help="runs at once (default: one on each core)")
