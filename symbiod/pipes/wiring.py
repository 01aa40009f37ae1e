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
    mirrored_loss: float = 0.0
    """Beside `loss`. It stands for a count, so the delay line drops exactly this share."""


class Reading(Struct, frozen=True, array_like=True):
    """The shaper's queue now, and totals since the start. Bytes are frame bytes."""

    backlog_bytes: int
    backlog_packets: int
    sent_bytes: int
    sent_packets: int
    drops: int
    """By the full buffer."""
    restorations: int
    """How often a qdisc was found missing and put back."""


NO_READING = Reading(0, 0, 0, 0, 0, 0)


class Bottleneck(Struct, frozen=True, array_like=True):
    rate_bps: float
    other_bps: float
    shared: float
    """From 0, where the twins have it to themselves, to 1."""
    wait_s: float
    """Without transmission."""
    buffer: Buffer
    full_wait_s: float
    """In a full buffer, with packets of the sizes that it now gets."""


class Condition(Struct, frozen=True, array_like=True):
    """A pipe in the simulator over the last interval. The first three are (p, λ, w).

    Its bottleneck is the link on which other traffic leaves the least room.
    """

    loss: float
    """By its queues."""
    arrivals_per_s: float
    """The twins' packets that got through."""
    wait_s: float
    """With transmission."""
    packet_bytes: float
    shared_loss: float
    """The part of `loss` that a real pipe would not bring about by itself."""
    wait_elsewhere_s: float
    """Behind other traffic, away from the bottleneck."""
    bottleneck: Bottleneck
    twin_packets: int
    twin_bytes: int
    """Since the start."""
    unloaded: Setting

    @property
    def shared_wait_s(self) -> float:
        return self.bottleneck.shared * self.bottleneck.wait_s + self.wait_elsewhere_s
