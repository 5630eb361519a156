"""Follow steady states as a parameter changes, and find where they tip or start to cycle.

Example:
    fem-ecology continue marine_reserve --parameter D --to 20 --out diagram
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_out, add_scenario, options_of, scenario_of
from fem_ecology.cli.steady import add_search


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--parameter", required=True, metavar="P", help="a parameter, or size for a factor on the landscape")
    add("--to", required=True, type=float, metavar="V", help="the value to go to, from the scenario's")
    add_out(parser, required=False)
    add(
        "--switch",
        type=int,
        default=0,
        metavar="N",
        help="follow the other branch at the first N branch points",
    )
    add_search(parser, modes=4)
    add("--max-steps", type=int, default=400, metavar="N", help="the most steps on one branch (default 400)")


def execute(args: Namespace) -> object:
    options = options_of(args, "switch nearest modes max_steps overwrite")
    return fe.continue_(scenario_of(args), args.parameter, args.to, args.out, **options)
