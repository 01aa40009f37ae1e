"""A checked scenario: numbers in fixed units, and nodes and links by index."""

import itertools
from pathlib import Path

from msgspec import Struct

CONGESTION_CONTROLS = (
    "bbr",
    "bic",
    "cubic",
    "dctcp",
    "highspeed",
    "htcp",
    "hybla",
    "illinois",
    "lp",
    "reno",
    "scalable",
    "vegas",
    "veno",
    "westwood",
    "yeah",
)
QUEUES = ("fifo", "red", "codel", "fq_codel", "pie")


class Buffer(Struct, frozen=True, gc=False):
    """Room for waiting packets. Exactly one field is not zero."""

    packets: int = 0
    bytes: int = 0


class Queue(Struct, frozen=True, gc=False):
    """A discipline. Each takes its own default for a setting that is None."""

    kind: str = "fifo"
    ecn: bool = False
    target_ns: int | None = None
    interval_ns: int | None = None
    threshold_packets: int | None = None


class Bursts(Struct, frozen=True, gc=False):
    """How a link's loss clusters: the mean length of a burst, and the loss in and between them."""

    packets: float
    loss: float = 1.0
    gap_loss: float = 0.0


class Link(Struct, frozen=True, gc=False):
    """One direction of a link. A rate of zero means that it is down."""

    source: int
    target: int
    rate_bps: float
    delay_ns: int
    buffer: Buffer
    loss: float = 0.0
    bursts: Bursts | None = None
    jitter_ns: int = 0
    queue: Queue = Queue()
    exact_loss: float = 0.0
    """A share that is lost without noise in the count, as a pipe loses what it mirrors."""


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


class Sizes(Struct, frozen=True, cache_hash=True):
    """A cumulative distribution, linear between its points. The fractions run from 0 to 1."""

    fractions: tuple[float, ...]
    bytes: tuple[float, ...]

    @property
    def mean(self) -> float:
        points = itertools.pairwise(zip(self.fractions, self.bytes, strict=True))
        return sum((high[0] - low[0]) * (high[1] + low[1]) / 2 for low, high in points)


class Tcp(Struct, frozen=True):
    congestion: str
    size_bytes: int | None
    ecn: bool = False
    window_bytes: int = 2**30
    arrivals_per_s: float = 0.0
    """Zero means one connection. Otherwise transfers arrive as a Poisson process."""
    sizes: Sizes | None = None


class Udp(Struct, frozen=True):
    rate_bps: float
    size_bytes: int | None
    packet_bytes: int = 1514
    poisson: bool = False
    on_ns: int = 0
    off_ns: int = 0
    """The means of the periods. Without `off_ns` it is always on."""


class Flow(Struct, frozen=True, gc=False):
    name: str
    """Seeds the flow's random stream, so that other flows in the scenario do not disturb it."""
    source: int
    target: int
    start_ns: int
    stop_ns: int | None
    pattern: Tcp | Udp


class Load(Struct, frozen=True):
    """Flows in a row, whose rates follow from their weights once their routes are known."""

    first_flow: int
    weights: tuple[float, ...]
    utilisation: float = 0.0
    """Of the link that they make the busiest. Without it, `total_bps` is the sum of their rates."""
    total_bps: float = 0.0


class Command(Struct, frozen=True):
    host: int
    line: str
    start_ns: int
    background: bool


class Tolerances(Struct, frozen=True):
    """At most `gamma` of a window's packets may miss their delay by more than both epsilons."""

    monitor: bool
    epsilon_ns: int
    relative_epsilon: float
    gamma: float
    window_ns: int
    bytes: float
    """Between real traffic and its twins."""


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
    loads: tuple[Load, ...]
    commands: tuple[Command, ...]
    interval_ns: int
    demand: str
    mode: str
    """A coupling, or "all real": a pipe for each link, and nothing simulated."""
    equation: str
    tolerances: Tolerances
