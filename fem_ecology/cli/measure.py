"""Measure the range, front speed, patches and regime of a species in a run.

Example:
    fem-ecology measure out --species u2 --threshold 1
    fem-ecology measure out --species N1 --against N2 --points 20 60 --out edge.png
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import options_of
from fem_ecology.cli.places import PLACE_HELP, place


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("run", type=Path, metavar="DIR", help="a run folder")
    add("--species", metavar="S", help="needed if there are several")
    add("--threshold", type=float, metavar="U", help="the density above which a place is occupied")
    add("--time", type=float, metavar="T", help="a saved time (default: the last)")
    add("--origin", type=place, metavar="PLACE", help=f"where directions are taken from: {PLACE_HELP}")
    add(
        "--points",
        type=place,
        nargs="+",
        action="extend",
        default=[],
        metavar="PLACE",
        help="for time series",
    )
    add("--against", metavar="S", help="another species, to find the edge between the two")
    add("--out", type=Path, metavar="FILE", help="draw the measures through time and by direction")


def execute(args: Namespace) -> object:
    options = options_of(args, "origin points against")
    measurement = fe.measure(args.run, args.species, args.threshold, t=args.time, **options)
    if args.out:
        fe.plot(measurement, args.out)
    return measurement
