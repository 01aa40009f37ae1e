"""Gathers the evidence of a run, and at its end names each problem with its likely cause."""

import collections
from collections.abc import Iterable, Iterator, Sequence

from symbiod.clock import Tick
from symbiod.fidelity.delays import DelayTally
from symbiod.fidelity.evidence import DelaySample, Evidence, Pressure
from symbiod.fidelity.spans import Spans
from symbiod.fidelity.volumes import Volumes
from symbiod.pipes.wiring import Reading, Wiring
from symbiod.results import DelayErrors, Problem
from symbiod.scenario.model import Tolerances

LATE_SHARE = 0.02
"""Of the intervals. Any shared machine stalls now and then."""
_LASTING_SHARE = 0.2
_SIMULATOR_AT_WORK = 0.6

_ADVICE = {
    "simulator lag": "simulate less traffic or slower links",
    "CPU starvation": "stop other work on this machine, or run fewer or lighter programs",
    "hidden bottleneck": "remove what shapes the traffic outside the model, or state it as a link",
    "path too short": 'give the path more delay, or use mode = "rate"',
    "qdisc deleted": "do not run tc on symbiod's interfaces",
    "delay line overflow": "send less real traffic, or free a core",
    "strace overhead": 'set demand = "sockets" under [coupling]',
    "unseen traffic": 'use mode = "packet"; for TCP or UDP that strace misses, demand = "sockets"',
    "twin mismatch": 'use mode = "packet", which needs no twins',
}

_Finding = tuple[str, str, Spans, list[int]]
"""A cause, what speaks for it, when, and on which pipes."""


