"""Open a window on a run, also while it goes on.

The slider and the arrow keys choose the time, and the buttons the species. Drag to move, scroll to zoom,
and press q to close.

Example:
    fem-ecology view out --species u2
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="DIR", help="a run folder")
    parser.add_argument("--species", metavar="S", help="the one to show first")


def execute(args: Namespace) -> object:
    fe.view(args.run, species=args.species)
    return fe.open(args.run)
