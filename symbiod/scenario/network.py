"""Builds a scenario's nodes and links, and the changes that are scheduled for them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from symbiod.scenario import spec, units
from symbiod.scenario.model import Buffer, Change, Link
from symbiod.scenario.place import Place
from symbiod.scenario.published import published_topology
from symbiod.scenario.units import quoted

MAX_DELAY_NS = 60 * 10**9
_DEFAULT = Link(source=0, target=0, rate_bps=1e9, delay_ns=0, buffer=Buffer(packets=1000))


def _delay_ns(value: object) -> int:
    delay_ns = units.time_ns(value)
    if delay_ns > MAX_DELAY_NS:
        raise ValueError(f"{quoted(value)} is above the limit of 60s")
    return delay_ns


_LINK_KEYS: dict[str, tuple[str, Callable[[object], object]]] = {
    "rate": ("rate_bps", units.rate_bps),
    "delay": ("delay_ns", _delay_ns),
    "buffer": ("buffer", units.buffer),
    "loss": ("loss", units.fraction),
}


def link_settings(entry: object, place: Place) -> dict[str, Any]:
    """The fields of a Link that this table of the scenario states."""
    return {
        field: place[key].quantity(value, parse)
        for key, (field, parse) in _LINK_KEYS.items()
        if (value := getattr(entry, key, None)) is not None
    }


class NetworkBuilder:
    def __init__(self, network: spec.Network, place: Place) -> None:
        self.nodes: dict[str, int] = {}
        self.links: list[Link] = []
        self._link_between: dict[tuple[int, int], int] = {}
        self._defaults = link_settings(network, place)
        if network.source is not None:
            topology = published_topology(network.source, place["source"])
            for name in topology.nodes:
                self._node(name)
            for first, second, delay_ns in topology.cables:
                self.connect(first, second, {"delay_ns": delay_ns} | self._defaults)

    def connect(self, first: str, second: str, settings: dict[str, Any]) -> None:
        """Add the cable and its nodes, or change it."""
        ends = self._node(first), self._node(second)
        for source, target in (ends, ends[::-1]):
            index = self._link_between.setdefault((source, target), len(self.links))
            if index == len(self.links):
                self.links.append(replace(_DEFAULT, source=source, target=target, **self._defaults))
            self.links[index] = replace(self.links[index], **settings)

    def add_links(self, entries: Sequence[spec.Link], table: Place) -> None:
        stated: dict[frozenset[str], str] = {}
        for place, entry in table.each(entries, spec.Link):
            ends = place["between"].two_names(entry.between)
            if (earlier := stated.setdefault(frozenset(ends), place.key)) != place.key:
                place["between"].fail(f"{earlier} already joins these nodes; merge the two")
            self.connect(*ends, link_settings(entry, place))

    def node(self, name: object, place: Place) -> int:
        return place.look_up(name, self.nodes, "node")

    def require_path(self, source: int, target: int, place: Place) -> None:
        """Call it only once every link has been added."""
        if self._islands[source] != self._islands[target]:
            names = list(self.nodes)
            place.fail(
                f"no path from {quoted(names[source])} to {quoted(names[target])}; "
                "add a [[link]] that joins them"
            )

    def changes(self, events: Sequence[spec.Event], table: Place) -> list[Change]:
        timed = []
        for place, event in table.each(events, spec.Event):
            settings = link_settings(event, place)
            if not settings:
                place.fail("changes nothing; add rate, delay or loss")
            at_ns = place["at"].quantity(event.at, units.moment_ns)
            timed.append((at_ns, self._find_link(event.link, place["link"]), settings))
        links = list(self.links)
        changes = []
        for at_ns, forward, settings in sorted(timed, key=lambda item: item[0]):
            for index in (forward, forward ^ 1):
                links[index] = replace(links[index], **settings)
                changes.append(Change(at_ns, index, links[index]))
        return changes

    def _find_link(self, ends: object, place: Place) -> int:
        first, second = place.two_names(ends)
        source, target = self.node(first, place), self.node(second, place)
        if (source, target) not in self._link_between:
            names = list(self.nodes)
            near = [names[link.target] for link in self.links if link.source == source]
            place.fail(
                f"no link between {quoted(first)} and {quoted(second)}; "
                f"{quoted(first)} is joined to {', '.join(near[:20])}"
            )
        return self._link_between[source, target]

    def _node(self, name: str) -> int:
        return self.nodes.setdefault(name, len(self.nodes))

    @cached_property
    def _islands(self) -> list[int]:
        ends = np.array(list(self._link_between), dtype=np.int32).reshape(-1, 2).T
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(self.nodes),) * 2)
        return list(connected_components(graph, directed=False)[1])
