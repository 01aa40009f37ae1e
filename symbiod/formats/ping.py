"""Saved output of ping on Linux, macOS, BusyBox and Windows.

It goes by the shape of each line and not by its words, so the language does not matter.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from symbiod.scenario.contents import Pings, Read
from symbiod.scenario.place import Place

_UNIT = r"(?:ms[a-z]*+|[^\x00-\x7f]++[^\s=<,]*+(?!\s*[=<]))"
_TIME = re.compile(rf"([=<])\s?(\d{{1,9}}(?:[.,]\d+)?)\s?{_UNIT}", re.IGNORECASE)
_SENDER = re.compile(r"ttl|seq|\d\.\d{1,3}\.\d{1,3}\.\d|::|(?::[0-9a-f]{1,4}){7}", re.IGNORECASE)
_SEQUENCE = re.compile(r"(?:seq|_req)[= ](\d{1,9})", re.IGNORECASE)
_DUPLICATE = re.compile(r"\(DUP", re.IGNORECASE)
_UNIX_START = re.compile(r"\bPING6?[ (].*\d", re.IGNORECASE)
_UNIX_END = re.compile(r"--- .* ---")
_UNIX_COUNTS = re.compile(r"(?<![\d.:-])(\d{1,9}) [^\d%]+?(?<![.:])(\d{1,9}) .*%")
_UNIX_MEAN = re.compile(r"= ?[\d.,]+/(\d{1,9}(?:[.,]\d+)?)/[\d.,]+")
_WINDOWS_COUNTS = re.compile(r"[=:] ?(\d{1,9})\D+?[=:] ?(\d{1,9})\D+?[=:] ?(\d{1,9})(?![\d:])")
_NO_PROBE = re.compile(r"\^C|Control-|Ctrl|STRG|>|\$ ", re.IGNORECASE)
_MOST_LINE = 400
_WRAP = 2**16


@dataclass
class _Run:
    rtts_s: list[float] = field(default_factory=list)
    answered: set[int] = field(default_factory=set)
    first: int | None = None
    last: int | None = None
    """Sequence numbers, which go on where ping's own wrap round."""
    has_header: bool = False
    counts_from_zero: bool = False
    failures: int = 0
    """Lines without a time or a number, as Windows prints for a probe that it gives up."""
    counted: tuple[int, int] | None = None
    mean_s: float | None = None

    def number(self, printed: int) -> int:
        near = printed if self.last is None else self.last
        number = printed + round((near - printed) / _WRAP) * _WRAP
        self.first = min(number, number if self.first is None else self.first)
        self.last = max(number, near)
        return number

    def totals(self) -> tuple[int, int]:
        replies = len(self.rtts_s)
        if self.counted:
            sent, received = self.counted
            # Windows counts an "unreachable" as received.
            return max(
                sent, replies
            ), received if self.first is not None or self.mean_s else replies
        if self.first is None or self.last is None:
            return replies + self.failures, replies
        first = min(self.first, 1 - self.counts_from_zero) if self.has_header else self.first
        return max(self.last - first + 1, replies), replies


def is_ping(head: str) -> bool:
    lines = [line[:_MOST_LINE] for line in head.split("\n")[:300]]
    has_word = "ping" in head[:4000].lower()
    return any(
        _reply(line)
        or "icmp_seq" in line
        or (has_word and (_UNIX_END.search(line) or _windows_counts(line)))
        for line in lines
    )


def read(text: str, path: Path) -> Read:
    runs, below, ended = [_Run()], 0, False
    for line in filter(
        None, (each.strip()[:_MOST_LINE] for each in text.replace("\xa0", " ").split("\n"))
    ):
        time, sequence = _reply(line), _SEQUENCE.search(line)
        starts = not (time or sequence) and _is_header(line)
        if (runs[-1].counted and (time or sequence)) or (starts and runs[-1].totals()[0]):
            runs.append(_Run())
        run = runs[-1]
        number = run.number(int(sequence[1])) if sequence else None
        if time:
            if number not in run.answered and not _DUPLICATE.search(line):
                rtt_s = float(time[2].replace(",", ".")) / 1e3
                run.rtts_s.append(rtt_s / 2 if time[1] == "<" else rtt_s)
                below += time[1] == "<"
                run.answered.update([] if number is None else [number])
        elif starts:
            run.has_header, run.counts_from_zero = True, "): " in line
        elif ended and (counts := _UNIX_COUNTS.search(line)):
            run.counted = int(counts[1]), min(int(counts[1]), int(counts[2]))
            run.first = run.first or 0
        elif counted := _windows_counts(line):
            run.counted = counted
        elif mean := _UNIX_MEAN.search(line):
            run.mean_s = float(mean[1].replace(",", ".")) / 1e3
        elif not sequence and (run.has_header or run.rtts_s):
            run.failures += not (line.endswith(":") or _NO_PROBE.search(line))
        ended = bool(_UNIX_END.search(line))
    sent, received = map(sum, zip(*(run.totals() for run in runs), strict=True))
    if not sent:
        Place(str(path)).fail("looks like ping's output, but has no probes")
    rtts_s = [s for run in runs for s in run.rtts_s or ([run.mean_s] if run.mean_s else [])]
    assumed = [f"replies that give only a bound count as half of it: {below:,}"] if below else []
    return Read("ping", Pings(sent, received, rtts_s), assumed)


def _reply(line: str) -> re.Match[str] | None:
    times = list(_TIME.finditer(line)) if _SENDER.search(line) else []
    return times[-1] if times else None


def _is_header(line: str) -> bool:
    """Windows's names the size of its probes, after or before the address, and ends in a colon."""
    if line.endswith((":", "：")):
        return any(word.isdecimal() for word in re.split(r"[^\w.:]|[^\x00-\x7f]", line)[1:])
    return bool(_UNIX_START.search(line)) and "PING" in line and not _UNIX_END.search(line)


def _windows_counts(line: str) -> tuple[int, int] | None:
    found = _WINDOWS_COUNTS.search(re.sub(r"\d+:\d+:\d+", "", line))
    if not found or _TIME.search(line[found.start() : found.end(1) + 3]):
        return None
    sent, received, lost = map(int, found.groups())
    return (sent, received) if 0 < sent == received + lost else None
