"""The real pipes of one machine: applies their settings, and reads their queues.

A pipe is a veth pair. A packet leaves its `mouth` through the shaper, turns round at its `bend`
through the delay stage, and comes back in at the mouth.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass

from symbiod.errors import RunError
from symbiod.pipes import netlink
from symbiod.pipes.delay_line import DelayLine
from symbiod.pipes.lanes import Lanes
from symbiod.pipes.netlink import CHILD_HANDLE, ROOT_HANDLE, Qdisc
from symbiod.pipes.wiring import Reading, Setting
from symbiod.scenario.units import FRAME_BYTES

# Timers fire late. Tokens for this long make up for it, and more would let bursts through.
_BURST_S = 0.0005
_NETEM_LIMIT_PACKETS = 2**20
_EMPTY = Qdisc("", 0, 0, 0, 0, 0)


@dataclass
class _Pipe:
    mouth: int
    bend: int
    counts_packets: bool
    setting: Setting
    shaper: bytes = b""
    netem: bytes = b""
    """The last messages sent. Every change of a tbf refills its bucket, so none is repeated."""
    seen: Qdisc = _EMPTY
    sent_bytes: int = 0
    sent_packets: int = 0
    drops: int = 0
    restorations: int = 0


class PipeBank:
    """Raises RunError if the kernel refuses a setting: no pipe is ever left open."""

    def __init__(
        self, ends: Sequence[tuple[int, int]], settings: Sequence[Setting], netem: bool, seed: int
    ) -> None:
        """`ends` are the interface indices of each pipe's mouth and bend."""
        self._pipes = [
            _Pipe(mouth, bend, bool(setting.buffer.packets), setting)
            for (mouth, bend), setting in zip(ends, settings, strict=True)
        ]
        self._control = netlink.TrafficControl()
        draw = random.Random(seed)
        self._lanes = Lanes({bend: draw.getrandbits(64) for _, bend in ends})
        self._line = None if netem else DelayLine(self._lanes)
        self.delay_stage = "netem" if netem else "delay line"
        self.apply(settings)

    def apply(self, settings: Sequence[Setting]) -> None:
        requests = []
        for pipe, setting in zip(self._pipes, settings, strict=True):
            if setting != pipe.setting or not pipe.shaper:
                pipe.setting = setting
                requests += _shaper_requests(pipe) + self._set_delay(pipe)
        try:
            self._control.send(requests)
        except OSError as error:
            raise RunError(
                f"the kernel refused to shape a pipe: {error.strerror}; "
                "`symbiod doctor` shows what it lacks"
            ) from None

    def read(self) -> list[Reading]:
        """Also puts back any qdisc that is missing."""
        qdiscs = self._control.qdiscs()
        readings = []
        for pipe in self._pipes:
            shaper = qdiscs.get((pipe.mouth, ROOT_HANDLE), _EMPTY)
            if shaper.kind == "tbf":
                pipe.sent_bytes += shaper.sent_bytes - pipe.seen.sent_bytes
                pipe.sent_packets += (shaper.sent_packets - pipe.seen.sent_packets) % 2**32
                pipe.drops += (shaper.drops - pipe.seen.drops) % 2**32
            pipe.seen = shaper if shaper.kind == "tbf" else _EMPTY
            if not self._is_whole(pipe, qdiscs):
                pipe.shaper = pipe.netem = b""
                pipe.restorations += 1
            backlog = pipe.seen.backlog_bytes, pipe.seen.backlog_packets
            totals = pipe.sent_bytes, pipe.sent_packets, pipe.drops, pipe.restorations
            readings.append(Reading(*backlog, *totals))
        if not all(pipe.shaper for pipe in self._pipes):
            self.apply([pipe.setting for pipe in self._pipes])
        return readings

    def overflows(self) -> int:
        """Packets that the delay line could not hold or pass: a fault, and not the model's loss."""
        return self._line.overflows() if self._line else 0

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._control.close()

    def _is_whole(self, pipe: _Pipe, qdiscs: dict[tuple[int, int], Qdisc]) -> bool:
        child = qdiscs.get((pipe.mouth, CHILD_HANDLE), _EMPTY)
        netem = qdiscs.get((pipe.bend, ROOT_HANDLE), _EMPTY)
        return (
            pipe.seen.kind == "tbf"
            and (child.kind == "pfifo" or not pipe.counts_packets)
            and (netem.kind == "netem" or self._line is not None)
        )

    def _set_delay(self, pipe: _Pipe) -> list[bytes]:
        setting = pipe.setting
        loss = setting.loss if setting.rate_bps else 1.0
        if self._line:
            self._lanes.set(
                pipe.bend, setting.delay_ns, setting.jitter_ns, loss, setting.mirrored_loss
            )
            return []
        loss += setting.mirrored_loss * (1 - loss)
        numbers = setting.delay_ns, setting.jitter_ns, round(loss * (2**32 - 1))
        earlier, pipe.netem = (
            pipe.netem,
            netlink.replace_netem(pipe.bend, *numbers, _NETEM_LIMIT_PACKETS),
        )
        return [] if earlier == pipe.netem else [pipe.netem]


def _shaper_requests(pipe: _Pipe) -> list[bytes]:
    # A pipe that is down drains into a delay stage that loses everything.
    rate_bytes = max(1, round((pipe.setting.rate_bps or 1e10) / 8))
    buffer = pipe.setting.buffer
    if pipe.counts_packets:
        limit = buffer.packets or buffer.bytes // FRAME_BYTES
    else:
        limit = buffer.bytes or buffer.packets * FRAME_BYTES
    # The extra bytes cover the kernel's rounding: a burst under one frame drops everything.
    burst_bytes = FRAME_BYTES + 2 + round(rate_bytes * _BURST_S)
    earlier = pipe.shaper
    pipe.shaper = netlink.replace_tbf(pipe.mouth, rate_bytes, burst_bytes, limit)
    if earlier == pipe.shaper:
        return []
    # tbf hands its limit on to its child, so a pfifo child makes that a number of packets.
    needs_child = pipe.counts_packets and not earlier
    return [pipe.shaper, netlink.replace_pfifo(pipe.mouth, limit)] if needs_child else [pipe.shaper]
