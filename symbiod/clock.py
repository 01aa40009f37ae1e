"""Locks simulated time to the wall clock.

Ticks fall on a fixed grid from the start, so they never drift. Between ticks the simulator follows
the wall in short slices, which leaves it little to do when a tick comes. One that falls behind
delays no tick by more than its patience: it lags, and catches up when it can.
"""

import bisect
import collections
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

import trio

_LEAST_SLICE_NS, _MOST_SLICE_NS = 20_000_000, 200_000_000
_WORK_PER_SLICE_NS = 2_000_000
_MOST_PATIENCE_NS = 50_000_000

Advance = Callable[[int, float], Awaitable[int]]
"""Simulates up to a time, working for about so many seconds at most. Gives the time reached."""


class Tick(NamedTuple):
    at_ns: int
    lag_ns: int
    """How far the simulator was behind the wall when the tick was handed over."""
    intervals: int
    """Whole intervals since the last tick: 0 between grid points, and above 1 after a stall."""
    last: bool

    @property
    def closes(self) -> bool:
        """An interval."""
        return bool(self.intervals) or self.last


class Clock:
    """Starts when it is made. It reads trio's clock, which is monotonic and which tests replace."""

    def __init__(
        self, interval_ns: int, end_ns: int, extra_ticks_ns: Iterable[int] = (), start_ns: int = 0
    ) -> None:
        self._origin_s = trio.current_time() - start_ns / 1e9
        self._interval_ns = interval_ns
        self._end_ns = end_ns
        self._extra_ns = collections.deque(sorted({at for at in extra_ticks_ns if at > start_ns}))
        self._grid_point, self._reached_ns = start_ns // interval_ns, start_ns
        self._slice_ns = _LEAST_SLICE_NS
        self._sleep = trio.CancelScope()

    def add_tick(self, at_ns: int) -> None:
        """For a time that lies ahead."""
        bisect.insort(self._extra_ns, at_ns)
        self._sleep.cancel()

    def now_ns(self) -> int:
        return round((trio.current_time() - self._origin_s) * 1e9)

    async def next_tick(self, advance: Advance) -> Tick:
        while True:
            at_ns = min((self._grid_point + 1) * self._interval_ns, self._end_ns)
            at_ns = min(at_ns, self._extra_ns[0]) if self._extra_ns else at_ns
            slice_end_ns = max(self._reached_ns + self._slice_ns, self.now_ns())
            is_last_slice = slice_end_ns >= at_ns - _LEAST_SLICE_NS
            with trio.CancelScope() as self._sleep:
                due_ns = at_ns if is_last_slice else slice_end_ns
                await trio.sleep_until(self._origin_s + due_ns / 1e9)
            if self._sleep.cancel_called:
                continue
            if is_last_slice:
                break
            until_ns = min(self.now_ns(), at_ns - _LEAST_SLICE_NS)
            await self._advance(advance, until_ns, _LEAST_SLICE_NS)

        # After a stall, the ticks that were missed are of no use to anyone.
        now_ns = self.now_ns()
        at_ns = min(max(at_ns, now_ns - now_ns % self._interval_ns), self._end_ns)
        while self._extra_ns and self._extra_ns[0] <= at_ns:
            self._extra_ns.popleft()
        patience_ns = min(self._interval_ns // 2, _MOST_PATIENCE_NS)
        await self._advance(advance, at_ns, patience_ns)
        earlier, self._grid_point = self._grid_point, at_ns // self._interval_ns
        lag_ns = max(0, self.now_ns() - self._reached_ns)
        return Tick(at_ns, lag_ns, self._grid_point - earlier, at_ns == self._end_ns)

    async def _advance(self, advance: Advance, until_ns: int, budget_ns: int) -> None:
        """A simulator with little to do gets longer slices, since each costs a change of thread."""
        started_ns, earlier_ns = self.now_ns(), self._reached_ns
        self._reached_ns = await advance(until_ns, budget_ns / 1e9)
        speed = (self._reached_ns - earlier_ns) / max(1, self.now_ns() - started_ns)
        self._slice_ns = round(
            min(max(speed * _WORK_PER_SLICE_NS, _LEAST_SLICE_NS), _MOST_SLICE_NS)
        )
