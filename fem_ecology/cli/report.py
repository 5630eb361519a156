"""Write a run as one HTML file that works offline, to send to a colleague.

Example:
    fem-ecology report out --out invasion.html
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="DIR", help="a run folder")
    parser.add_argument("--out", type=Path, metavar="FILE", help="an .html file (default: DIR/report.html)")


def execute(args: Namespace) -> object:
    return fe.report(args.run, args.out)
