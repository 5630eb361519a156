"""Print a shipped scenario as TOML, ready to edit.

Example:
    fem-ecology show mutualism > mine.toml
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="one of the names that `fem-ecology list` prints")


def execute(args: Namespace) -> object:
    return fe.show(args.name)
