"""Reads each pipe's (p, λ, w) off the simulator's links."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symbiod.pipes.downscale import Downscaled
from symbiod.pipes.wiring import Bottleneck, Condition, Setting
from symbiod.scenario.model import Link
from symbiod.scenario.units import FRAME_BYTES
from symbiod.sim.simulator import Simulator

# A link counts as wholly shared once this fraction of its traffic is not the twins'.
_WHOLLY_SHARED = 0.2
_FEW_PACKETS = 3


class _Load(NamedTuple):
    """One link over the last interval."""

    wait_s: float = 0.0
    loss: float = 0.0
    twin_packets_per_s: float = 0.0
    twin_packet_bytes: float = FRAME_BYTES
    other_bps: float = 0.0
    mean_packet_bytes: float = FRAME_BYTES
    shared: float = 0.0
    twin_packets: int = 0
    twin_bytes: int = 0
    """Since the start, without those that it dropped."""


def unloaded(links: Sequence[Link]) -> Setting:
    """What these links are, one after another, with no other traffic."""
    slowest = min(links, key=lambda link: link.rate_bps)
    return Setting(
        slowest.rate_bps,
        slowest.buffer,
        sum(link.delay_ns for link in links),
        _either([link.loss for link in links]),
        round(math.hypot(*(link.jitter_ns for link in links))),
    )


class Gauge:
    def __init__(self, downscaled: Downscaled, simulator: Simulator) -> None:
        self._pipes = downscaled.pipes
        self._simulator = simulator
        self._indices = [index for pipe in self._pipes for index in pipe]
        self._links = {index: downscaled.model.links[index] for index in self._indices}
        self._schedule = collections.deque(
            change for change in downscaled.model.changes if change.link in self._links
        )
        self._counters = self._read_counters()
        self._measured_ns = simulator.now_ns
        self._loads = dict.fromkeys(self._indices, _Load())

    def change_times_ns(self) -> list[int]:
        return [change.at_ns for change in self._schedule]

    def measure(self) -> None:
        """Closes an interval."""
        span_s = (self._simulator.now_ns - self._measured_ns) / 1e9
        if span_s > 0:
            counters = self._read_counters()
            for index, news in zip(
                self._indices, (counters - self._counters).tolist(), strict=True
            ):
                self._loads[index] = self._load(index, news, span_s)
            self._counters, self._measured_ns = counters, self._simulator.now_ns

    def conditions(self, wall_ns: int) -> list[Condition]:
        """Scheduled changes follow the wall clock, even if the simulator lags."""
        while self._schedule and self._schedule[0].at_ns <= wall_ns:
            change = self._schedule.popleft()
            self._links[change.link] = change.becomes
        return [
            _condition([self._links[i] for i in pipe], [self._loads[i] for i in pipe])
            for pipe in self._pipes
        ]

    def _read_counters(self) -> "np.typing.NDArray[np.int64]":
        table = self._simulator.link_counters(self._indices)
        names = (
            "packets bytes waited_ns drops losses twin_packets twin_bytes twin_drops dropped_bytes"
        )
        return np.column_stack([table[name] for name in names.split()])

    def _load(self, index: int, news: list[int], span_s: float) -> _Load:
        packets, size, waited_ns, drops, losses, twins, twin_size, twin_drops, dropped_size = news
        earlier = self._loads[index]
        served, refused = packets + losses, drops - losses
        wait_ns = waited_ns / served if served else self._simulator.busy_ns(index)
        if not served + refused:
            return _Load(
                wait_ns / 1e9,
                shared=earlier.shared,
                twin_packets=earlier.twin_packets,
                twin_bytes=earlier.twin_bytes,
            )
        twin_loss = twin_drops / twins if twins else 0.0
        passed_size = twin_size * (1 - twin_loss)
        other_size = max(0, size + dropped_size - twin_size)
        other_share = other_size / max(1, other_size + twin_size)
        # A real pipe is drop-tail, so another discipline's drops have to be mirrored.
        is_managed = self._links[index].queue.kind != "fifo"
        return _Load(
            wait_s=wait_ns / 1e9,
            loss=twin_loss if twins >= _FEW_PACKETS else refused / (served + refused),
            twin_packets_per_s=(twins - twin_drops) / span_s,
            twin_packet_bytes=twin_size / twins if twins else FRAME_BYTES,
            other_bps=8 * other_size * size / max(1, size + dropped_size) / span_s,
            mean_packet_bytes=(size + dropped_size) / (served + refused),
            shared=1.0 if is_managed else min(1, other_share / _WHOLLY_SHARED),
            twin_packets=earlier.twin_packets + twins - twin_drops,
            twin_bytes=earlier.twin_bytes + round(passed_size),
        )


def _condition(links: list[Link], loads: list[_Load]) -> Condition:
    spare = [link.rate_bps - load.other_bps for link, load in zip(links, loads, strict=True)]
    tightest = spare.index(min(spare))
    link, load = links[tightest], loads[tightest]
    packet_bytes = load.twin_packet_bytes
    full_bytes = link.buffer.bytes or link.buffer.packets * load.mean_packet_bytes
    sending_s = sum(8 * packet_bytes / max(each.rate_bps, 1) for each in links)
    return Condition(
        loss=_either([each.loss for each in loads]),
        arrivals_per_s=min(each.twin_packets_per_s for each in loads),
        wait_s=sum(each.wait_s for each in loads) + sending_s,
        packet_bytes=packet_bytes,
        shared_loss=_either([each.shared * each.loss for each in loads]),
        wait_elsewhere_s=sum(each.shared * each.wait_s for each in loads if each is not load),
        bottleneck=Bottleneck(
            link.rate_bps,
            load.other_bps,
            load.shared,
            load.wait_s,
            link.buffer,
            8 * full_bytes / max(link.rate_bps, 1),
        ),
        twin_packets=loads[-1].twin_packets,
        twin_bytes=loads[-1].twin_bytes,
        unloaded=unloaded(links),
    )


def _either(chances: list[float]) -> float:
    """That one of several independent things happens. A single small chance stays exact."""
    total = 0.0
    for chance in chances:
        total += chance * (1 - total)
    return total
