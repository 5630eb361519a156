"""Find the steady state to which the start leads, and whether it is stable.

Example:
    fem-ecology steady ecotone --out settled
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser, required=False)
    add_search(parser, modes=1)


def add_search(parser: ArgumentParser, modes: int) -> None:
    """Add the arguments that `continue` has too."""
    add = parser.add_argument
    add("--nearest", action="store_true", help="use Newton's method alone, which finds unstable states too")
    add(
        "--modes",
        type=int,
        default=modes,
        metavar="N",
        help=f"rightmost eigenvalues to find (default {modes})",
    )


def execute(args: Namespace) -> object:
    return fe.steady(scenario_of(args), args.out, **options_of(args, "nearest modes overwrite"))
