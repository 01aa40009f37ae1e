"""The daemon's simulator in the packet coupling: a thread that answers for each real packet."""

import collections
import contextlib
import socket
import threading
import time

import trio

from symbiod.daemon.simulated import SimulatedSide
from symbiod.pipes.answering import Answering
from symbiod.pipes.downscale import Downscaled
from symbiod.pipes.wiring import Route

_LEAST_BATCH_NS, _MOST_BATCH_NS = 50_000, 1_000_000


def batch_period_ns(downscaled: Downscaled) -> int:
    """A small part of the shortest path's delay, which has to hide it."""
    model = downscaled.model
    least_ns = {index: model.links[index].delay_ns for pipe in downscaled.pipes for index in pipe}
    for change in model.changes:
        if change.link in least_ns:
            least_ns[change.link] = min(least_ns[change.link], change.becomes.delay_ns)
    pipes_ns = [sum(least_ns[index] for index in pipe) for pipe in downscaled.pipes]
    routes = (route for _, routes in downscaled.routes for route in routes)
    shortest_ns = min((sum(pipes_ns[pipe] for pipe in route.pipes) for route in routes), default=0)
    return min(max(shortest_ns // 8, _LEAST_BATCH_NS), _MOST_BATCH_NS)


class AnsweringSide(SimulatedSide):
    """The agent's clock drives it. The gauge reads its counters while it runs, each one whole."""

    def __init__(self, downscaled: Downscaled, tickets: socket.socket) -> None:
        super().__init__(downscaled)
        self._downscaled = downscaled
        self._host_at = {host.node: index for index, host in enumerate(downscaled.model.hosts)}
        self._tickets = tickets
        self._answering = Answering(
            self.simulator.engine, tickets.fileno(), self.simulator.seed("dither")
        )
        self._thread_clock: int | None = None
        self._work_before_s = 0.0

    async def advance(self, until_ns: int, budget_s: float) -> int:
        await trio.lowlevel.checkpoint()
        if self._thread_clock is not None:
            self.work_s = time.clock_gettime(self._thread_clock) - self._work_before_s
        return self.simulator.now_ns

    async def serve(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(trio.to_thread.run_sync, self._answer)
            try:
                await trio.sleep_forever()
            finally:
                self._answering.stopping = True
                with contextlib.suppress(OSError):
                    self._tickets.shutdown(socket.SHUT_RDWR)

    def _answer(self) -> None:
        self._work_before_s = time.thread_time()
        self._thread_clock = time.pthread_getcpuclockid(threading.get_ident())
        routes = collections.deque(self._downscaled.routes)
        try:
            while True:
                while routes and routes[0][0] <= self.simulator.now_ns:
                    for route in routes.popleft()[1]:
                        self._set_legs(route)
                if not self._answering.serve(self.simulator.next_change_ns):
                    return
                self.simulator.step(self.simulator.now_ns)
        except MemoryError:
            raise self.simulator.out_of_memory() from None
        finally:
            self._thread_clock = None

    def _set_legs(self, route: Route) -> None:
        """A real host in mid-path gets the packet, and hands it back for the next leg."""
        host, links = route.source, tuple[int, ...]()
        for pipe in route.pipes:
            links += self._downscaled.pipes[pipe]
            if (
                reached := self._host_at.get(self._downscaled.model.links[links[-1]].target)
            ) is not None:
                self._answering.set_leg(host, route.target, links, reached)
                host, links = reached, ()
