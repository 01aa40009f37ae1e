"""Builds a scenario's nodes and links, and the changes that are scheduled for them."""

from collections.abc import Sequence
from functools import cached_property

import networkx as nx
from msgspec.structs import replace

from symbiod.scenario import generated, qualities, spec, units
from symbiod.scenario.model import Buffer, Change, Link
from symbiod.scenario.place import Place
from symbiod.scenario.published import published_topology
from symbiod.scenario.qualities import Settings, reverse_settings, settings_of, with_settings
from symbiod.scenario.topology import Topology
from symbiod.scenario.units import quoted

_DEFAULT = Link(source=0, target=0, rate_bps=1e9, delay_ns=0, buffer=Buffer(packets=1000))


class NetworkBuilder:
    def __init__(self, network: spec.Network, seed: int, place: Place) -> None:
        self.nodes: dict[str, int] = {}
        self.links: list[Link] = []
        self.attached_hosts: set[int] = set()
        self._link_between: dict[tuple[int, int], int] = {}
        self._default = with_settings(_DEFAULT, settings_of(network, place), place)
        self.topology = _topology(network, seed, place)
        for name in self.topology.nodes:
            self._node(name)
        for first, second, delay_ns in self.topology.cables:
            own_delay = {"delay_ns": delay_ns} if network.delay is None else {}
            self._cable(first, second, replace(self._default, **own_delay))
        access = replace(
            _DEFAULT,
            rate_bps=place["access_rate"].optional(network.access_rate, units.rate_bps, 1e9),
            delay_ns=place["access_delay"].optional(
                network.access_delay, qualities.delay_ns, 10**6
            ),
            buffer=place["access_buffer"].optional(
                network.access_buffer, units.buffer, self._default.buffer
            ),
        )
        for leaf, router in self.topology.access_cables:
            self._cable(leaf, router, access)

    def connect(self, first: str, second: str, entry: spec.Link | spec.Host, place: Place) -> None:
        """Add the cable and its nodes, or change it."""
        forward = self._cable(first, second, self._default)
        settings = settings_of(entry, place)
        self.links[forward] = with_settings(self.links[forward], settings, place)
        back = with_settings(self.links[forward ^ 1], settings, place)
        differing = reverse_settings(entry.reverse, place["reverse"])
        self.links[forward ^ 1] = with_settings(back, differing, place["reverse"])

    def add_links(self, entries: Sequence[spec.Link], table: Place) -> None:
        stated: dict[frozenset[str], str] = {}
        for place, entry in table.each(entries, spec.Link):
            ends = place["between"].two_names(entry.between)
            if (earlier := stated.setdefault(frozenset(ends), place.key)) != place.key:
                place["between"].fail(
                    f"{earlier} already joins these nodes; merge the two, with `reverse` for "
                    "what differs by direction"
                )
            self.connect(*ends, entry, place)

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
        timed: list[tuple[int, int, Settings, str | None, Place]] = []
        for place, event in table.each(events, spec.Event):
            settings = settings_of(event, place)
            state = (
                None if event.state is None else place["state"].choice(event.state, ("down", "up"))
            )
            if not settings and not state:
                place.fail("changes nothing; add rate, delay, loss, jitter or state")
            at_ns = place["at"].quantity(event.at, units.moment_ns)
            forward = self._find_link(event.link, place["link"])
            both = (forward,) if place["one_way"].flag(event.one_way) else (forward, forward ^ 1)
            timed += [(at_ns, index, settings, state, place) for index in both]
        links = list(self.links)
        is_down = [False] * len(links)
        last_rate_bps = [link.rate_bps for link in links]
        changes = []
        for at_ns, index, settings, state, place in sorted(timed, key=lambda item: item[0]):
            link = with_settings(links[index], settings, place)
            last_rate_bps[index] = link.rate_bps or last_rate_bps[index]
            if state == "up":
                if not last_rate_bps[index]:
                    place["state"].fail("this link has never had a rate; add `rate`")
                link = replace(link, rate_bps=last_rate_bps[index])
            links[index], is_down[index] = link, state == "down" if state else is_down[index]
            changes.append(
                Change(at_ns, index, replace(link, rate_bps=0.0) if is_down[index] else link)
            )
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

    def _cable(self, first: str, second: str, like: Link) -> int:
        """The link from `first` to `second`. If there is none yet, both directions are added."""
        ends = self._node(first), self._node(second)
        if ends not in self._link_between:
            for source, target in (ends, ends[::-1]):
                self._link_between[source, target] = len(self.links)
                self.links.append(replace(like, source=source, target=target))
        return self._link_between[ends]

    @cached_property
    def _islands(self) -> dict[int, int]:
        graph = nx.empty_graph(len(self.nodes))
        graph.add_edges_from((link.source, link.target) for link in self.links[::2])
        parts = enumerate(nx.connected_components(graph))
        return {node: number for number, part in parts for node in part}


def _topology(network: spec.Network, seed: int, place: Place) -> Topology:
    if network.generate is not None:
        if network.source is not None:
            place["generate"].fail("cannot stand beside `source`; keep one of them")
        return generated.generated_topology(network, seed, place)
    for key in generated.KEYS:
        if getattr(network, key) is not None:
            place[key].fail('is for a generated network; add generate = "ring", or remove it')
    if network.source is None:
        return Topology((), ())
    return published_topology(network.source, place["source"])
