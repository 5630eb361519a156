"""Validate a scenario, and estimate its nodes, memory, disk and the cell size that it needs.

Example:
    fem-ecology check mutualism --set landscape.cell_size=0.25
    fem-ecology check island.toml --out start.png
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import add_scenario, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="draw the mesh with its habitats and start")


def execute(args: Namespace) -> object:
    checked = fe.check(scenario_of(args))
    if args.out:
        fe.plot(checked, args.out)
    return checked
