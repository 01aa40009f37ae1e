"""Dijkstra's search, with a radix heap (Ahuja, Mehlhorn, Orlin and Tarjan, 1990).

On 100,000 nodes it is several times as fast as SciPy's, which is what lets such a network start.
"""

import numpy as np

cimport cython
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint64_t

from symbiod.sim.chance cimport Chance, random_bits
from symbiod.sim.memory cimport Memory, allocate, doubled, leading_zeros, prefetch, release_all

cdef enum:  # where a link between autonomous systems leads, and so how much a route by it is liked
    TO_CUSTOMER = 1
    TO_PEER = 2
    TO_PROVIDER = 3

cdef struct Edge:
    int64_t cost
    int32_t source
    int32_t link

cdef struct Reached:
    int64_t cost
    int64_t node

cdef struct Pile:
    Reached* items
    size_t size, room

cdef struct Frontier:
    # Pile k has the costs whose highest bit that differs from `least` is bit k - 1.
    Pile piles[64]
    int64_t least


@cython.final
cdef class Graph:
    cdef Memory memory
    cdef Frontier frontier
    cdef Edge* edges  # by target
    cdef int64_t[::1] first_edge, costs
    cdef int32_t[::1] targets, next_link
    cdef uint8_t[::1] wanted
    cdef uint8_t[::1] relations, route_kinds  # by link and by node
    cdef int64_t last_resort
    cdef list link_numbers  # so that all paths share their integers

    def __cinit__(self, int nodes, sources, targets, costs):
        """The arrays are by link. Every cost is above zero."""
        cdef int64_t[::1] order = np.argsort(targets, kind="stable")
        cdef int32_t[::1] source_of = np.ascontiguousarray(sources, np.int32)
        cdef int64_t[::1] cost_of = np.ascontiguousarray(costs, np.int64)
        cdef Py_ssize_t place
        self.edges = <Edge*>allocate(&self.memory, len(order) * sizeof(Edge))
        for place in range(len(order)):
            self.edges[place] = Edge(cost_of[order[place]], source_of[order[place]], order[place])
        self.first_edge = np.searchsorted(np.sort(targets), np.arange(nodes + 1))
        self.targets = np.ascontiguousarray(targets, np.int32)
        self.costs, self.next_link = np.empty(nodes, np.int64), np.empty(nodes, np.int32)
        self.wanted = np.zeros(nodes, np.uint8)
        self.link_numbers = list(range(len(order)))
        for place in range(64):
            self.frontier.piles[place] = Pile(<Reached*>allocate(&self.memory, 256), 0, 16)

    def __dealloc__(self):
        release_all(&self.memory)

    def follow_policy(self, relations, int64_t last_resort):
        """Paths become valley-free. A link that costs `last_resort` is used only for lack of others."""
        self.relations, self.last_resort = np.array(relations, np.uint8), last_resort
        self.route_kinds = np.zeros(self.costs.shape[0], np.uint8)

    def paths_to(self, int target, sources, uint64_t salt):
        """The links from each source, which must differ and have a way. `salt` settles ties."""
        cdef int node
        cdef Py_ssize_t count = len(sources)
        for node in sources:
            self.wanted[node] = True
        with nogil:
            if self.last_resort:
                self.search_by_policy(target, count, salt)
            else:
                self.search(target, count, salt)
        paths = []
        for node in sources:
            if self.costs[node] == INT64_MAX:
                raise LookupError(f"no way from node {node} to node {target}")
            path = []
            while node != target:
                path.append(self.link_numbers[self.next_link[node]])
                node = self.targets[self.next_link[node]]
            paths.append(tuple(path))
        return paths

    cdef void search(self, int target, Py_ssize_t missing, uint64_t salt) noexcept nogil:
        cdef int64_t* costs = &self.costs[0]
        cdef Reached reached
        cdef Py_ssize_t place
        self.forget(target)
        push(&self.frontier, &self.memory, Reached(0, target))
        while missing and pop(&self.frontier, &self.memory, &reached):
            if reached.cost != costs[reached.node]:
                continue
            missing -= self.wanted[reached.node]
            self.wanted[reached.node] = False
            for place in range(self.first_edge[reached.node], self.first_edge[reached.node + 1]):
                self.offer(&self.edges[place], reached.cost, salt)

    cdef void search_by_policy(self, int target, Py_ssize_t missing, uint64_t salt) noexcept nogil:
        """Each node takes a route through a customer, else a peer, else a provider (Gao and Rexford).

        So it searches for each kind in turn, from the nodes that have their route already.
        """
        cdef Reached reached
        cdef Edge* edge
        cdef Py_ssize_t place
        cdef int turn, kind, own, relation
        self.forget(target)
        self.route_kinds[:] = 0
        for turn in range(6):
            kind = TO_CUSTOMER + turn % 3
            self.frontier.least = 0
            for place in range(self.costs.shape[0] if missing else 0):
                if self.costs[place] != INT64_MAX:
                    push(&self.frontier, &self.memory, Reached(self.costs[place], place))
            while missing and pop(&self.frontier, &self.memory, &reached):
                if reached.cost != self.costs[reached.node]:
                    continue
                own = self.route_kinds[reached.node] = self.route_kinds[reached.node] or kind
                missing -= self.wanted[reached.node]
                self.wanted[reached.node] = False
                for place in range(self.first_edge[reached.node], self.first_edge[reached.node + 1]):
                    edge = &self.edges[place]
                    relation = self.relations[edge.link]
                    if (
                        (relation == kind or not relation)
                        and own <= (TO_CUSTOMER if relation == TO_PEER else kind)
                        and not self.route_kinds[edge.source]
                        and (turn >= 3 or edge.cost < self.last_resort)
                    ):
                        self.offer(edge, reached.cost, salt)

    cdef void forget(self, int target) noexcept nogil:
        cdef int pile
        self.costs[:] = INT64_MAX
        for pile in range(64):
            self.frontier.piles[pile].size = 0
        self.costs[target] = self.frontier.least = 0

    cdef inline void offer(self, Edge* edge, int64_t onward_cost, uint64_t salt) noexcept nogil:
        cdef int64_t* cost = &self.costs[edge.source]
        if onward_cost + edge.cost < cost[0]:
            cost[0] = onward_cost + edge.cost
            self.next_link[edge.source] = edge.link
            prefetch(&self.edges[self.first_edge[edge.source]])
            push(&self.frontier, &self.memory, Reached(cost[0], edge.source))
        elif onward_cost + edge.cost == cost[0]:
            if lot(edge.link, salt) < lot(self.next_link[edge.source], salt):
                self.next_link[edge.source] = edge.link


