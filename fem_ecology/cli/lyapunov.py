"""Estimate the largest Lyapunov exponent of a run: positive for chaos.

SCENARIO may also be a run folder, whose scenario is then solved again.

Example:
    fem-ecology lyapunov mutualism_chaos --transient 100 --out growth.png
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import add_scenario, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--transient", type=float, metavar="T", help="the time to leave out (default: a quarter of until)")
    add("--out", type=Path, metavar="FILE", help="draw the growth of the disturbance")


def execute(args: Namespace) -> object:
    found = fe.lyapunov(scenario_of(args), transient=args.transient)
    if args.out:
        fe.plot(found, args.out)
    return found
