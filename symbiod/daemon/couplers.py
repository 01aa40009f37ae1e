"""An agent's side of each coupling: what it builds, and what it does at each tick."""

import socket
from typing import Protocol

from symbiod.daemon.messages import Setup, Update
from symbiod.demand.meter import Meter, MeteredHost, NoMeter
from symbiod.demand.sockets import SocketMeter
from symbiod.demand.strace import StraceMeter
from symbiod.fidelity.evidence import DelaySample
from symbiod.fidelity.monitor import PathMonitor, PipeMonitor
from symbiod.fidelity.taps import MULTIPLIER
from symbiod.mininet_bridge.emulation import Emulation
from symbiod.pipes.asking import Asking
from symbiod.pipes.delay_line import DelayLine
from symbiod.pipes.steering import STEERING
from symbiod.pipes.wiring import Reading


class Coupler(Protocol):
    delay_stage: str
    meter: Meter

    def start(self) -> None:
        """Time zero is now."""

    def follow(self, update: Update | None) -> list[Reading]:
        """Reads the real queues, if there are any, and then applies the update."""

    def overflows(self) -> int: ...

    def delay_samples(self) -> list[DelaySample]: ...


class RateCoupler:
    """Also builds an all-real network, whose pipes have nothing simulated to follow."""

    def __init__(self, emulation: Emulation, setup: Setup) -> None:
        settings = [condition.unloaded for condition in setup.conditions]
        self._fabric, self._pipes = emulation.lay_pipes(settings, setup.seed)
        self.delay_stage = self._pipes.delay_stage
        self._steering = [STEERING[setup.equation](setup.interval_ns / 1e9) for _ in settings]
        self._at_ns = 0
        self.meter: Meter = NoMeter()
        if setup.mode == "rate":
            addresses = (host.address for host in setup.wiring.hosts)
            hosts = list(map(MeteredHost, addresses, emulation.host_pids))
            self.meter = StraceMeter(hosts) if setup.demand == "strace" else SocketMeter(hosts)
        self._monitor = None
        if setup.monitor:
            self._monitor = PipeMonitor(setup.wiring, self._fabric.ends, emulation.host_pids)
            self._monitor.note_settings(settings)

    def start(self) -> None:
        pass

    def follow(self, update: Update | None) -> list[Reading]:
        readings = self._pipes.read()
        if update:
            elapsed_s, self._at_ns = (update.at_ns - self._at_ns) / 1e9, update.at_ns
            settings = [
                steering.setting(condition, reading, elapsed_s)
                for steering, condition, reading in zip(
                    self._steering, update.conditions, readings, strict=True
                )
            ]
            self._pipes.apply(settings)
            if self._monitor:
                self._monitor.note_settings(settings)
            if update.routes is not None:
                self._fabric.route(update.routes)
        return readings

    def overflows(self) -> int:
        return self._pipes.overflows()

    def delay_samples(self) -> list[DelaySample]:
        return self._monitor.samples() if self._monitor else []


class PacketCoupler:
    delay_stage = "delay line"

    def __init__(self, emulation: Emulation, setup: Setup, tickets: socket.socket) -> None:
        self.meter: Meter = NoMeter()
        ports = emulation.strand_frames_at_ports()
        self._asking = Asking(ports, tickets.fileno(), setup.batch_ns, MULTIPLIER)
        self._line = DelayLine(self._asking)
        self._monitor = None
        if setup.monitor:
            self._monitor = PathMonitor(setup.wiring, self._asking, emulation.host_pids)

    def start(self) -> None:
        self._asking.start()

    def follow(self, update: Update | None) -> list[Reading]:
        return []

    def overflows(self) -> int:
        return self._line.overflows()

    def delay_samples(self) -> list[DelaySample]:
        return self._monitor.samples() if self._monitor else []
