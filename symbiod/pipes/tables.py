"""Numbers for every pipe at once: a named tuple of columns, each with a row for each pipe.

A thousand pipes at ten ticks a second leave no time for an object each. Columns are never changed
in place, so a table can be kept or handed on freely.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.float64]
Rows = NDArray[np.intp]
T = TypeVar("T", bound=tuple[Any, ...])

_STORED = np.dtype("<f8")


def table_of(kind: type[T], columns: Iterable[Column]) -> T:
    return kind(*columns)


def zeros(kind: type[T], count: int) -> T:
    return table_of(kind, np.zeros((_width(kind), count)))


def rows_of(table: T, rows: Rows) -> T:
    return table_of(type(table), (column[rows] for column in table))


def grown(table: T, count: int) -> T:
    """With zeros for the pipes that have been added."""
    return table_of(type(table), (padded(column, count) for column in table))


def padded(column: Column, count: int) -> Column:
    return column if len(column) == count else np.pad(column, (0, count - len(column)))


def pack(table: tuple[Column, ...]) -> bytes:
    return np.array(table, _STORED).tobytes()


def unpack(kind: type[T], data: bytes) -> T:
    """Raises ValueError if it is no such table."""
    return table_of(kind, np.frombuffer(data, _STORED).reshape(_width(kind), -1))


def share(part: Column, whole: Column, otherwise: Column | float = 0.0) -> Column:
    has_whole = whole != 0
    return np.where(has_whole, part / np.where(has_whole, whole, 1), otherwise)


def _width(kind: type[T]) -> int:
    return len(kind.__annotations__)
