"""A checked scenario: numbers in fixed units, and nodes and links by index."""

from pathlib import Path

from msgspec import Struct

CONGESTION_CONTROLS = ("cubic", "reno")


class Buffer(Struct, frozen=True, gc=False):
    """Room for waiting packets. Exactly one field is not zero."""

    packets: int = 0
    bytes: int = 0


class Link(Struct, frozen=True, gc=False):
    """One direction of a link. A rate of zero means that it is down."""

    source: int
    target: int
    rate_bps: float
    delay_ns: int
    buffer: Buffer
    loss: float = 0.0


class Change(Struct, frozen=True):
    """From `at_ns` on, the link with this index is `becomes`."""

    at_ns: int
    link: int
    becomes: Link


class Host(Struct, frozen=True):
    name: str
    node: int
    address: str
    aliases: tuple[str, ...]
    """Names that resolve to it. The first is plain ASCII."""
    agent: str | None


class Tcp(Struct, frozen=True):
    congestion: str
    size_bytes: int | None


class Udp(Struct, frozen=True):
    rate_bps: float
    size_bytes: int | None


class Flow(Struct, frozen=True, gc=False):
    name: str
    """Seeds the flow's random stream, so that other flows in the scenario do not disturb it."""
    source: int
    target: int
    start_ns: int
    stop_ns: int | None
    pattern: Tcp | Udp


class Command(Struct, frozen=True):
    host: int
    line: str
    start_ns: int
    background: bool


class Model(Struct, frozen=True):
    origin: str
    """What error messages call the scenario."""
    folder: Path
    duration_ns: int | None
    seed: int
    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    """Links 2k and 2k + 1 are the two directions of one cable."""
    changes: tuple[Change, ...]
    """In order of time."""
    hosts: tuple[Host, ...]
    pairs: tuple[tuple[int, int], ...] | None
    """The hosts that talk, in both directions. None means all of them."""
    flows: tuple[Flow, ...]
    commands: tuple[Command, ...]
    interval_ns: int
    demand: str
