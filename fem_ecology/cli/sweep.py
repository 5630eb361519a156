"""Run a scenario at many values, and map its regimes. Repeat the command to continue a stopped sweep.

Example:
    fem-ecology sweep allee --vary a=0.1:0.9:5 --bisect 4 --out border
    mpirun -n 8 fem-ecology sweep mutualism --vary delta=0.6:0.9 --vary eps2=1:4:log --samples 64 --out map
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_jobs, add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUES",
        help="a key as for --set, with a list 1,2,5, a grid 0:1:11 or 0.1:10:5:log, or a range 0:1 to sample",
    )
    add("--samples", type=int, metavar="N", help="how many Sobol points to draw from the ranges")
    add("--seeds", type=int, metavar="N", help="how many seeds to run at each point")
    add("--bisect", type=int, default=0, metavar="N", help="halve the gaps between regimes N times")
    add("--species", metavar="S", help="the one to measure (default: the first)")
    add("--threshold", type=float, metavar="U", help="the density above which a place is occupied")
    add_jobs(parser)
    add_out(parser, required=True)


def execute(args: Namespace) -> object:
    options = options_of(args, "samples seeds bisect species threshold jobs overwrite")
    varied = [*map(_path, args.vary)]
    joint = {_path(text): text for text in args.set if _is_joint(_path(text), varied)}
    args.set = [text for text in args.set if _path(text) not in joint]
    return fe.sweep(scenario_of(args), [*args.vary, *joint.values()], args.out, **options)


def _path(text: str) -> tuple[str, ...]:
    return tuple(text.partition("=")[0].strip().removeprefix("parameters.").split("."))


def _is_joint(path: tuple[str, ...], varied: list[tuple[str, ...]]) -> bool:
    """Whether a --set must act with the varied keys: a whole undoes its parts, and events get sorted."""
    wholes = [("events",) if one[0] == "events" else one for one in varied]
    return path not in varied and any(path[: len(one)] == one != path for one in wholes)
