"""Write a run as GeoTIFF, NetCDF or CSV, for a GIS, R or a spreadsheet.

Example:
    fem-ecology export out --out density.tif --species u --times 10 20
    fem-ecology export out --out arrival.tif --kind arrival --threshold 0.5
    fem-ecology export out --out nodes.csv --times all
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.cli.options import options_of


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="DIR", help="a run folder")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a .tif, .nc or .csv file (default: DIR/KIND.nc)"
    )
    parser.add_argument("--species", nargs="+", action="extend", metavar="S", help="default: all")
    parser.add_argument(
        "--times",
        nargs="+",
        action="extend",
        metavar="T",
        help="saved times, or 'all' (default: all for NetCDF, otherwise the last)",
    )
    parser.add_argument("--pixel-size", type=float, metavar="SIZE", help="default: about the cell size")
    parser.add_argument("--kind", choices=("density", "arrival"), default="density", help="what to write")
    parser.add_argument("--threshold", type=float, metavar="U", help="the density that counts as arrival")


def execute(args: Namespace) -> object:
    times = "all" if args.times == ["all"] else args.times
    return fe.export(args.run, args.out, times=times, **options_of(args, "kind species threshold pixel_size"))
