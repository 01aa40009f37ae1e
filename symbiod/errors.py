"""The failures that a user can mend. Each message names the cause and the way out."""

import contextlib
from collections.abc import Iterator


class SymbiodError(Exception):
    """Base of every error that symbiod raises on purpose."""


class InputError(SymbiodError):
    """A scenario, a file or an argument is wrong. The command line exits with 2."""


class RunError(SymbiodError):
    """The machine lacks something, or a run broke off. The command line exits with 1."""


def first_leaf(error: BaseException) -> BaseException:
    """What a task raised, without the groups that its nurseries wrapped it in."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


@contextlib.contextmanager
def ungrouped() -> Iterator[None]:
    """Lets callers catch what is raised on purpose as itself, though a nursery stands between."""
    try:
        yield
    except BaseExceptionGroup as group:
        expected, others = group.split((SymbiodError, OSError, KeyboardInterrupt))
        if expected is None or (others and others.subgroup(Exception)):
            raise
        raise first_leaf(expected) from None
