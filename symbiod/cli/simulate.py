"""Run the simulator alone, as fast as it can."""

import argparse

import symbiod
from symbiod.cli.output import print_result
from symbiod.views import tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file")


def execute(arguments: argparse.Namespace) -> int:
    print_result(symbiod.simulate(arguments.scenario), arguments.json, tables.simulation)
    return 0
