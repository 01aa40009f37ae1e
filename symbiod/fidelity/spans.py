"""When something was the matter."""

import collections

import numpy as np
from numpy.typing import NDArray

from symbiod.pipes.tables import Column, padded

_MOST_SPANS = 200
_TOUCHING_S = 0.05


class Spans:
    """Stretches of time. Those that touch are joined, and past a limit the last one grows."""

    def __init__(self) -> None:
        self.seconds: list[tuple[float, float]] = []

    @classmethod
    def of(cls, seconds: list[tuple[float, float]]) -> "Spans":
        spans = cls()
        for start_s, end_s in sorted(seconds):
            spans.add(round(start_s * 1e9), round(end_s * 1e9))
        return spans

    def __bool__(self) -> bool:
        return bool(self.seconds)

    def add(self, start_ns: int, end_ns: int) -> None:
        start_s, end_s = round(max(0, start_ns) / 1e9, 3), round(end_ns / 1e9, 3)
        while self.seconds and (
            start_s <= self.seconds[-1][1] + _TOUCHING_S or len(self.seconds) == _MOST_SPANS
        ):
            earlier = self.seconds.pop()
            start_s, end_s = min(start_s, earlier[0]), max(end_s, earlier[1])
        self.seconds.append((start_s, end_s))

    def total_s(self) -> float:
        return sum(end_s - start_s for start_s, end_s in self.seconds)

    def share_within(self, other: "Spans") -> float:
        overlap_s = sum(
            max(0.0, min(ours[1], theirs[1]) - max(ours[0], theirs[0]))
            for ours in self.seconds
            for theirs in other.seconds
        )
        return overlap_s / self.total_s() if overlap_s else 0.0


class SpansOfPipes:
    """Spans for many pipes. Only a pipe whose state changes costs anything."""

    def __init__(self) -> None:
        self._closed: dict[int, Spans] = collections.defaultdict(Spans)
        self._open_since_ns: Column = np.zeros(0)
        """Plus one, so that zero is closed."""
        self._until_ns = 0

    def add(self, start_ns: int, end_ns: int, holds: NDArray[np.bool_]) -> None:
        since_ns = padded(self._open_since_ns, len(holds))
        for pipe in np.flatnonzero(~holds & (since_ns > 0)).tolist():
            self._closed[pipe].add(int(since_ns[pipe]), start_ns)
        self._open_since_ns = np.where(since_ns > 0, since_ns, start_ns + 1) * holds
        self._until_ns = end_ns

    def of(self, pipe: int) -> Spans:
        spans = Spans.of(self._closed[pipe].seconds)
        if since_ns := int(self._open_since_ns[pipe]):
            spans.add(since_ns, self._until_ns)
        return spans
