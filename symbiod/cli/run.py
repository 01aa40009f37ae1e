"""Run a scenario's real programs across its simulated network."""

import argparse

import symbiod
from symbiod.cli.output import print_result
from symbiod.views import tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="keep each command's output and the summary")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if it is degraded")
    parser.add_argument("--quiet", action="store_true", help="show nothing while it runs")


def execute(arguments: argparse.Namespace) -> int:
    try:
        summary = symbiod.run(arguments.scenario, out=arguments.out, show=not arguments.quiet)
    except symbiod.Interrupted as interruption:
        summary = interruption.summary
    print_result(summary, arguments.json, tables.summary)
    if summary.error:
        raise symbiod.RunError(summary.error)
    return 0 if summary.ok and not (arguments.strict and summary.verdict == "degraded") else 1
