"""Times sampled packets across each pipe, beside the delay that the model gave them."""

import collections
import time
from collections.abc import Sequence
from typing import NamedTuple

from symbiod.fidelity.evidence import DelaySample
from symbiod.fidelity.taps import Taps
from symbiod.pipes.asking import Asking
from symbiod.pipes.wiring import Setting, Wiring
from symbiod.recent import Recent
from symbiod.scenario.units import FRAME_BYTES

_REMEMBERED_SETTINGS = 512
_APPLYING_NS = 5_000_000  # a packet this close to a change may have met either setting

Packet = tuple[int, int, int]


class _Spell(NamedTuple):
    since_ns: int
    setting: Setting
    held_until_ns: int
    """A pipe never reorders, so nothing leaves before what an earlier, longer delay holds."""


class _Crossing(NamedTuple):
    entered_ns: int
    pipe: int | None = None
    shaped_ns: int = 0


_AMBIGUOUS = _Crossing(0)
"""Packets can look alike, as resets do. Two such under way at once cannot be timed."""


class PipeMonitor:
    """For the rate coupling. A pipe ends where the next begins, or inside the host it meets."""

    def __init__(
        self, wiring: Wiring, ends: Sequence[tuple[int, int]], host_pids: Sequence[int]
    ) -> None:
        self._wiring = wiring
        self._taps = Taps(host_pids, in_fabric=True)
        self._mouths = {mouth: pipe for pipe, (mouth, _) in enumerate(ends)}
        self._bends = {bend: pipe for pipe, (_, bend) in enumerate(ends)}
        self._spells = [collections.deque[_Spell](maxlen=_REMEMBERED_SETTINGS) for _ in ends]
        self._crossings: Recent[Packet, _Crossing] = Recent()

    def note_settings(self, settings: Sequence[Setting]) -> None:
        """Call it just after they are applied."""
        now_ns = time.monotonic_ns()
        for spells, setting in zip(self._spells, settings, strict=True):
            if not spells:
                spells.append(_Spell(0, setting, 0))
            elif (last := spells[-1]).setting != setting:
                held_until_ns = now_ns + last.setting.delay_ns + last.setting.jitter_ns
                spells.append(_Spell(now_ns, setting, max(held_until_ns, last.held_until_ns)))

    def samples(self) -> list[DelaySample]:
        samples = []
        for at_ns, interface, host, packet in self._taps.read():
            crossing = self._crossings.pop(packet, None)
            if crossing is _AMBIGUOUS:
                self._crossings[packet] = crossing
                continue
            if host is None and interface in self._bends:
                if crossing and crossing.pipe is None:
                    self._crossings[packet] = _Crossing(
                        crossing.entered_ns, self._bends[interface], at_ns
                    )
                continue
            left = self._mouths.get(interface) if host is None else None
            if crossing and crossing.pipe is not None:
                to_host = self._wiring.pipes[crossing.pipe].to_host
                if left == crossing.pipe and to_host is not None:
                    self._crossings[packet] = crossing
                    continue
                if left == crossing.pipe or (host is not None and host == to_host):
                    samples += self._compare(crossing.pipe, crossing, at_ns)
            if host is None:
                is_double = crossing and left is None
                self._crossings[packet] = _AMBIGUOUS if is_double else _Crossing(at_ns)
        return samples

    def _compare(self, pipe: int, crossing: _Crossing, left_ns: int) -> list[DelaySample]:
        """The wait at the shaper is as modelled if the buffer and the rate allow for it."""
        queued = self._spells_during(pipe, crossing.entered_ns, crossing.shaped_ns)
        delayed = self._spells_during(pipe, crossing.shaped_ns, crossing.shaped_ns)
        if not delayed or not (slowest_bps := min(spell.setting.rate_bps for spell in queued)):
            return []
        buffers = [spell.setting.buffer for spell in queued]
        most_bytes = max(each.bytes or each.packets * FRAME_BYTES for each in buffers) + FRAME_BYTES
        wait_ns = min(
            crossing.shaped_ns - crossing.entered_ns, round(8e9 * most_bytes / slowest_bps)
        )
        least_ns = min(spell.setting.delay_ns - spell.setting.jitter_ns for spell in delayed)
        most_ns = max(
            max(
                spell.setting.delay_ns + spell.setting.jitter_ns,
                spell.held_until_ns - crossing.shaped_ns,
            )
            for spell in delayed
        )
        modelled_ns = wait_ns + min(max(left_ns - crossing.shaped_ns, least_ns), most_ns)
        return [DelaySample(pipe, modelled_ns, left_ns - crossing.entered_ns - modelled_ns)]

    def _spells_during(self, pipe: int, start_ns: int, end_ns: int) -> list[_Spell]:
        spells = []
        for spell in reversed(self._spells[pipe]):
            if spell.since_ns - _APPLYING_NS <= end_ns:
                spells.append(spell)
            if spell.since_ns <= start_ns:
                break
        return spells


class PathMonitor:
    """For the packet coupling, which models a whole path at once. Its last pipe stands for it."""

    def __init__(self, wiring: Wiring, asking: Asking, host_pids: Sequence[int]) -> None:
        self._asking = asking
        self._taps = Taps(host_pids, in_fabric=False)
        asking.sample_below = self._taps.sample_below
        self._promised: Recent[tuple[Packet, int], dict[str, int]] = Recent()
        self._pipe_into = {wired.to_host: pipe for pipe, wired in enumerate(wiring.pipes)}
        self._last_pipe = {(r.source, r.target, r.target): r.pipes[-1] for r in wiring.routes}

    def samples(self) -> list[DelaySample]:
        arrivals = self._taps.read()
        self._asking.sample_below = self._taps.sample_below
        for sent in self._asking.take_samples():
            key = (sent["hash"], sent["source"], sent["target"]), sent["next_host"]
            self._promised[key] = {} if key in self._promised else sent  # a double cannot be timed
        samples = []
        for at_ns, _, host, packet in arrivals:
            if host is not None and (promise := self._promised.get((packet, host))):
                del self._promised[packet, host]
                release_ns = promise["release_ns"]
                samples.append(
                    DelaySample(
                        self._last_pipe.get((packet[1], packet[2], host), self._pipe_into[host]),
                        release_ns - promise["arrival_ns"],
                        at_ns - release_ns,
                        max(0, promise["answered_ns"] - release_ns),
                    )
                )
        return samples
