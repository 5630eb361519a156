"""Continue a run from its last checkpoint, on any number of ranks.

Example:
    fem-ecology resume out
    mpirun -n 4 fem-ecology resume out --until 800
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="DIR", help="a run folder")
    parser.add_argument("--until", type=float, metavar="T", help="a new end time; extends a finished run")


def execute(args: Namespace) -> object:
    return fe.resume(args.run, until=args.until)
