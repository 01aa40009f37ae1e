"""Compares the bytes of real traffic with those of its twins, pipe by pipe."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass, field

from symbiod.demand.meter import Demand
from symbiod.fidelity.spans import Spans
from symbiod.pipes.wiring import Condition, Reading, Route

_SIGNIFICANT_LOAD = 0.02
"""Of a pipe's capacity. Less real traffic than this does not change what others meet."""
_UNSEEN_LOAD = 0.05
_LEAST_WAIT_S = 0.001
_ACK_SHARE = 0.1  # generous: acknowledgements are real traffic that no program asks for


@dataclass
class Volume:
    """Of one pipe."""

    real_bytes: int = 0
    twin_bytes: int = 0
    asked_bytes: float = 0.0
    crowded_real_bytes: float = 0.0
    crowded_twin_bytes: float = 0.0
    crowded_capacity_bytes: float = 0.0
    crowded: Spans = field(default_factory=Spans)
    """While other traffic queued there, and real or twin traffic crossed it."""
    loaded_bytes: int = 0
    loaded: Spans = field(default_factory=Spans)
    """While real traffic took a noticeable part of it."""

    @property
    def mismatch(self) -> float:
        """Of real over twin bytes, while it mattered."""
        larger = max(self.crowded_real_bytes, self.crowded_twin_bytes)
        if self.crowded.total_s() < 3 or larger <= _SIGNIFICANT_LOAD * self.crowded_capacity_bytes:
            return 0.0
        return (self.crowded_real_bytes - self.crowded_twin_bytes) / larger

    @property
    def is_unseen(self) -> bool:
        return self.loaded.total_s() >= 1 and self.loaded_bytes > 2 * max(
            self.asked_bytes, self.twin_bytes
        )


class Volumes:
    def __init__(self, pipes: int, routes: Sequence[Route]) -> None:
        self.pipes = [Volume() for _ in range(pipes)]
        self._routes = {(route.source, route.target): route.pipes for route in routes}
        self._at_ns = 0

    def add(
        self,
        at_ns: int,
        demands: Sequence[Demand],
        conditions: Sequence[Condition],
        readings: Sequence[Reading],
    ) -> None:
        asked: collections.Counter[tuple[int, int]] = collections.Counter()
        for demand in demands:
            asked[demand.source, demand.target] += demand.bytes
        for (source, target), size in asked.items():
            for ends, share in (((source, target), 1.0), ((target, source), _ACK_SHARE)):
                for pipe in self._routes.get(ends, ()):
                    self.pipes[pipe].asked_bytes += share * size
        for volume, condition, reading in zip(self.pipes, conditions, readings, strict=True):
            real, twin = (
                reading.sent_bytes - volume.real_bytes,
                condition.twin_bytes - volume.twin_bytes,
            )
            if not real and not twin:
                continue
            volume.real_bytes, volume.twin_bytes = reading.sent_bytes, condition.twin_bytes
            capacity = condition.unloaded.rate_bps * (at_ns - self._at_ns) / 8e9
            if real > _UNSEEN_LOAD * capacity:
                volume.loaded_bytes += real
                volume.loaded.add(self._at_ns, at_ns)
            if condition.shared_wait_s > _LEAST_WAIT_S:
                volume.crowded_real_bytes += real * (1 - condition.shared_loss)
                volume.crowded_twin_bytes += twin
                volume.crowded_capacity_bytes += capacity
                volume.crowded.add(self._at_ns, at_ns)
        self._at_ns = at_ns
