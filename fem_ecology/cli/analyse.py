"""Find equilibria, cycles, invasion speeds and Turing patterns, without a mesh.

Example:
    fem-ecology analyse plankton --set b=0.5
    fem-ecology analyse mutualism --without v --out portrait.png
    fem-ecology analyse ecotone --parameter g --between 0 10
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import add_scenario, options_of, scenario_of
from fem_ecology.cli.places import PLACE_HELP, place


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--without", nargs="+", action="extend", default=[], metavar="S", help="species to hold at zero")
    add("--parameter", metavar="P", help="find Hopf points, folds, exchanges and Turing onsets along it")
    add("--between", type=float, nargs=2, metavar=("LOW", "HIGH"), help="its range (default: ÷100 to ×100)")
    add(
        "--at",
        type=place,
        metavar="PLACE",
        help=f"where to take coefficients: {PLACE_HELP} (default: the middle)",
    )
    add("--habitat", metavar="NAME", help="the habitat in which to take them")
    add("--time", type=float, default=0.0, metavar="T", help="when to take them (default: 0)")
    add("--direction", type=float, default=0.0, metavar="DEGREES", help="of speeds and waves, from +x")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="draw the phase portraits, or the branches along the parameter",
    )


def execute(args: Namespace) -> object:
    options = options_of(args, "without parameter between at habitat direction")
    analysis = fe.analyse(scenario_of(args), t=args.time, **options)
    if args.out:
        fe.plot(analysis, args.out)
    return analysis
