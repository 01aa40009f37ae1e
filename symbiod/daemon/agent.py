"""The agent: builds one machine's hosts and pipes, steers them, and reports what programs send."""

import os
import signal
import socket

import trio

from symbiod.daemon.couplers import Coupler, PacketCoupler, RateCoupler
from symbiod.daemon.messages import (
    Done,
    Ended,
    Failure,
    Hello,
    Output,
    Ready,
    Report,
    Setup,
    Start,
    Started,
    Stop,
    Update,
)
from symbiod.daemon.transport import Channel, Disconnected, open_channel
from symbiod.errors import RunError, first_leaf
from symbiod.fidelity.evidence import Evidence
from symbiod.fidelity.pressure import PressureGauge
from symbiod.mininet_bridge.commands import Ending, run_command
from symbiod.mininet_bridge.emulation import Emulation
from symbiod.scenario.model import Command


class Agent:
    """Lives in a sandbox, whose end takes away all that it made."""

    def __init__(self, channel: Channel, setup: Setup, tickets: socket.socket) -> None:
        self._channel = channel
        self._setup = setup
        self._emulation = Emulation(setup.wiring)
        self._coupler: Coupler
        if setup.mode == "packet":
            self._coupler = PacketCoupler(self._emulation, setup, tickets)
        else:
            self._coupler = RateCoupler(self._emulation, setup)
        self._pressure = PressureGauge(self._emulation.host_pids) if setup.monitor else None
        self._stop = trio.Event()
        self._origin_s = 0.0

    async def serve(self) -> None:
        await self._channel.send(Ready(self._coupler.delay_stage))
        await self._channel.expect(Start)
        self._origin_s = trio.current_time()
        self._coupler.start()
        async with trio.open_nursery() as commands:
            for index, command in enumerate(self._setup.commands):
                commands.start_soon(self._run, index, command)
            while not isinstance(message := await self._channel.receive(), Stop):
                if isinstance(message, Update):
                    await self._channel.send(self._follow(message))
            self._stop.set()
        await self._channel.send(self._follow(None))
        await self._channel.send(Done(self._emulation.host_bytes()))

    def _follow(self, update: Update | None) -> Report:
        coupler = self._coupler
        readings = coupler.follow(update)
        pressure = self._pressure.read() if self._pressure else None
        evidence = Evidence(coupler.overflows(), coupler.delay_samples(), pressure)
        return Report(self._now_ns(), coupler.meter.collect(), readings, evidence)

    async def _run(self, index: int, command: Command) -> None:
        with trio.move_on_at(self._origin_s + command.start_ns / 1e9):
            await self._stop.wait()
            return

        async def on_output(stream: str, data: bytes) -> None:
            await self._channel.send(Output(index, stream, data))

        async def on_end(ending: Ending) -> None:
            await self._channel.send(Ended(index, self._now_ns(), *ending))

        argv = self._coupler.meter.wrap(command.host, ["bash", "-c", command.line])
        await self._channel.send(Started(index, self._now_ns()))
        folder = os.fsdecode(self._setup.folder)
        await run_command(
            self._emulation.in_host(command.host, argv), folder, on_output, on_end, self._stop
        )

    def _now_ns(self) -> int:
        return round((trio.current_time() - self._origin_s) * 1e9)


async def attend(connected: socket.socket, tickets: socket.socket, name: str) -> None:
    async with open_channel(connected, "the daemon", as_daemon=False) as channel:
        try:
            await channel.send(Hello(name))
            await Agent(channel, await channel.expect(Setup), tickets).serve()
        except* Disconnected:
            pass
        except* (RunError, OSError) as errors:
            await channel.send(Failure(f"agent {name}: {first_leaf(errors)}"))


def main(*descriptors: int) -> None:
    """The local agent, on two sockets that it inherits: for messages, and for tickets."""
    # The sandbox's shell ignores these, and commands would inherit that.
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_DFL)
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    connected, tickets = (socket.socket(fileno=descriptor) for descriptor in descriptors)
    trio.run(attend, connected, tickets, "local")
