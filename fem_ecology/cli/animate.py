"""Write a run as an MP4 or GIF movie. No display is needed.

Example:
    fem-ecology animate out
    fem-ecology animate out --species u2 --fps 10 --out spread.gif
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import options_of
from fem_ecology.cli.plot import add_picture_options


def add_arguments(parser: ArgumentParser) -> None:
    add_picture_options(parser, "an .mp4 or .gif file (default: DIR/movie.mp4)")
    parser.add_argument("--fps", type=float, help="frames a second (default: from 5 to 25, by their number)")


def execute(args: Namespace) -> object:
    return fe.animate(args.run, args.out, **options_of(args, "species fps limits grey"))
