"""Run a model without space: well mixed, or on a network of patches.

Example:
    fem-ecology patches plankton --initial N=0.5 P=0.2 --set until=300 --out cycle
    fem-ecology patches ecotone --initial N1=0.77,0 N2=0,1 S=3,7 --parameters g=3 --exchange 0.005
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_out, add_scenario, options_of, scenario_of
from fem_ecology.cli.places import PLACE_HELP, place


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)

    def add_list(flag: str, **options: object) -> None:
        parser.add_argument(flag, nargs="+", action="extend", default=[], **options)  # type: ignore[arg-type]

    add_list("--initial", type=_numbers, metavar="S=U,U", help="a species' start: one value, or one a patch")
    add_list("--parameters", type=_numbers, metavar="P=V,V", help="a parameter: one value, or one a patch")
    add_list(
        "--exchange", type=_rate, metavar="[S=]RATE", help="the rate along each link, for all or one species"
    )
    parser.add_argument(
        "--links", default="all", help="all (default), chain, ring, or a CSV file: from,to,weight"
    )
    add_list("--at", type=place, metavar="PLACE", help=f"the place of each patch: {PLACE_HELP}")
    add_list("--habitats", metavar="NAME", help="the habitat of each patch")
    add_out(parser, required=False)


def _numbers(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected a name and numbers, such as u=1,0, not '{text}'") from None


def _rate(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"expected a rate, such as 0.01 or u=0.01, not '{text}'") from None


def execute(args: Namespace) -> object:
    from fem_ecology.analysis.theory.links import travellers

    scenario, rates = scenario_of(args), dict(args.exchange)
    if "" in rates:
        rates = dict.fromkeys(travellers(scenario.model, dict(args.parameters)), rates.pop("")) | rates
    lists = {"initial": dict(args.initial), "parameters": dict(args.parameters), "exchange": rates or None}
    return fe.patches(scenario, args.out, **lists, **options_of(args, "links at habitats overwrite"))
