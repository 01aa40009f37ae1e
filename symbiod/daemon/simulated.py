"""The daemon's simulator: advanced off the event loop, and fed with real demand."""

import collections
import time

import trio

from symbiod.demand.meter import Demand
from symbiod.log import log
from symbiod.pipes.downscale import Downscaled
from symbiod.pipes.gauge import Gauge
from symbiod.results import DemandResult
from symbiod.sim.simulator import Simulator
from symbiod.sim.twins import STAND_IN, Twins

_Kind = tuple[int, int, str | None]


class SimulatedSide:
    def __init__(self, downscaled: Downscaled) -> None:
        self._model = downscaled.model
        self.simulator = Simulator(self._model)
        hosts = self._model.hosts
        routes = downscaled.routes[0][1]
        self.simulator.find_paths([(hosts[r.source].node, hosts[r.target].node) for r in routes])
        self.gauge = Gauge(downscaled, self.simulator)
        self._twins = Twins(self.simulator)
        self.work_s = 0.0
        """Of processor time."""
        self._waiting: list[Demand] = []
        self._open: dict[int, _Kind] = {}
        self._connections: collections.Counter[_Kind] = collections.Counter()
        self._bytes: collections.Counter[_Kind] = collections.Counter()

    def hear(self, demands: list[Demand]) -> None:
        """Safe while `advance` runs: the twins get it before the next."""
        self._waiting += demands
        for demand in demands:
            kind = demand.source, demand.target, demand.congestion
            self._bytes[kind] += demand.bytes
            self._connections[kind] += self._open.get(demand.connection) != kind
            self._open[demand.connection] = kind
            if demand.closed:
                del self._open[demand.connection]

    async def advance(self, until_ns: int, budget_s: float) -> int:
        demands, self._waiting = self._waiting, []
        await trio.to_thread.run_sync(self._work, demands, until_ns, time.monotonic() + budget_s)
        return self.simulator.now_ns

    async def serve(self) -> None:
        """What it has to do between calls of `advance`, until it is cancelled."""

    def demand_results(self) -> list[DemandResult]:
        hosts = self._model.hosts
        return [
            DemandResult(
                hosts[source].name,
                hosts[target].name,
                "tcp" if congestion else "udp",
                congestion,
                self._connections[source, target, congestion],
                size_bytes,
            )
            for (source, target, congestion), size_bytes in self._bytes.items()
        ]

    def _work(self, demands: list[Demand], until_ns: int, deadline_s: float) -> None:
        before_s = time.thread_time()
        if demands:
            self._feed_twins(demands)
        while self.simulator.step(until_ns) and time.monotonic() < deadline_s:
            pass
        self.work_s += time.thread_time() - before_s

    def _feed_twins(self, demands: list[Demand]) -> None:
        known = set(self._twins.unknown_controls)
        for demand in demands:
            ends = self._model.hosts[demand.source].node, self._model.hosts[demand.target].node
            if demand.congestion is None:
                self._twins.send_udp(ends, demand.bytes, demand.datagrams)
                continue
            self._twins.send_tcp(
                demand.connection, ends, demand.congestion, demand.bytes, demand.unsent_bytes
            )
            if demand.closed:
                self._twins.close_tcp(demand.connection)
        self._twins.clear_away_closed()
        for name in self._twins.unknown_controls - known:
            log.warning("the simulator lacks a congestion control", real=name, twin=STAND_IN)
