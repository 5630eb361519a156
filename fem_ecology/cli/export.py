"""Write a run as GeoTIFF, NetCDF or CSV, for a GIS, R or a spreadsheet.

Example:
    fem-ecology export out --out density.tif --species u --times 10 20
    fem-ecology export out --out arrival.tif --kind arrival --threshold 0.5
    fem-ecology export out --out nodes.csv --times all
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fem_ecology as fe
from fem_ecology.errors import InputError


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
    result = fe.open(args.run)
    out = args.out or result.path / f"{args.kind}.nc"
    if args.kind == "density":
        if args.threshold is not None:
            raise InputError("--threshold goes with --kind arrival.")
        times = "all" if args.times == ["all"] else args.times
        return fe.export(result, out, species=args.species, t=times, pixel_size=args.pixel_size)

    from fem_ecology.analysis.measures.arrival import arrival_time

    if args.times:
        raise InputError("an arrival map covers the whole run, so leave out --times.")
    maps = {
        f"arrival_{name}": arrival_time(result, name, args.threshold)
        for name in args.species or result.species
    }
    return fe.export(result, out, fields=maps, pixel_size=args.pixel_size)
