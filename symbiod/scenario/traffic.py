"""Checks [[traffic]] entries and turns them into flows."""

import collections
import random
from collections.abc import Sequence

from symbiod.scenario import spec, units
from symbiod.scenario.matrix import MAX_FLOWS, Weighted, matrix_pairs
from symbiod.scenario.model import Flow, Load, Tcp
from symbiod.scenario.network import NetworkBuilder
from symbiod.scenario.patterns import pattern_of
from symbiod.scenario.place import Place


def resolve_flows(
    entries: Sequence[spec.Traffic], network: NetworkBuilder, seed: int, table: Place
) -> tuple[list[Flow], list[Load]]:
    names = list(network.nodes)
    flows: list[Flow] = []
    loads: list[Load] = []
    seen: collections.Counter[str] = collections.Counter()
    draw = random.Random(seed)
    for place, entry in table.each(entries, spec.Traffic):
        pattern = pattern_of(entry, place)
        pairs = _pairs(entry, network, draw, place)
        if len(flows) + len(pairs) > MAX_FLOWS:
            place.fail(f"takes the scenario past the limit of {MAX_FLOWS:,} flows")
        start_ns = place["start"].optional(entry.start, units.moment_ns, 0)
        stop_ns = place["stop"].optional(entry.stop, units.moment_ns, None)
        if stop_ns is not None and stop_ns <= start_ns:
            place["stop"].fail("is not after `start`; both count from the start of the run")
        if entry.load is not None:
            loads.append(_load(entry.load, len(flows), pairs, place["load"]))
        kind = "tcp" if isinstance(pattern, Tcp) else "udp"
        for source, target, _ in pairs:
            stem = f"{kind}\0{names[source]}\0{names[target]}"
            seen[stem] += 1
            flows.append(Flow(f"{stem}\0{seen[stem]}", source, target, start_ns, stop_ns, pattern))
    return flows, loads


def _pairs(
    entry: spec.Traffic, network: NetworkBuilder, draw: random.Random, place: Place
) -> Weighted:
    if entry.matrix is not None:
        if entry.load is None and entry.flows is None:
            place["matrix"].fail('needs an amount; add load = "60%", or a number of `flows`')
        return matrix_pairs(entry, network, draw, place)
    if entry.endpoints is not None:
        place["endpoints"].fail('is for a matrix; add matrix = "gravity", or remove it')
    source = network.node(entry.from_, place["from"])
    target = network.node(entry.to, place["to"])
    if source == target:
        place["to"].fail("is the same node as `from`; name another")
    network.require_path(source, target, place)
    count = 1 if entry.flows is None else place["flows"].integer(entry.flows, 1, MAX_FLOWS)
    return [(source, target, 1.0)] * count


def _load(stated: object, first_flow: int, pairs: Weighted, place: Place) -> Load:
    weights = tuple(weight for _, _, weight in pairs)
    if not isinstance(stated, str) or stated.rstrip().endswith(("%", "percent")):
        load = Load(first_flow, weights, utilisation=place.quantity(stated, units.utilisation))
    else:
        load = Load(first_flow, weights, total_bps=place.quantity(stated, units.rate_bps))
    if not load.utilisation and not load.total_bps:
        place.fail("is zero; give more, or remove the entry")
    return load
