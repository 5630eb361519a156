"""Estimate parameters from observations of density, count, presence or first arrival.

Example:
    fem-ecology fit fisher --data counts.csv --estimate r D=0.1:10 K --out fitted
    fem-ecology fit beetle.toml --data traps.csv --estimate D --column t=season count=catch --origin 2014
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_jobs, add_out, add_scenario, options_of, scenario_of


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add = parser.add_argument
    add("--data", required=True, metavar="FILE", help="a CSV file of place, time and what was observed")
    add(
        "--estimate",
        required=True,
        nargs="+",
        action="extend",
        metavar="P",
        help="a parameter, or P=LOW:HIGH",
    )
    add("--species", metavar="S", help="the one that was observed, unless the file says")
    add("--column", type=_role, nargs="+", action="extend", default=[], metavar="ROLE=NAME", help="a header")
    add("--origin", type=_when, metavar="WHEN", help="the year or date in the file at which t = 0")
    add("--unit", metavar="UNIT", help="for dates, the unit of t: day, week, month, year, ...")
    add("--likelihood", metavar="NAME", help="for densities: normal (default) or lognormal")
    add(
        "--threshold", type=float, metavar="U", help="for arrivals, the density at which a species is noticed"
    )
    add(
        "--survey-gap",
        type=float,
        metavar="T",
        help="for arrivals, the time between surveys, in the unit of t",
    )
    add(
        "--outside",
        default="error",
        metavar="WHAT",
        help="for places off the landscape: error, skip or nearest",
    )
    add(
        "--hold-out-after",
        type=_when,
        metavar="WHEN",
        help="forecast what was seen after this t, year or date",
    )
    add("--starts", type=int, default=1, metavar="N", help="search from N points (default: 1)")
    add_jobs(parser)
    add_out(parser, required=False)


def _role(text: str) -> tuple[str, str]:
    role, _, name = (part.strip() for part in text.partition("="))
    if not name:
        raise ArgumentTypeError(f"expected a role and a header, such as t=year, not '{text}'")
    return role, name


def _when(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def execute(args: Namespace) -> object:
    names = "species origin unit likelihood threshold survey_gap outside hold_out_after starts jobs overwrite"
    scenario, options = scenario_of(args), options_of(args, names)
    return fe.fit(scenario, args.data, args.estimate, args.out, columns=dict(args.column), **options)
