"""Find whether a species grows when rare, where it lives, and the least that it needs.

Example:
    fem-ecology persist marine_reserve --species fish --critical size --out reserve
    fem-ecology persist shifting_climate --species u --critical c
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--species", action="append", metavar="S", help="the rare species; repeat it for several at once")
    add("--critical", metavar="P", help="find where growth is zero: a parameter, or size for the landscape's")
    add("--between", nargs=2, type=float, metavar=("LOW", "HIGH"), help="where to look for that value")
    add("--period", type=float, metavar="T", help="the length of a year, if sines of t do not give it")
    add_out(parser, required=False)


def execute(args: Namespace) -> object:
    options = options_of(args, "critical between period overwrite")
    return fe.persist(scenario_of(args), args.species, args.out, **options)