cdef inline uint64_t lot(int link, uint64_t salt) noexcept nogil:
    cdef Chance stream = salt << 32 | link
    return random_bits(&stream)


cdef inline void push(Frontier* frontier, Memory* memory, Reached item) noexcept nogil:
    cdef uint64_t differing = item.cost ^ frontier.least
    cdef Pile* pile = &frontier.piles[63 - leading_zeros(differing << 1 | 1)]
    if pile.size == pile.room:
        pile.items = <Reached*>doubled(memory, pile.items, pile.room * sizeof(Reached))
        pile.room *= 2
    pile.items[pile.size] = item
    pile.size += 1


cdef inline bint pop(Frontier* frontier, Memory* memory, Reached* item) noexcept nogil:
    cdef Pile* pile = frontier.piles
    cdef size_t place
    while not pile.size:
        pile += 1
        if pile == frontier.piles + 64:
            return False
    if pile != frontier.piles:  # its least becomes the base, and all of it moves to lower piles
        frontier.least = INT64_MAX
        for place in range(pile.size):
            frontier.least = min(frontier.least, pile.items[place].cost)
        for place in range(pile.size):
            push(frontier, memory, pile.items[place])
        pile.size, pile = 0, frontier.piles
    pile.size -= 1
    item[0] = pile.items[pile.size]
    return True
