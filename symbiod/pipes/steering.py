"""Turns a pipe's simulated condition into the setting of the real pipe.

docs/coupling.md says what `Extended` adds to Equation 6, and why.
"""

import math
from collections.abc import Callable
from typing import Protocol

from symbiod.pipes.equations import tracking_rate
from symbiod.pipes.wiring import NO_READING, Condition, Reading, Setting
from symbiod.scenario.model import Buffer
from symbiod.scenario.units import FRAME_BYTES, MAX_BUFFER_PACKETS

_LEAST_RATE = 0.02  # of the pipe's own
_HORIZON_WAITS = 2
_ROOM_FOR_BURSTS = 0.25  # of what other traffic takes
_LEAST_BUFFER_PACKETS = 10
_SMOOTHING_S = 0.3
_DROP_MEMORY_S = 1
# A lead of this many seconds of the twins' traffic gets the whole correction.
_LEAD_S, _LEAD_MEMORY_S, _LEAST_LEAD_BYTES = 3, 60, 30_000
_LEAD_ON_RATE, _LEAD_ON_LOSS = 1, 3


class Steering(Protocol):
    def setting(self, condition: Condition, reading: Reading, elapsed_s: float) -> Setting: ...


class Printed:
    """Equation 6 and loss p, before an endless queue. The rate stays within wide bounds."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._rate_bps = 0.0

    def setting(self, condition: Condition, reading: Reading, elapsed_s: float) -> Setting:
        link = condition.unloaded
        if not link.rate_bps:
            return link
        packet_bits = 8 * condition.packet_bytes
        real_wait_s = max(8 * reading.backlog_bytes, packet_bits) / (
            self._rate_bps or link.rate_bps
        )
        packets_per_s = tracking_rate(
            condition.arrivals_per_s, condition.wait_s, real_wait_s, self._interval_s
        )
        # The paper drops before the queue. A real pipe drops after it, and so serves more.
        rate_bps = packet_bits * packets_per_s / max(1 - condition.loss, 0.01)
        self._rate_bps = min(max(rate_bps, _LEAST_RATE * link.rate_bps), 100 * link.rate_bps)
        endless = Buffer(packets=MAX_BUFFER_PACKETS)
        return Setting(
            self._rate_bps, endless, link.delay_ns, link.loss, link.jitter_ns, condition.loss
        )


class _Lead:
    """How far real traffic is ahead of its twins, from -1 to 1."""

    def __init__(self) -> None:
        self._lead_bytes = self._twin_bytes_per_s = self._last_real_bytes = 0.0

    def update(self, real_bytes: float, twin_bytes: int, shared: float, elapsed_s: float) -> float:
        # Twins hear of demand an interval late, so they are held against the interval before.
        real_bytes, self._last_real_bytes = self._last_real_bytes, real_bytes
        self._twin_bytes_per_s += _gain(elapsed_s, _LEAD_S) * (
            twin_bytes / elapsed_s - self._twin_bytes_per_s
        )
        self._lead_bytes *= 1 - _gain(elapsed_s, _LEAD_MEMORY_S)
        if self._twin_bytes_per_s > FRAME_BYTES:  # a ping has no twin to be ahead of
            self._lead_bytes += shared * (real_bytes - twin_bytes)
        most_bytes = self._twin_bytes_per_s * _LEAD_S + _LEAST_LEAD_BYTES
        self._lead_bytes = min(max(self._lead_bytes, -most_bytes), most_bytes)
        return self._lead_bytes / most_bytes


class Extended:
    """With no other traffic on it, a pipe is exactly its slowest link."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._lead = _Lead()
        self._reading, self._twin_bytes = NO_READING, 0
        self._setting: Setting | None = None
        self._arrivals_per_s = self._other_bps = self._full_wait_s = self._own_drops = 0.0

    def setting(self, condition: Condition, reading: Reading, elapsed_s: float) -> Setting:
        link, bottleneck = condition.unloaded, condition.bottleneck
        earlier = self._setting or link
        passed_bytes = (reading.sent_bytes - self._reading.sent_bytes) * (1 - earlier.mirrored_loss)
        lead = self._lead.update(
            passed_bytes, condition.twin_bytes - self._twin_bytes, bottleneck.shared, elapsed_s
        )
        loss = self._loss(condition, reading.drops - self._reading.drops, lead, elapsed_s)
        self._reading, self._twin_bytes = reading, condition.twin_bytes
        self._smooth(condition, elapsed_s)
        if not link.rate_bps:
            self._setting = None
            return link

        rate_bps, buffer = link.rate_bps, bottleneck.buffer
        if bottleneck.shared:
            rate_bps = self._rate(
                condition, 8 * reading.backlog_bytes / earlier.rate_bps, lead, loss
            )
            buffer = self._buffer(condition, rate_bps)
        # A rate cannot make a lone packet wait. Delay makes up what the real queue lacks.
        lacking_s = max(0, bottleneck.wait_s - 8 * reading.backlog_bytes / rate_bps)
        added_ns = round(1e9 * (bottleneck.shared * lacking_s + condition.wait_elsewhere_s))
        self._setting = Setting(
            rate_bps, buffer, link.delay_ns + added_ns, link.loss, link.jitter_ns, loss
        )
        return self._setting

    def _smooth(self, condition: Condition, elapsed_s: float) -> None:
        gain = _gain(elapsed_s, _SMOOTHING_S) if self._setting else 1
        self._arrivals_per_s += gain * (condition.arrivals_per_s - self._arrivals_per_s)
        self._other_bps += gain * (condition.bottleneck.other_bps - self._other_bps)
        self._full_wait_s += gain * (condition.bottleneck.full_wait_s - self._full_wait_s)

    def _rate(self, condition: Condition, real_wait_s: float, lead: float, loss: float) -> float:
        bottleneck, most_bps = condition.bottleneck, condition.unloaded.rate_bps
        packet_bits = 8 * condition.packet_bytes
        sending_s = packet_bits / bottleneck.rate_bps
        wait_s = bottleneck.wait_s + sending_s
        horizon_s = max(self._interval_s, _HORIZON_WAITS * wait_s)
        tracking_bps = packet_bits * tracking_rate(
            self._arrivals_per_s, wait_s, real_wait_s + sending_s, horizon_s
        )
        spare_bps = bottleneck.rate_bps - (1 - _ROOM_FOR_BURSTS) * self._other_bps
        rate_bps = max(tracking_bps, spare_bps) * math.exp(
            -_LEAD_ON_RATE * lead * bottleneck.shared
        )
        return min(max(rate_bps / max(1 - loss, 0.01), _LEAST_RATE * most_bps), most_bps)

    def _buffer(self, condition: Condition, rate_bps: float) -> Buffer:
        """One that holds as long a wait at this rate as the link's does at its own."""
        whole = condition.bottleneck.buffer
        size_bytes = rate_bps * self._full_wait_s / 8
        if whole.bytes:
            return Buffer(
                bytes=min(whole.bytes, round(max(size_bytes, _LEAST_BUFFER_PACKETS * FRAME_BYTES)))
            )
        packets = max(size_bytes / condition.packet_bytes, _LEAST_BUFFER_PACKETS)
        return Buffer(packets=min(whole.packets, round(packets)))

    def _loss(self, condition: Condition, own_drops: int, lead: float, elapsed_s: float) -> float:
        """What the real buffer has lately dropped by itself is not dropped a second time."""
        loss = condition.shared_loss
        arrivals = max(1, condition.arrivals_per_s * elapsed_s / max(1 - loss, 0.01))
        self._own_drops = self._own_drops * (1 - _gain(elapsed_s, _DROP_MEMORY_S)) + own_drops
        settled = min(self._own_drops, loss * arrivals)
        self._own_drops -= settled
        loss = (loss * arrivals - settled) / max(arrivals - settled, 1)
        # The odds are scaled, so that it stays a chance.
        weighted = loss * math.exp(_LEAD_ON_LOSS * lead)
        return max(0.0, weighted / (weighted + 1 - loss))


def _gain(elapsed_s: float, memory_s: float) -> float:
    return -math.expm1(-elapsed_s / memory_s)


STEERING: dict[str, Callable[[float], Steering]] = {"printed": Printed, "extended": Extended}
