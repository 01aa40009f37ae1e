"""Checks [[traffic]] entries and turns them into flows."""

import collections
from collections.abc import Sequence

from symbiod.scenario import spec, units
from symbiod.scenario.model import CONGESTION_CONTROLS, Flow, Tcp, Udp
from symbiod.scenario.network import NetworkBuilder
from symbiod.scenario.place import Place

MAX_FLOWS = 1_000_000


def resolve_flows(
    entries: Sequence[spec.Traffic], network: NetworkBuilder, table: Place
) -> list[Flow]:
    names = list(network.nodes)
    flows: list[Flow] = []
    seen: collections.Counter[str] = collections.Counter()
    for place, entry in table.each(entries, spec.Traffic):
        kind = place["kind"].choice(entry.kind, ("tcp", "udp"))
        source = network.node(entry.from_, place["from"])
        target = network.node(entry.to, place["to"])
        if source == target:
            place["to"].fail("is the same node as `from`; name another")
        network.require_path(source, target, place)
        start_ns = place["start"].optional(entry.start, units.moment_ns, 0)
        stop_ns = place["stop"].optional(entry.stop, units.moment_ns, None)
        if stop_ns is not None and stop_ns <= start_ns:
            place["stop"].fail("is not after `start`; both count from the start of the run")
        count = 1 if entry.flows is None else place["flows"].integer(entry.flows, 1, MAX_FLOWS)
        if len(flows) + count > MAX_FLOWS:
            place.fail(f"takes the scenario past the limit of {MAX_FLOWS} flows")
        pattern = _pattern(kind, entry, place)
        stem = f"{kind}\0{names[source]}\0{names[target]}"
        for _ in range(count):
            seen[stem] += 1
            flows.append(Flow(f"{stem}\0{seen[stem]}", source, target, start_ns, stop_ns, pattern))
    return flows


def _pattern(kind: str, entry: spec.Traffic, place: Place) -> Tcp | Udp:
    size_bytes = place["size"].optional(entry.size, units.size_bytes, None)
    if size_bytes == 0:
        place["size"].fail("is zero; give a size, or leave it out for an endless flow")
    if kind == "tcp":
        if entry.rate is not None:
            place["rate"].fail('TCP finds its own rate; remove it, or set kind = "udp"')
        congestion = "cubic" if entry.congestion is None else entry.congestion
        return Tcp(place["congestion"].choice(congestion, CONGESTION_CONTROLS), size_bytes)
    if entry.congestion is not None:
        place["congestion"].fail('UDP has none; remove it, or set kind = "tcp"')
    rate_bps = place["rate"].optional(entry.rate, units.rate_bps, 0.0)
    if not rate_bps:
        place["rate"].fail('UDP needs a rate above zero, like "5Mbps"')
    return Udp(rate_bps, size_bytes)
