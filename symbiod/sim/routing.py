"""Shortest paths by delay, worked out one destination at a time and only when asked for."""

import collections
import zlib
from collections.abc import Iterable, Iterator, Set

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from symbiod.scenario.model import Model

Pair = tuple[int, int]
Path = tuple[int, ...]

# Weights are in nanoseconds. Among equal delays the fewest hops win, and among those a choice that
# differs by destination, which spreads traffic over a fat tree's equal paths.
_HOP = 2.0**-6
_TIE_BREAK = 2.0**-12
# A link that is down is still a last resort: what has no other way is dropped there.
_DOWN = 2.0**40


class Router:
    """Delays are those at time zero. Only a link that fails or returns moves a route."""

    def __init__(self, model: Model) -> None:
        self._names = model.nodes
        self._link_between = {(link.source, link.target): i for i, link in enumerate(model.links)}
        sources, targets = np.array(list(self._link_between), dtype=np.int32).T
        # The graph is stored backwards, since each search starts from the destination.
        self._order = np.lexsort((sources, targets))
        row_starts = np.searchsorted(targets[self._order], np.arange(len(model.nodes) + 1))
        self._weights = np.array([link.delay_ns for link in model.links])[self._order] + _HOP
        self._graph = csr_array(
            (self._weights.copy(), sources[self._order], row_starts.astype(np.int32)),
            shape=(len(model.nodes),) * 2,
        )
        self._tie_breaks = np.random.default_rng(0).random(2 * len(model.links)) * _TIE_BREAK

    def paths(self, pairs: Iterable[Pair], down: Set[int] = frozenset()) -> dict[Pair, Path]:
        """The links from each pair's first node to its second. Paths to one node form a tree."""
        sources_by_target = collections.defaultdict(set)
        for source, target in pairs:
            sources_by_target[target].add(source)
        weights = self._weights + _DOWN * np.isin(self._order, list(down))
        paths = {}
        for target, sources in sources_by_target.items():
            offset = zlib.crc32(self._names[target].encode()) % len(weights)
            np.add(weights, self._tie_breaks[offset : offset + len(weights)], out=self._graph.data)
            next_node = memoryview(
                dijkstra(self._graph, indices=target, return_predecessors=True)[1]
            )
            for source in sources:
                paths[source, target] = tuple(self._walk(source, target, next_node))
        return paths

    def _walk(self, node: int, target: int, next_node: memoryview) -> Iterator[int]:
        while node != target:
            yield self._link_between[node, next_node[node]]
            node = next_node[node]


def outages(model: Model) -> list[tuple[int, frozenset[int]]]:
    """The links that are down from time zero, and from each time at which that changes."""
    down = {index for index, link in enumerate(model.links) if not link.rate_bps}
    by_time = {0: frozenset(down)}
    for change in model.changes:
        if (change.link in down) == bool(change.becomes.rate_bps):
            down ^= {change.link}
            by_time[change.at_ns] = frozenset(down)
    return list(by_time.items())
