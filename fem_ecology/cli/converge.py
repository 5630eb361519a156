"""Repeat a run with finer cells and steps, and say which figures can be trusted.

Example:
    fem-ecology converge fisher --set landscape.cell_size=1 --out check
    mpirun -n 8 fem-ecology converge mutualism --species u2 --factor 1.5
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_jobs, add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--species", metavar="S", help="the one to measure (default: all)")
    add("--threshold", type=float, metavar="U", help="the density above which a place is occupied")
    add("--levels", type=int, default=3, metavar="N", help="how many cell sizes to try (default: 3)")
    add("--factor", type=float, default=2, metavar="F", help="the ratio between them (default: 2)")
    add(
        "--accuracy",
        type=float,
        default=0.01,
        metavar="A",
        help="the relative error to trust (default: 0.01)",
    )
    add_jobs(parser)
    add_out(parser, required=False)


def execute(args: Namespace) -> object:
    options = options_of(args, "species threshold levels factor accuracy jobs overwrite")
    scenario = scenario_of(args)
    return fe.converge(scenario, args.out, **options)
