"""What the commands give back. `to_json` of any of these is what `--json` prints."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import msgspec
from msgspec import Struct

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

SUMMARY_FORMAT = 1
SIMULATION_FORMAT = 1


class Record(Struct, frozen=True):
    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode()


class Check(Record, frozen=True):
    name: str
    ok: bool
    required: bool
    detail: str
    fix: str | None


class Diagnosis(Record, frozen=True):
    ok: bool
    checks: list[Check]


class PlannedPipe(Record, frozen=True):
    path: list[str]
    rate_bps: float
    """Of its slowest link, at the start."""
    delay_s: float
    loss: float


class PlannedHost(Record, frozen=True):
    name: str
    address: str
    aliases: list[str]


class Plan(Record, frozen=True):
    nodes: int
    links: int
    flows: int
    hosts: list[PlannedHost]
    pipes: list[PlannedPipe]


class FlowResult(Record, frozen=True, rename={"from_": "from"}):
    from_: str
    to: str
    kind: str
    bytes: int
    """Payload that arrived."""
    goodput_bps: float
    """From the flow's start to its end, or to the end of the run."""
    retransmissions: int
    mean_delay_s: float | None
    """One way."""
    transfers: int
    """Those of a fixed size that were completed."""
    mean_transfer_s: float | None


class LinkResult(Record, frozen=True, rename={"from_": "from"}):
    from_: str
    to: str
    packets: int
    """Those that crossed it."""
    drops: int
    mean_queue_delay_s: float
    """Waiting, without transmission."""
    bytes: int
    marks: int


@dataclass(frozen=True)
class Series:
    """Each array has a row for each of `time_s`, and a column for each flow or link."""

    time_s: "NDArray[np.float64]"
    flows: "dict[str, NDArray[np.float64]]"
    links: "dict[str, NDArray[np.float64]]"


class Simulation(Record, frozen=True, omit_defaults=True):
    format_version: int
    simulated_s: float
    wall_s: float
    packet_hops: int
    flows: list[FlowResult]
    links: list[LinkResult]
    series: Series | None = None

    def to_json(self) -> str:
        """Without the series."""
        return Record.to_json(msgspec.structs.replace(self, series=None))


class CommandResult(Record, frozen=True):
    host: str
    command: str
    background: bool
    outcome: Literal["done", "failed", "stopped", "not started"]
    exit_status: int | None
    started_s: float | None
    ended_s: float | None
    stdout: str
    stderr: str
    """The last 64 KiB of each. The whole is in `files`, if the run had a folder."""
    files: list[str]


class DelayErrors(Record, frozen=True):
    """How far sampled packets were from their modelled delay. Shares are fractions."""

    samples: int
    mean_absolute_s: float
    mean_relative: float
    median_s: float
    p95_s: float
    p99_s: float
    beyond_epsilon: float
    worst_window: float
    """The largest share beyond ε in any window."""
    mean_added_s: float
    """In the packet coupling, by waiting for the simulator's answer."""


class PipeResult(Record, frozen=True):
    path: list[str]
    bytes: int
    packets: int
    drops: int
    """Real frames through the shaper, and those that found its buffer full."""
    twin_bytes: int
    """The frame bytes that the simulated twins put through it."""
    delay_errors: DelayErrors | None


class HostResult(Record, frozen=True):
    name: str
    sent_bytes: int
    received_bytes: int
    """Frame bytes, at its interface."""


class DemandResult(Record, frozen=True, rename={"from_": "from"}):
    """What one host's programs sent to another by one protocol."""

    from_: str
    to: str
    kind: str
    congestion: str | None
    connections: int
    bytes: int


class Problem(Record, frozen=True):
    """A reason not to trust a run."""

    cause: str
    detail: str
    advice: str
    intervals: list[tuple[float, float]]
    """From and to, in seconds."""
    pipes: list[str]


class Summary(Record, frozen=True):
    format_version: int
    scenario: str
    ok: bool
    """It ran to its end, and no foreground command failed."""
    ended: Literal["duration", "commands", "interrupted", "broken"]
    error: str | None
    verdict: Literal["trusted", "degraded"]
    problems: list[Problem]
    duration_s: float
    simulated_s: float
    intervals: int
    late_intervals: int
    max_lag_s: float
    coupling: str
    delay_stage: str
    commands: list[CommandResult]
    hosts: list[HostResult]
    pipes: list[PipeResult]
    demands: list[DemandResult]
    flows: list[FlowResult]


class Spread(Record, frozen=True):
    """One quantity over several runs."""

    mean: float
    low: float
    high: float
    error: float | None
    """Of the mean, as a fraction of the all-real mean. None if that is zero."""
    in_real_range: bool
    values: list[float]


class Comparison(Record, frozen=True):
    subject: str
    quantity: str
    ways: dict[str, Spread]
    """By "all real", "rate" and "packet". Without real hosts, by "all real" and "simulated"."""


class Trial(Record, frozen=True):
    way: str
    verdict: str
    causes: list[str]


class Verification(Record, frozen=True):
    scenario: str
    comparisons: list[Comparison]
    trials: list[Trial]


class PipeStatus(Record, frozen=True):
    name: str
    real_bps: float
    twin_bps: float
    other_bps: float
    """Simulated traffic at its bottleneck."""
    wait_s: float
    loss: float


class Status(Record, frozen=True):
    """A live run, over its last second."""

    time_s: float
    duration_s: float | None
    lag_s: float
    pipes: list[PipeStatus]
