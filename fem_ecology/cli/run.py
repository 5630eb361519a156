"""Run a scenario, also under mpirun.

Example:
    fem-ecology run fisher --out out
    mpirun -n 8 fem-ecology run mutualism --set delta=0.8 --set until=100 --out rings
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe
from fem_ecology.cli.options import add_out, add_scenario, scenario_of
from fem_ecology.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser, required=True)


def execute(args: Namespace) -> object:
    from fem_ecology.scenario.overrides import parse_overrides

    scenario = scenario_of(args)  # first, so that a mistake is reported before the solvers are loaded
    if "seed" in parse_overrides(args.set) and not scenario.draws_at_random():
        raise InputError(
            f"{scenario.origin}: seed: nothing uses random(), so it would change nothing. Leave it out."
        )
    return fe.run(scenario, args.out, overwrite=args.overwrite)
