"""Prints a command's result, as JSON or for people."""

import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

from rich.console import RenderableType

from symbiod.results import Record
from symbiod.views.text import console

R = TypeVar("R", bound=Record)


def print_result(result: R, as_json: bool, view: Callable[[R], Iterable[RenderableType]]) -> None:
    if as_json:
        sys.stdout.buffer.write(result.to_json().encode() + b"\n")
        return
    terminal = console()
    for index, part in enumerate(view(result)):
        if index:
            terminal.print()
        terminal.print(part)
