"""Builds the compiled simulator from a model, and carries out its schedule."""

import collections
import hashlib
import importlib
from collections.abc import Collection, Sequence

import numpy as np
import psutil
from numpy.typing import NDArray

from symbiod.errors import RunError
from symbiod.scenario.model import Flow, Link, Model, Queue, Sizes, Tcp
from symbiod.scenario.units import FRAME_BYTES
from symbiod.sim.engine import Engine
from symbiod.sim.flow import Source, flow_counters
from symbiod.sim.loads import scaled_flows
from symbiod.sim.port import Port
from symbiod.sim.routing import Pair, Path, Router, outages
from symbiod.sim.tcp.control import Control
from symbiod.sim.tcp.source import TcpSource
from symbiod.sim.udp import UdpSource

NEVER_NS = 2**60
STEP_EVENTS = 100_000
"""About 5 ms of work: callers get control back that often."""
_MOST_JITTER_NS = 10**6
_DROP_TAIL = Queue()


def congestion_control(name: str) -> Control:
    control: Control = importlib.import_module(f"symbiod.sim.tcp.controls.{name}").Algorithm()
    return control


class Simulator:
    """Not thread-safe, but it releases the GIL while it works. Several can share a process."""

    def __init__(self, model: Model, changeable: Collection[int] = ()) -> None:
        """`changeable` are links for `change`, beside those that the model schedules."""
        self.model = model
        self.links = list(model.links)
        self.engine = Engine(
            model.links, _bucket_shift(model), psutil.virtual_memory().available // 2
        )
        self._router = Router(model)
        self._schedule = collections.deque(model.changes)
        self._outages = collections.deque(outages(model))
        self._down = self._outages.popleft()[1]
        changing = {change.link for change in model.changes}.union(changeable)
        self._ports = {
            index: self._port(index, link)
            for index, link in enumerate(model.links)
            if index in changing or not _is_plain(link)
        }
        self._apply_schedule()
        self._paths: dict[Pair, Path] = {}
        self._ends: dict[Source, Pair] = {}
        self.find_paths([(flow.source, flow.target) for flow in model.flows])
        self._size_tables: dict[Sizes, NDArray[np.float64]] = {}
        self.sources = [self.start(flow) for flow in scaled_flows(model, self._paths)]

    @property
    def now_ns(self) -> int:
        return self.engine.now_ns

    @property
    def next_change_ns(self) -> int:
        return self._schedule[0].at_ns if self._schedule else NEVER_NS

    def out_of_memory(self) -> RunError:
        return RunError(
            f"{self.model.origin}: out of memory at {self.now_ns / 1e9:.1f}s; "
            "offer less load than the links carry, or use smaller buffers"
        )

    def step(self, until_ns: int, *, while_unfinished: bool = False) -> bool:
        """Does a bounded piece of work. False once there is no more before `until_ns`."""
        stop_ns = min(until_ns, self.next_change_ns)
        try:
            if self.engine.advance(stop_ns, STEP_EVENTS, while_unfinished):
                self._apply_schedule()
        except MemoryError:
            raise self.out_of_memory() from None
        busy = self.engine.unfinished_flows + self.engine.packets_alive > 0
        return self.now_ns < until_ns and (busy or not while_unfinished)

    def advance(self, until_ns: int, *, while_unfinished: bool = False) -> None:
        while self.step(until_ns, while_unfinished=while_unfinished):
            pass

    def change(self, index: int, becomes: Link) -> None:
        """Sets a changeable link's rate, buffer, delay, loss and jitter. It moves no route."""
        self.links[index] = becomes
        self._ports[index].become(becomes)

    def link_counters(self, indices: Sequence[int] | None = None) -> NDArray[np.void]:
        chosen = np.arange(len(self.links)) if indices is None else np.asarray(indices, np.int64)
        return self.engine.link_counters(chosen)

    def flow_counters(self) -> NDArray[np.void]:
        return flow_counters(self.sources)

    def busy_ns(self, index: int) -> int:
        """How long a packet that came now would wait at this link."""
        return self._ports[index].busy_ns() if index in self._ports else self.engine.busy_ns(index)

    def backlog(self, index: int) -> tuple[int, int]:
        """The bytes and the packets at a changeable link."""
        return self._ports[index].backlog()

    def seed(self, name: str) -> int:
        digest = hashlib.blake2b(f"{self.model.seed}\0{name}".encode(), digest_size=8).digest()
        return int.from_bytes(digest)

    def find_paths(self, pairs: Sequence[Pair]) -> None:
        """For both directions. One call for many pairs shares the searches among them."""
        wanted = {ends for pair in pairs for ends in (pair, pair[::-1]) if ends not in self._paths}
        if wanted:
            self._paths |= self._router.paths(wanted, self._down)

    def attach(self, source: Source, ends: Pair) -> None:
        """Routes it between two nodes, now and after each failure, until `detach`."""
        self.find_paths([ends])
        self._ends[source] = ends
        source.follow(self._paths[ends], self._paths[ends[::-1]])

    def detach(self, source: Source) -> None:
        del self._ends[source]

    def round_trip_ns(self, ends: Pair) -> int:
        """Of a small packet, with the queues as they are."""
        both_ways = self._paths[ends] + self._paths[ends[::-1]]
        return sum(self.links[index].delay_ns + self.busy_ns(index) for index in both_ways)

    def host_jitter_ns(self, ends: Pair) -> int:
        """One frame's time at the slowest link, which is enough to break phase effects."""
        slowest_bps = min(self.links[index].rate_bps for index in self._paths[ends])
        return round(min(FRAME_BYTES * 8e9 / max(slowest_bps, 1), _MOST_JITTER_NS))

    def start(self, flow: Flow) -> Source:
        ends, pattern = (flow.source, flow.target), flow.pattern
        span = flow.start_ns, flow.stop_ns or NEVER_NS
        if isinstance(pattern, Tcp):
            sizes = self._size_table(pattern.sizes)
            tcp = TcpSource(self.engine, self.seed(flow.name), False)
            self.attach(tcp, ends)
            control = congestion_control(pattern.congestion)
            tcp.start(pattern, control, sizes, self.host_jitter_ns(ends), *span)
            return tcp
        udp = UdpSource(self.engine, self.seed(flow.name), False)
        self.attach(udp, ends)
        udp.start(pattern, *span)
        return udp

    def _size_table(self, sizes: Sizes | None) -> NDArray[np.float64] | None:
        if sizes is not None and sizes not in self._size_tables:
            self._size_tables[sizes] = np.array([sizes.fractions, sizes.bytes], dtype=np.float64)
        return None if sizes is None else self._size_tables[sizes]

    def _port(self, index: int, link: Link) -> Port:
        queue = importlib.import_module(f"symbiod.sim.queues.{link.queue.kind}").Discipline(link)
        name = f"link\0{self.model.nodes[link.source]}\0{self.model.nodes[link.target]}"
        port = Port(self.engine, index, queue, self.seed(name))
        port.become(link)
        return port

    def _apply_schedule(self) -> None:
        while self._schedule and self._schedule[0].at_ns <= self.now_ns:
            change = self._schedule.popleft()
            self.change(change.link, change.becomes)
        if self._outages and self._outages[0][0] <= self.now_ns:
            self._down = self._outages.popleft()[1]
            self._paths = self._router.paths(self._paths, self._down)
            for source, ends in self._ends.items():
                self.attach(source, ends)


def _is_plain(link: Link) -> bool:
    return link.queue == _DROP_TAIL and link.rate_bps > 0 and not (link.loss or link.jitter_ns)


def _bucket_shift(model: Model) -> int:
    """Buckets that few hops are shorter than, since those would have to go through a heap."""
    hops_ns = [link.delay_ns + 1e12 / max(link.rate_bps, 1) for link in model.links]
    return int(np.clip(np.log2(np.quantile(hops_ns, 0.1) + 1), 11, 17))
