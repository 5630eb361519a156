"""Run a scenario at many values, and map its regimes. Repeat the command to continue a stopped sweep.

Example:
    fem-ecology sweep allee --vary a=0.1:0.9:5 --bisect 4 --out border
    mpirun -n 8 fem-ecology sweep mutualism --vary delta=0.6:0.9 --vary eps2=1:4:log --samples 64 --out map
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_jobs, add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUES",
        help="a key as for --set, with a list 1,2,5, a grid 0:1:11 or 0.1:10:5:log, or a range 0:1 to sample",
    )
    add("--samples", type=int, metavar="N", help="how many Sobol points to draw from the ranges")
    add("--seeds", type=int, metavar="N", help="how many seeds to run at each point")
    add("--bisect", type=int, default=0, metavar="N", help="halve the gaps between regimes N times")
    add("--species", metavar="S", help="the one to measure (default: the first)")
    add("--threshold", type=float, metavar="U", help="the density above which a place is occupied")
    add_jobs(parser)
    add_out(parser, required=True)


def execute(args: Namespace) -> object:
    options = options_of(args, "samples seeds bisect species threshold jobs overwrite")
    scenario = scenario_of(args)
    return fe.sweep(scenario, args.vary, args.out, **options)
