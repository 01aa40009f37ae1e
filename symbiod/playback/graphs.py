"""Dissemination graphs: the links that a message is sent on."""

import itertools
from collections.abc import Sequence

import networkx as nx

Graph = frozenset[int]


class Unsupported(Exception):
    """The overlay lacks what a scheme needs."""


class Overlay:
    """For one flow. Links into its source and out of its target are of no use to it."""

    def __init__(self, links: Sequence[tuple[str, str]], source: str, target: str) -> None:
        self.links, self.source, self.target = links, source, target
        self._usable = {
            ends: link for link, ends in enumerate(links) if ends[0] != target and ends[1] != source
        }

    def disjoint_paths(self, count: int, weights_ns: Sequence[float]) -> Graph:
        """With no node in common, and the least sum of weights. Raises Unsupported."""
        # Each node is an entrance and an exit, with room for one path between them.
        network = nx.DiGraph()
        start, end = (self.source, "out"), (self.target, "in")
        network.add_nodes_from([(start, {"demand": -count}), (end, {"demand": count})])
        for (first, second), link in self._usable.items():
            weight = round(weights_ns[link]) + 1
            network.add_edge((first, "out"), (second, "in"), capacity=1, weight=weight, link=link)
            if second != self.target:
                network.add_edge((second, "in"), (second, "out"), capacity=1, weight=0)
        try:
            flows = nx.min_cost_flow(network)
        except nx.NetworkXUnfeasible:
            raise Unsupported(
                f"there are no {count} node-disjoint paths from {self.source} to {self.target}"
            ) from None
        edges = network.edges(data="link")
        return frozenset(link for a, b, link in edges if link is not None and flows[a][b])

    def flooding(self, latencies_ns: Sequence[float], deadline_ns: int) -> Graph:
        """Every link that could be on a timely path, or else the fastest path."""
        graph = self._weighted(latencies_ns)
        since_ns = nx.single_source_dijkstra_path_length(graph, self.source)
        until_ns = nx.single_source_dijkstra_path_length(graph.reverse(), self.target)
        timely = {
            (first, second): link
            for (first, second), link in self._usable.items()
            if first in since_ns
            and second in until_ns
            and since_ns[first] + latencies_ns[link] + until_ns[second] <= deadline_ns
        }
        # A node is on a path without loops if it shares a cycle with a link from target to source.
        ends = {self.source, self.target}
        blocks = nx.biconnected_components(nx.Graph([*timely, tuple(ends)]))
        useful = next(block for block in blocks if ends <= block)
        kept = frozenset(link for both, link in timely.items() if useful.issuperset(both))
        return kept or self.disjoint_paths(1, latencies_ns)

    def fanned(
        self, base: Graph, latencies_ns: Sequence[float], deadline_ns: int, *, at_source: bool
    ) -> Graph:
        """`base`, and every timely link of that end, each joined to the other by few new links."""
        graph, near, far = self._weighted(latencies_ns), self.source, self.target
        if not at_source:
            graph, near, far = graph.reverse(), far, near
        chosen = set(base)
        until_ns, fastest = nx.single_source_dijkstra(graph.reverse(), far)

        def novelty(first: str, second: str, edge: dict[str, float]) -> float:
            return (edge["link"] not in chosen) + edge["weight"] / (1e3 * deadline_ns)

        for neighbour in sorted(until_ns.keys() & graph[near], key=lambda n: (until_ns[n], n)):
            for onward in (
                nx.dijkstra_path(graph, neighbour, far, novelty),
                fastest[neighbour][::-1],
            ):
                edges = [graph.edges[ends] for ends in itertools.pairwise([near, *onward])]
                if sum(edge["weight"] for edge in edges) <= deadline_ns:
                    chosen.update(edge["link"] for edge in edges)
                    break
        return frozenset(chosen)

    def _weighted(self, weights_ns: Sequence[float]) -> nx.DiGraph:
        graph = nx.DiGraph()
        graph.add_nodes_from((self.source, self.target))
        for ends, link in self._usable.items():
            graph.add_edge(*ends, weight=weights_ns[link], link=link)
        return graph
