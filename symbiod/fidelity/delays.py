"""The statistics of delay errors, and the (γ, ε) test over sliding windows. Memory is bounded."""

import collections
import math
from collections.abc import Sequence

from symbiod.fidelity.evidence import DelaySample
from symbiod.fidelity.spans import Spans
from symbiod.results.runs import DelayErrors
from symbiod.scenario.model import Tolerances

_BINS_PER_DOUBLING = 8
_FEWEST_WRONG = 5  # fewer packets than this prove nothing


class DelayTally:
    """Of one pipe."""

    def __init__(self, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        self._bins: collections.Counter[int] = collections.Counter()
        self._sums: dict[str, float] = collections.defaultdict(float)
        self._window: collections.deque[tuple[int, int, int]] = collections.deque()
        self.samples = self._in_window = self._wrong_in_window = self._marked_until_ns = 0
        self._worst_window = 0.0
        self.failed = Spans()

    def add(self, at_ns: int, samples: Sequence[DelaySample]) -> None:
        limits, sums, wrong = self._tolerances, self._sums, 0
        for sample in samples:
            error_ns = abs(sample.error_ns)
            self._bins[math.ceil(_BINS_PER_DOUBLING * math.log2(error_ns + 1))] += 1
            sums["error_ns"] += error_ns
            sums["relative"] += error_ns / max(sample.modelled_ns, limits.epsilon_ns, 1)
            sums["added_ns"] += sample.added_ns
            wrong += error_ns > max(limits.epsilon_ns, limits.relative_epsilon * sample.modelled_ns)
        sums["wrong"] += wrong
        self._window.append((at_ns, len(samples), wrong))
        self.samples += len(samples)
        self._in_window += len(samples)
        self._wrong_in_window += wrong
        if self._window[0][0] <= at_ns - limits.window_ns:
            self.judge_window()
        while self._window[0][0] <= at_ns - limits.window_ns:
            _, count, wrong = self._window.popleft()
            self._in_window -= count
            self._wrong_in_window -= wrong

    def judge_window(self) -> None:
        """Call it at the end too, for a run that is shorter than a window."""
        if self._wrong_in_window < _FEWEST_WRONG:
            return
        share = self._wrong_in_window / self._in_window
        self._worst_window = max(self._worst_window, share)
        if share > self._tolerances.gamma:
            for at_ns, _, wrong in self._window:
                if wrong and at_ns > self._marked_until_ns:
                    self.failed.add(at_ns - 2 * 10**8, at_ns)
                    self._marked_until_ns = at_ns

    @property
    def worst_window(self) -> float:
        return max(self._worst_window, self._sums["wrong"] / max(self.samples, 1))

    def errors(self) -> DelayErrors | None:
        count, sums = self.samples, self._sums
        if not count:
            return None
        return DelayErrors(
            samples=count,
            mean_absolute_s=sums["error_ns"] / count / 1e9,
            mean_relative=sums["relative"] / count,
            median_s=self._quantile_s(0.5),
            p95_s=self._quantile_s(0.95),
            p99_s=self._quantile_s(0.99),
            beyond_epsilon=sums["wrong"] / count,
            worst_window=self.worst_window,
            mean_added_s=sums["added_ns"] / count / 1e9,
        )

    def _quantile_s(self, share: float) -> float:
        """The upper edge of its bin, so up to 9% high."""
        left = share * self._bins.total()
        for index in sorted(self._bins):
            if (left := left - self._bins[index]) <= 0:
                break
        return float(2 ** (index / _BINS_PER_DOUBLING) - 1) / 1e9
