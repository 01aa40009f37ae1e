"""Averages a session's reports into the status that its viewers see."""

import collections
import statistics
from collections.abc import Sequence

from symbiod.pipes.wiring import Condition, Reading
from symbiod.results import PipeStatus, Status

WINDOW_NS = 10**9


class RecentPast:
    def __init__(self, names: Sequence[str], duration_ns: int | None) -> None:
        self._names = names
        self._duration_s = duration_ns / 1e9 if duration_ns else None
        self._moments: collections.deque[tuple[int, list[Condition], list[Reading]]] = (
            collections.deque()
        )
        self.lag_ns = 0

    def add(self, at_ns: int, conditions: list[Condition], readings: list[Reading]) -> None:
        self._moments.append((at_ns, conditions, readings))
        while len(self._moments) > 2 and self._moments[1][0] <= at_ns - WINDOW_NS:
            self._moments.popleft()

    def status(self) -> Status | None:
        if len(self._moments) < 2:
            return None
        (start_ns, _, first), *rest = self._moments
        end_ns, _, last = rest[-1]
        pipes = []
        for pipe, name in enumerate(self._names):
            seen = [conditions[pipe] for _, conditions, _ in rest]
            sent_bytes = last[pipe].sent_bytes - first[pipe].sent_bytes
            pipes.append(
                PipeStatus(
                    name,
                    real_bps=8e9 * sent_bytes / max(1, end_ns - start_ns),
                    twin_bps=statistics.fmean(8 * c.arrivals_per_s * c.packet_bytes for c in seen),
                    other_bps=statistics.fmean(c.bottleneck.other_bps for c in seen),
                    wait_s=statistics.fmean(c.bottleneck.wait_s + c.wait_elsewhere_s for c in seen),
                    loss=statistics.fmean(
                        max(c.loss, c.unloaded.loss) if c.unloaded.rate_bps else 1 for c in seen
                    ),
                )
            )
        return Status(end_ns / 1e9, self._duration_s, self.lag_ns / 1e9, pipes)
