"""What an agent builds, what it tells the kernel about a pipe, and what it reads back."""

from msgspec import Struct

from symbiod.scenario.model import Buffer, Host


class WiredPipe(Struct, frozen=True):
    name: str
    """For messages: "client → Denver"."""
    from_host: int | None
    to_host: int | None
    """The real host that stands at this end, if there is one."""


class Route(Struct, frozen=True):
    """The pipes from one host to another. Routes to one target form a tree."""

    source: int
    target: int
    pipes: tuple[int, ...]


class Wiring(Struct, frozen=True):
    hosts: tuple[Host, ...]
    pipes: tuple[WiredPipe, ...]
    routes: tuple[Route, ...]
    socket_buffer_bytes: int
    """What a host's TCP buffers must be able to grow to, for one flow to fill any path."""


class Setting(Struct, frozen=True, array_like=True):
    """A packet waits in `buffer` for the shaper, then is lost or delayed. Rate zero is down."""

    rate_bps: float
    buffer: Buffer
    delay_ns: int
    loss: float
    jitter_ns: int = 0


class Reading(Struct, frozen=True, array_like=True):
    """The shaper's queue now, and totals since the start. Bytes are frame bytes."""

    backlog_bytes: int
    backlog_packets: int
    sent_bytes: int
    sent_packets: int
    drops: int
    """By the full buffer."""
    overflows: int
    """Packets lost because the delay stage could not hold or pass them: a fault, not the model."""
    restorations: int
    """How often a qdisc was found missing and put back."""
