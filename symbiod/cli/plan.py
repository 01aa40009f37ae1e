"""Check a scenario, and show its hosts and pipes."""

import argparse

import symbiod
from symbiod.cli.output import print_result
from symbiod.views import tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file")


def execute(arguments: argparse.Namespace) -> int:
    print_result(symbiod.plan(arguments.scenario), arguments.json, tables.plan)
    return 0