class Verdict:
    def __init__(self, wiring: Wiring, interval_ns: int, tolerances: Tolerances) -> None:
        self._wiring = wiring
        self._interval_ns = interval_ns
        self._tolerances = tolerances
        self.intervals = self.late_intervals = self.max_lag_ns = 0
        self.delays = [DelayTally(tolerances) for _ in wiring.pipes]
        self.volumes = Volumes(len(wiring.pipes), wiring.routes)
        self._when: dict[str, Spans] = collections.defaultdict(Spans)
        self._restorations = [0] * len(wiring.pipes)
        self._throttled_hosts: set[int] = set()
        self._at_ns = self._overflows = 0
        self._work_s = self._work_while_late_s = 0.0

    def note_tick(self, tick: Tick, work_s: float) -> None:
        """`work_s` is the processor time that the simulator has had so far."""
        self.intervals += tick.intervals
        self.max_lag_ns = max(self.max_lag_ns, tick.lag_ns)
        late = tick.intervals - (tick.lag_ns <= self._interval_ns)
        if late > 0:
            self.late_intervals += late
            self._when["late"].add(tick.at_ns - tick.intervals * self._interval_ns, tick.at_ns)
            self._work_while_late_s += work_s - self._work_s
        self._at_ns, self._work_s = tick.at_ns, work_s

    def note_readings(self, at_ns: int, readings: Sequence[Reading]) -> list[str]:
        """Gives the pipes whose qdisc was restored just now."""
        counts = [reading.restorations for reading in readings]
        restored = [pipe for pipe, count in enumerate(counts) if count > self._restorations[pipe]]
        if restored:
            self._restorations = counts
            self._when["restored"].add(at_ns - self._interval_ns, at_ns)
        return self._names(restored)

    def note_evidence(self, at_ns: int, evidence: Evidence) -> None:
        if evidence.overflows > self._overflows:
            self._overflows = evidence.overflows
            self._when["overflowed"].add(at_ns - self._interval_ns, at_ns)
        by_pipe: dict[int, list[DelaySample]] = collections.defaultdict(list)
        for sample in evidence.delays:
            by_pipe[sample.pipe].append(sample)
        for pipe, samples in by_pipe.items():
            self.delays[pipe].add(at_ns, samples)
        if evidence.pressure:
            self._note_pressure(at_ns, evidence.pressure)

    def problems(self) -> list[Problem]:
        """One for each cause, with all that speaks for it."""
        merged: dict[str, Problem] = {}
        for cause, detail, when, pipes in (*self._of_time(), *self._of_delays(), *self._of_bytes()):
            earlier = merged.get(cause, Problem(cause, "", _ADVICE[cause], [], []))
            merged[cause] = Problem(
                cause,
                f"{earlier.detail}; {detail}".removeprefix("; "),
                earlier.advice,
                Spans.of([*earlier.intervals, *when.seconds]).seconds,
                list(dict.fromkeys(earlier.pipes + self._names(pipes))),
            )
        return list(merged.values())

    def _note_pressure(self, at_ns: int, pressure: Pressure) -> None:
        is_full = pressure.busy > 0.9
        self._throttled_hosts.update(pressure.throttled_hosts)
        for name, holds in (
            ("full", is_full or pressure.stolen > 0.1),
            ("starved", is_full and (pressure.runnable_per_core >= 3 or pressure.waiting > 0.6)),
            ("traced", pressure.strace > 0.3),
            ("throttled", pressure.throttled_hosts),
        ):
            if holds:
                self._when[name].add(at_ns - pressure.span_ns, at_ns)

    def _lasted(self, name: str) -> bool:
        return self._when[name].total_s() > max(1.5, _LASTING_SHARE * self._at_ns / 1e9)

    def _lag_cause(self) -> str | None:
        if self.late_intervals <= max(2, LATE_SHARE * self.intervals):
            return None
        # It was at fault if it had most of a core, or if a whole one would not have been enough.
        late_s, work_s = self._when["late"].total_s(), self._work_while_late_s
        simulated_s = late_s - self.max_lag_ns / 1e9
        at_fault = work_s > _SIMULATOR_AT_WORK * late_s or work_s > max(simulated_s, 0.1 * late_s)
        return "simulator lag" if at_fault else "CPU starvation"

    def _of_time(self) -> Iterator[_Finding]:
        if cause := self._lag_cause():
            detail = (
                f"the simulator could not keep up in {self.late_intervals} of {self.intervals} "
                f"intervals, and fell {self.max_lag_ns / 1e9:.2f} s behind"
            )
            yield cause, detail, self._when["late"], []
        if self._lasted("starved"):
            yield "CPU starvation", "programs had to queue for a core", self._when["starved"], []
        if self._lasted("traced"):
            detail = "strace took over 30% of a core, and its program waited meanwhile"
            yield "strace overhead", detail, self._when["traced"], []

    def _of_delays(self) -> Iterator[_Finding]:
        for pipe, tally in enumerate(self.delays):
            tally.judge_window()
            if tally.failed and (errors := tally.errors()):
                detail = (
                    f"{errors.worst_window:.0%} of a window's packets on {self._names([pipe])[0]} "
                    f"missed their delay, 1 in 20 of all by {errors.p95_s * 1e3:.1f} ms"
                )
                yield self._delay_cause(tally.failed, errors), detail, tally.failed, [pipe]
        if self._throttled_hosts:
            hosts = ", ".join(
                self._wiring.hosts[host].name for host in sorted(self._throttled_hosts)
            )
            pipes = [
                i
                for i, pipe in enumerate(self._wiring.pipes)
                if pipe.from_host in self._throttled_hosts
            ]
            yield (
                "hidden bottleneck",
                f"a qdisc inside {hosts} holds or drops packets",
                self._when["throttled"],
                pipes,
            )
        if self._when["restored"]:
            pipes = [pipe for pipe, count in enumerate(self._restorations) if count]
            detail = "something else deleted a pipe's qdisc, which was restored within an interval"
            yield "qdisc deleted", detail, self._when["restored"], pipes
        if self._overflows:
            detail = f"the delay line lost {self._overflows:,} packets that the model did not"
            yield "delay line overflow", detail, self._when["overflowed"], []

    def _delay_cause(self, when: Spans, errors: DelayErrors) -> str:
        if (cause := self._lag_cause()) and when.share_within(self._when["late"]) > 0.5:
            return cause
        # Stalls hit some packets of every pipe. A bottleneck holds up most packets of its own.
        others = [tally.errors() for tally in self.delays]
        stands_out = errors.worst_window > 0.5 and any(
            other and other.worst_window < errors.worst_window / 2 for other in others
        )
        if when.share_within(self._when["full"]) > 0.5 and not stands_out:
            return "CPU starvation"
        unanswered = errors.mean_added_s > errors.mean_absolute_s / 2
        return "path too short" if unanswered else "hidden bottleneck"

    def _of_bytes(self) -> Iterator[_Finding]:
        for pipe, volume in enumerate(self.volumes.pipes):
            name = self._names([pipe])[0]
            if volume.is_unseen:
                detail = f"most of the real traffic on {name} has no twin"
                yield "unseen traffic", detail, volume.loaded, [pipe]
            elif abs(volume.mismatch) > self._tolerances.bytes and not self._lag_cause():
                detail = (
                    f"on {name}, real traffic sent {volume.crowded_real_bytes / 1e6:.3g} MB beside "
                    f"other traffic, and its twins {volume.crowded_twin_bytes / 1e6:.3g} MB"
                )
                yield "twin mismatch", detail, volume.crowded, [pipe]

    def _names(self, pipes: Iterable[int]) -> list[str]:
        return [self._wiring.pipes[pipe].name for pipe in pipes]
