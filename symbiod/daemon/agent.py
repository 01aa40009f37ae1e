"""The agent: builds one machine's hosts and pipes, steers them, and reports what programs send."""

import os
import signal
import socket

import trio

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
from symbiod.demand.meter import Meter, MeteredHost, NoMeter
from symbiod.demand.sockets import SocketMeter
from symbiod.demand.strace import StraceMeter
from symbiod.errors import RunError, first_leaf
from symbiod.mininet_bridge.commands import Ending, run_command
from symbiod.mininet_bridge.emulation import Emulation
from symbiod.pipes.steering import Steering
from symbiod.pipes.wiring import Reading
from symbiod.scenario.model import Command


class Agent:
    """Lives in a sandbox, whose end takes away all that it made."""

    def __init__(self, channel: Channel, setup: Setup) -> None:
        self._channel = channel
        self._setup = setup
        self._steering = [Steering(setup.interval_ns / 1e9) for _ in setup.conditions]
        settings = [condition.unloaded for condition in setup.conditions]
        self._emulation = Emulation(setup.wiring, settings, setup.seed)
        hosts = [
            MeteredHost(host.address, self._emulation.host_pid(index))
            for index, host in enumerate(setup.wiring.hosts)
        ]
        self._meter: Meter = NoMeter()
        if setup.mode == "rate":
            self._meter = StraceMeter(hosts) if setup.demand == "strace" else SocketMeter(hosts)
        self._stop = trio.Event()
        self._origin_s = 0.0

    async def serve(self) -> None:
        await self._channel.send(Ready(self._emulation.delay_stage))
        await self._channel.expect(Start)
        self._origin_s = trio.current_time()
        async with trio.open_nursery() as commands:
            for index, command in enumerate(self._setup.commands):
                commands.start_soon(self._run, index, command)
            while not isinstance(message := await self._channel.receive(), Stop):
                if isinstance(message, Update):
                    await self._channel.send(self._follow(message))
            self._stop.set()
        await self._channel.send(self._report(self._emulation.pipes.read()))
        await self._channel.send(Done(self._emulation.host_bytes()))

    def _follow(self, update: Update) -> Report:
        readings = self._emulation.pipes.read()
        settings = map(Steering.setting, self._steering, update.conditions, readings)
        self._emulation.pipes.apply(list(settings))
        if update.routes is not None:
            self._emulation.fabric.route(update.routes)
        return self._report(readings)

    def _report(self, readings: list[Reading]) -> Report:
        overflows = self._emulation.pipes.overflows()
        return Report(self._now_ns(), self._meter.collect(), readings, overflows)

    async def _run(self, index: int, command: Command) -> None:
        with trio.move_on_at(self._origin_s + command.start_ns / 1e9):
            await self._stop.wait()
            return

        async def on_output(stream: str, data: bytes) -> None:
            await self._channel.send(Output(index, stream, data))

        async def on_end(ending: Ending) -> None:
            await self._channel.send(Ended(index, self._now_ns(), *ending))

        argv = self._meter.wrap(command.host, ["bash", "-c", command.line])
        await self._channel.send(Started(index, self._now_ns()))
        folder = os.fsdecode(self._setup.folder)
        await run_command(
            self._emulation.in_host(command.host, argv), folder, on_output, on_end, self._stop
        )

    def _now_ns(self) -> int:
        return round((trio.current_time() - self._origin_s) * 1e9)


async def attend(connected: socket.socket, name: str) -> None:
    async with open_channel(connected, "the daemon", as_daemon=False) as channel:
        try:
            await channel.send(Hello(name))
            await Agent(channel, await channel.expect(Setup)).serve()
        except* Disconnected:
            pass
        except* (RunError, OSError) as errors:
            await channel.send(Failure(f"agent {name}: {first_leaf(errors)}"))


def main(descriptor: int) -> None:
    """The local agent, on a socket that it inherits."""
    # The sandbox's shell ignores these, and commands would inherit that.
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_DFL)
    connected = socket.socket(fileno=descriptor)
    connected.set_inheritable(False)
    trio.run(attend, connected, "local")
