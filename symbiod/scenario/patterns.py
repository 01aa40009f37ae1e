"""Checks what a [[traffic]] entry sends: TCP or UDP, how much, and in what rhythm."""

import itertools
import math
from collections.abc import Callable
from statistics import NormalDist

from symbiod.scenario import spec, units
from symbiod.scenario.model import CONGESTION_CONTROLS, Sizes, Tcp, Udp
from symbiod.scenario.place import Place
from symbiod.scenario.units import FRAME_BYTES

DEFAULT_TRANSFER_BYTES = 100_000
PARETO_SHAPE = 1.2
LOGNORMAL_SIGMA = 1.5
_LEAST_FRAME_BYTES = 43
_ONLY_FOR = {
    "tcp": ("congestion", "ecn", "window", "sizes"),
    "udp": ("rate", "packet", "pattern", "on", "off"),
}
_QUANTILES: dict[str, Callable[[float], float]] = {
    "exponential": lambda fraction: -math.log1p(-fraction),
    "lognormal": lambda fraction: math.exp(
        LOGNORMAL_SIGMA * NormalDist().inv_cdf(max(fraction, 1e-6))
    ),
    "pareto": lambda fraction: (1 - fraction) ** (-1 / PARETO_SHAPE),
}


def pattern_of(entry: spec.Traffic, place: Place) -> Tcp | Udp:
    """With `load`, its rate is left at one unit, for the caller to set."""
    kind = place["kind"].choice(entry.kind, _ONLY_FOR)
    other = "udp" if kind == "tcp" else "tcp"
    for key in _ONLY_FOR[other]:
        if getattr(entry, key) is not None:
            place[key].fail(f'is only for {other.upper()}; remove it, or set kind = "{other}"')
    size_bytes = place["size"].optional(entry.size, units.size_bytes, None)
    if size_bytes == 0:
        place["size"].fail("is zero; give a size, or leave it out for an endless flow")
    return _tcp(entry, size_bytes, place) if kind == "tcp" else _udp(entry, size_bytes, place)


def _tcp(entry: spec.Traffic, size_bytes: int | None, place: Place) -> Tcp:
    sizes = None
    if isinstance(entry.sizes, list | tuple):
        if size_bytes:
            place["size"].fail("cannot stand beside a table of `sizes`; remove it")
        sizes = _table(entry.sizes, place["sizes"])
    elif entry.sizes is not None or (entry.load is not None and not size_bytes):
        name = place["sizes"].choice("pareto" if entry.sizes is None else entry.sizes, _QUANTILES)
        sizes = _named(name, size_bytes or DEFAULT_TRANSFER_BYTES)
    congestion = "cubic" if entry.congestion is None else entry.congestion
    return Tcp(
        congestion=place["congestion"].choice(congestion, CONGESTION_CONTROLS),
        size_bytes=None if sizes else size_bytes,
        ecn=entry.ecn is not None and place["ecn"].flag(entry.ecn),
        window_bytes=min(place["window"].optional(entry.window, units.size_bytes, 2**30), 2**30),
        arrivals_per_s=0.0 if entry.load is None else 1.0,
        sizes=sizes,
    )


def _udp(entry: spec.Traffic, size_bytes: int | None, place: Place) -> Udp:
    if entry.load is not None and entry.rate is not None:
        place["rate"].fail("cannot stand beside `load`; keep one of them")
    rate_bps = place["rate"].optional(entry.rate, units.rate_bps, float(entry.load is not None))
    if not rate_bps:
        place["rate"].fail('UDP needs a rate above zero, like "5Mbps"')
    packet_bytes = place["packet"].optional(entry.packet, units.size_bytes, FRAME_BYTES)
    if not _LEAST_FRAME_BYTES <= packet_bytes <= FRAME_BYTES:
        place["packet"].fail(f'is a frame, from "{_LEAST_FRAME_BYTES}B" to "{FRAME_BYTES}B"')
    periods_ns = [
        place[key].optional(getattr(entry, key), units.time_ns, 0) for key in ("on", "off")
    ]
    if entry.on is not None or entry.off is not None:
        for key, period_ns in zip(("on", "off"), periods_ns, strict=True):
            if period_ns < 1000:
                place[key].fail('`on` and `off` go together, each a time from "1us"')
    usual = "constant" if entry.matrix is None else "poisson"
    rhythm = usual if entry.pattern is None else entry.pattern
    poisson = place["pattern"].choice(rhythm, ("constant", "poisson")) == "poisson"
    return Udp(rate_bps, size_bytes, packet_bytes, poisson, periods_ns[0], periods_ns[1])


def _named(name: str, mean_bytes: int) -> Sizes:
    """Cut off at its 99.99th percentile, and then scaled to the mean."""
    fractions = [step / 200 for step in range(180)] + [1 - 10 ** (-1 - n / 30) for n in range(91)]
    values = [_QUANTILES[name](fraction) for fraction in fractions]
    shape = Sizes(tuple(fraction / fractions[-1] for fraction in fractions), tuple(values))
    return Sizes(shape.fractions, tuple(value * mean_bytes / shape.mean for value in values))


def _table(rows: list[object] | tuple[object, ...], place: Place) -> Sizes:
    points = []
    for index, row in enumerate(rows):
        here = place[index]
        if not isinstance(row, list | tuple) or len(row) != 2:
            here.fail('must be a size and the share of transfers up to it, like ["10kB", "50%"]')
        points.append(
            (here.quantity(row[1], units.fraction), here.quantity(row[0], units.size_bytes))
        )
    for index, (low, high) in enumerate(itertools.pairwise(points), start=1):
        if high[0] < low[0] or high[1] < low[1]:
            place[index].fail("falls; sizes and shares must both rise")
    if not points or points[-1][0] != 1 or not points[-1][1]:
        place.fail('must end with a size above zero at "100%"')
    points.insert(0, (0.0, points[0][1]))
    return Sizes(tuple(point[0] for point in points), tuple(float(point[1]) for point in points))
