"""Draw a run as a PNG, PDF or SVG file. No display is needed.

Example:
    fem-ecology plot out
    fem-ecology plot out --species u2 --times 100 200 300 400 --grey --out figure2.pdf
    fem-ecology plot out --kind arrival --threshold 0.5
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import options_of


def add_arguments(parser: ArgumentParser) -> None:
    add_picture_options(parser, "a .png, .pdf or .svg file (default: DIR/plot.png, or DIR/KIND.png)")
    parser.add_argument(
        "--kind", help="snapshots, totals, arrival, landscape, surface (2D), profiles or spacetime (1D)"
    )
    parser.add_argument("--times", type=float, nargs="+", action="extend", metavar="T", help="saved times")
    parser.add_argument("--threshold", type=float, metavar="U", help="the density that counts as arrival")


def add_picture_options(parser: ArgumentParser, out_help: str) -> None:
    """Add what a picture and a movie share."""
    parser.add_argument("run", type=Path, metavar="DIR", help="a run folder")
    parser.add_argument("--out", type=Path, metavar="FILE", help=out_help)
    parser.add_argument("--species", nargs="+", action="extend", metavar="S", help="default: all")
    parser.add_argument("--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the scale of density")
    parser.add_argument("--grey", action="store_true", help="greyscale, in which dense is dark")


def execute(args: Namespace) -> object:
    from fem_ecology.results.outputs import Written

    result = fe.open(args.run)
    out = args.out or result.path / f"{args.kind or 'plot'}.png"
    fe.plot(result, out, **options_of(args, "kind species times limits threshold grey"))
    return Written(out)
