"""Gathers what went wrong during a run, and names the problems at its end."""

from symbiod.clock import Tick
from symbiod.results import Problem

LATE_SHARE = 0.02
"""Of the intervals. Any shared machine stalls now and then."""
_MOST_SPANS = 1000


class Spans:
    """Stretches of time. Those that touch are joined, and past a limit the last one grows."""

    def __init__(self) -> None:
        self.seconds: list[tuple[float, float]] = []

    def add(self, start_ns: int, end_ns: int) -> None:
        start_s = max(0, start_ns) / 1e9
        if self.seconds and (start_s <= self.seconds[-1][1] or len(self.seconds) == _MOST_SPANS):
            start_s = self.seconds.pop()[0]
        self.seconds.append((start_s, end_ns / 1e9))


class Verdict:
    def __init__(self, interval_ns: int) -> None:
        self._interval_ns = interval_ns
        self.intervals = self.late_intervals = self.max_lag_ns = 0
        self._late = Spans()
        self._restored = Spans()
        self._restored_pipes: dict[str, None] = {}
        self._overflowed = Spans()
        self._overflows = 0

    def note_tick(self, tick: Tick) -> None:
        self.intervals += tick.intervals
        self.max_lag_ns = max(self.max_lag_ns, tick.lag_ns)
        late = tick.intervals - (tick.lag_ns <= self._interval_ns)
        if late > 0:
            self.late_intervals += late
            self._late.add(tick.at_ns - tick.intervals * self._interval_ns, tick.at_ns)

    def note_restoration(self, at_ns: int, pipe: str) -> None:
        self._restored.add(at_ns - self._interval_ns, at_ns)
        self._restored_pipes[pipe] = None

    def note_overflows(self, at_ns: int, total: int) -> None:
        if total > self._overflows:
            self._overflows = total
            self._overflowed.add(at_ns - self._interval_ns, at_ns)

    def problems(self) -> list[Problem]:
        problems = []
        if self.late_intervals > max(1, LATE_SHARE * self.intervals):
            problems.append(
                Problem(
                    "simulator lag",
                    f"the simulator could not keep up in {self.late_intervals} of {self.intervals} "
                    f"intervals, and fell {self.max_lag_ns / 1e9:.2f} s behind",
                    "simulate less traffic or slower links, or free a core",
                    self._late.seconds,
                    [],
                )
            )
        if self._restored_pipes:
            problems.append(
                Problem(
                    "qdisc deleted",
                    "something else deleted a pipe's qdisc; it was restored within an interval",
                    "do not run tc on symbiod's interfaces",
                    self._restored.seconds,
                    list(self._restored_pipes),
                )
            )
        if self._overflows:
            problems.append(
                Problem(
                    "delay line overflow",
                    f"the delay line lost {self._overflows} packets that the model did not",
                    "send less real traffic, or free a core",
                    self._overflowed.seconds,
                    [],
                )
            )
        return problems
