"""Run the simulator alone, as fast as it can."""

import argparse

import symbiod
from symbiod.cli.output import print_result
from symbiod.views import tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file")
    parser.add_argument("--out", metavar="DIR", help="write results over time there, as CSV")
    parser.add_argument("--every", metavar="TIME", help="the time between rows (default: 1s)")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.every is not None and arguments.out is None:
        raise symbiod.InputError("--every: its rows need a place; add --out DIR")
    result = symbiod.simulate(arguments.scenario, every=arguments.every, out=arguments.out)
    print_result(result, arguments.json, tables.simulation)
    return 0
