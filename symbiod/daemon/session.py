"""One run of a scenario: the clock's loop, and a task for each agent."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Protocol

import trio

from symbiod.clock import Clock
from symbiod.daemon.answered import AnsweringSide, batch_period_ns
from symbiod.daemon.command_log import CommandLog
from symbiod.daemon.messages import (
    Done,
    Ended,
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
from symbiod.daemon.simulated import SimulatedSide
from symbiod.daemon.status import RecentPast
from symbiod.daemon.transport import Channel
from symbiod.errors import RunError
from symbiod.fidelity.verdict import Verdict
from symbiod.log import log
from symbiod.pipes.downscale import downscale
from symbiod.pipes.wiring import NO_READING, Reading
from symbiod.results import SUMMARY_FORMAT, HostResult, PipeResult, Summary
from symbiod.scenario.model import Model
from symbiod.sim.outcome import flow_results
from symbiod.sim.simulator import NEVER_NS

_STOP_PATIENCE_S = 15

Cause = Literal["duration", "commands", "interrupted", "broken"]


class Listener(Protocol):
    def printed(self, command: int, stream: str, data: bytes) -> None:
        """Must not block."""


class Session:
    def __init__(
        self, model: Model, folder: Path | None, listener: Listener | None, tickets: socket.socket
    ) -> None:
        """`tickets` leads to the agent too. Only the packet coupling uses it."""
        self._model = model
        self._listener = listener
        self._downscaled = downscale(model)
        self._wiring = self._downscaled.wiring()
        self._simulated = (
            AnsweringSide(self._downscaled, tickets)
            if model.mode == "packet"
            else SimulatedSide(self._downscaled)
        )
        self._conditions = self._simulated.gauge.conditions(0)
        self._readings = [NO_READING] * len(self._conditions)
        self._commands = CommandLog(model, folder)
        self._verdict = Verdict(self._wiring, model.interval_ns, model.tolerances)
        self.recent = RecentPast([pipe.name for pipe in self._wiring.pipes], model.duration_ns)
        self._ticking = trio.CancelScope()
        self._ticked = trio.Event()
        self._at_ns = self._duration_ns = 0
        self._delay_stage = ""
        self._hosts: list[HostResult] = []
        self._cause: Cause | None = None
        self._error: str | None = None

    @property
    def has_started(self) -> bool:
        return bool(self._delay_stage)

    async def run(self, agents: Sequence[Channel]) -> None:
        """Raises RunError if an agent fails or goes away."""
        async with trio.open_nursery() as nursery:
            for agent in agents:
                nursery.start_soon(self._set_up, agent)
        for agent in agents:
            await agent.send(Start())
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._simulated.serve)
            await self._go_round(agents)
            nursery.cancel_scope.cancel()

    async def _go_round(self, agents: Sequence[Channel]) -> None:
        extra_ticks_ns = self._simulated.gauge.change_times_ns()
        clock = Clock(self._model.interval_ns, self._model.duration_ns or NEVER_NS, extra_ticks_ns)
        async with trio.open_nursery() as nursery:
            for agent in agents:
                nursery.start_soon(self._attend, agent)
            try:
                with self._ticking:
                    await self._keep_time(clock)
            finally:
                self._duration_ns = clock.now_ns()
            self._ticked.set()
            nursery.cancel_scope.relative_deadline = _STOP_PATIENCE_S
        if nursery.cancel_scope.cancelled_caught:
            raise RunError("an agent did not answer at the end of the run")

    def end(self, cause: Cause, error: str | None = None) -> None:
        """The first cause stands, unless the run then breaks."""
        if self._cause is None or error:
            self._cause, self._error = cause, error
        self._ticking.cancel()

    def summary(self) -> Summary:
        problems = self._verdict.problems()
        broken = self._cause == "broken"
        pipes = [
            PipeResult(
                self._downscaled.path_of(pipe),
                real.sent_bytes,
                real.sent_packets,
                real.drops,
                twin.twin_bytes,
                self._verdict.delays[pipe].errors(),
            )
            for pipe, (real, twin) in enumerate(zip(self._readings, self._conditions, strict=True))
        ]
        return Summary(
            format_version=SUMMARY_FORMAT,
            scenario=self._model.origin,
            ok=self._cause in ("duration", "commands") and not self._commands.any_failed,
            ended=self._cause or "broken",
            error=self._error,
            verdict="degraded" if problems or broken else "trusted",
            problems=problems,
            duration_s=self._duration_ns / 1e9,
            simulated_s=self._simulated.simulator.now_ns / 1e9,
            intervals=self._verdict.intervals,
            late_intervals=self._verdict.late_intervals,
            max_lag_s=self._verdict.max_lag_ns / 1e9,
            coupling=self._model.mode,
            delay_stage=self._delay_stage,
            commands=self._commands.results(),
            hosts=self._hosts,
            pipes=pipes,
            demands=self._simulated.demand_results(),
            flows=flow_results(self._simulated.simulator),
        )

    async def _set_up(self, agent: Channel) -> None:
        model = self._model
        hello = await agent.expect(Hello)
        await agent.send(
            Setup(
                wiring=self._wiring,
                conditions=self._conditions,
                commands=model.commands,
                folder=os.fsencode(model.folder),
                mode=model.mode,
                demand=model.demand,
                equation=model.equation,
                interval_ns=model.interval_ns,
                batch_ns=batch_period_ns(self._downscaled),
                monitor=model.tolerances.monitor,
                seed=model.seed,
            )
        )
        self._delay_stage = (await agent.expect(Ready)).delay_stage
        sizes = {"hosts": len(model.hosts), "pipes": len(self._conditions)}
        log.info("agent ready", agent=hello.name, **sizes, delay_stage=self._delay_stage)

    async def _keep_time(self, clock: Clock) -> None:
        gauge = self._simulated.gauge
        while True:
            tick = await clock.next_tick(self._simulated.advance)
            self._verdict.note_tick(tick, self._simulated.work_s)
            self.recent.lag_ns = tick.lag_ns
            if tick.intervals or tick.last:
                gauge.measure()
            self._at_ns, self._conditions = tick.at_ns, gauge.conditions(tick.at_ns)
            if tick.last:
                return self.end("duration")
            ticked, self._ticked = self._ticked, trio.Event()
            ticked.set()

    async def _attend(self, agent: Channel) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_updated, agent)
            while not isinstance(message := await agent.receive(), Done):
                if isinstance(message, Report):
                    self._take_report(message)
                elif isinstance(message, Started | Output | Ended):
                    self._take_news(message)
        names = (host.name for host in self._model.hosts)
        self._hosts = [
            HostResult(n, *size) for n, size in zip(names, message.host_bytes, strict=True)
        ]

    async def _keep_updated(self, agent: Channel) -> None:
        """A slow agent gets the newest conditions, and never a queue of old ones."""
        later_routes = list(self._downscaled.routes[1:])
        sent_ns = 0
        while not self._cause:
            if sent_ns == self._at_ns:
                await self._ticked.wait()
                continue
            sent_ns, routes = self._at_ns, None
            while later_routes and later_routes[0][0] <= sent_ns:
                routes = later_routes.pop(0)[1]
            await agent.send(Update(sent_ns, self._conditions, routes))
        await agent.send(Stop())

    def _take_report(self, report: Report) -> None:
        self._simulated.hear(report.demands)
        self._verdict.note_evidence(report.at_ns, report.evidence)
        # In the packet coupling there are no real queues, and the simulated packets are the real.
        self._readings = report.readings or [
            Reading(0, 0, condition.twin_bytes, condition.twin_packets, 0, 0)
            for condition in self._conditions
        ]
        for pipe in self._verdict.note_readings(report.at_ns, self._readings):
            log.warning("restored a deleted qdisc", pipe=pipe)
        if self._model.mode == "rate":
            self._verdict.volumes.add(
                report.at_ns, report.demands, self._conditions, self._readings
            )
        self.recent.add(report.at_ns, self._conditions, self._readings)

    def _take_news(self, news: Started | Output | Ended) -> None:
        if isinstance(news, Started):
            self._commands.started(news.command, news.at_ns)
        elif isinstance(news, Output):
            self._commands.printed(news)
            if self._listener:
                self._listener.printed(news.command, news.stream, news.data)
        else:
            self._commands.ended(news)
            if news.status and not news.stopped:
                line = self._model.commands[news.command].line
                log.warning("a command failed", command=line[:80], status=news.status)
            waits_for_end = self._model.duration_ns and not self._commands.any_failed
            if self._commands.foreground_is_over and not waits_for_end:
                self.end("commands")
