"""What `doctor`, `plan`, `inspect` and `simulate` give back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec

from symbiod.results.record import Record

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

SIMULATION_FORMAT = 1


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
    interface: str = "eth0"


class Plan(Record, frozen=True):
    nodes: int
    links: int
    flows: int
    hosts: list[PlannedHost]
    pipes: list[PlannedPipe]
    assumed: list[str] = []
    """What its files left open."""


class Inspection(Record, frozen=True, omit_defaults=True):
    """What was read in another tool's file. What does not apply is None, and not in the JSON."""

    format: str
    assumed: list[str]
    nodes: int | None = None
    links: int | None = None
    """As in the file, with parallel ones and loops."""
    names: list[str] | None = None
    """What a scenario calls the nodes."""
    packets: int | None = None
    wire_bytes: int | None = None
    duration_s: float | None = None
    mean_rate_bps: float | None = None
    sent: int | None = None
    received: int | None = None
    mean_rtt_s: float | None = None
    mean_bytes: float | None = None


class Packet(Record, frozen=True):
    """What a model in Python is told of a packet."""

    bytes: int
    is_real: bool
    """It is a real program's, or its twin's."""
    is_probe: bool
    """No such packet is sent: the rate coupling asks what a real one would meet."""
    draw: float
    """From 0 to 1, by the scenario's seed."""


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


class Parallel(Record, frozen=True):
    """How a simulation was spread over ranks."""

    ranks: int
    machines: int
    cut_links: int
    least_lookahead_s: float | None
    local_window_s: float | None
    global_window_s: float | None
    """Within a machine and between machines. None where null messages did all the work."""
    events: list[int]
    """By rank."""


class Simulation(Record, frozen=True, omit_defaults=True):
    format_version: int
    simulated_s: float
    wall_s: float
    packet_hops: int
    flows: list[FlowResult]
    links: list[LinkResult]
    series: Series | None = None
    entities: dict[str, Any] | None = None
    """What each reported, by its name."""
    parallel: Parallel | None = None

    def to_json(self) -> str:
        """Without the series and the entities."""
        return Record.to_json(msgspec.structs.replace(self, series=None, entities=None))
