"""List the shipped scenarios.

Example:
    fem-ecology list
"""

from argparse import ArgumentParser, Namespace

import fem_ecology as fe


def add_arguments(parser: ArgumentParser) -> None:
    """This command takes none."""


def execute(args: Namespace) -> object:
    return fe.list()
