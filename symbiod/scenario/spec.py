"""A scenario as it is written. The classes and fields are the tables and keys of the file.

Quantities are strings with units ("10Mbps", "15ms"). Nothing is checked on construction: `plan`,
`simulate` and `run` check the whole scenario and raise InputError. docs/scenario.md has every key.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class _Changeable:
    rate: str | None = None
    delay: str | None = None
    loss: str | None = None
    jitter: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Qualities(_Changeable):
    buffer: str | None = None
    burst: str | None = None
    burst_loss: str | None = None
    gap_loss: str | None = None
    queue: str | None = None
    ecn: bool | None = None
    queue_target: str | None = None
    queue_interval: str | None = None
    queue_threshold: str | None = None
    trace: str | None = None


@dataclass(frozen=True)
class Network(_Qualities):
    """A published, stored or generated topology, and the defaults for links that state none."""

    source: str | None = None
    _: KW_ONLY
    generate: str | None = None
    routers: int | None = None
    leaves: int | None = None
    pods: int | None = None
    degree: int | None = None
    access_rate: str | None = None
    access_delay: str | None = None
    access_buffer: str | None = None


@dataclass(frozen=True)
class Link(_Qualities):
    """Adds a link and its nodes, or changes one from the network's source."""

    between: Sequence[str]
    _: KW_ONLY
    reverse: Mapping[str, str | bool] | None = None


@dataclass(frozen=True)
class Host(_Qualities):
    """A real host. Without `attach`, the network's node of this name is the real one."""

    name: str
    _: KW_ONLY
    attach: str | None = None
    reverse: Mapping[str, str | bool] | None = None
    agent: str | None = None
    netns: str | int | None = None


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Simulated flows. `from_` is the file's `from`."""

    kind: str = "tcp"
    from_: str | None = None
    to: str | None = None
    matrix: str | None = None
    endpoints: int | Sequence[str] | None = None
    flows: int | None = None
    load: str | None = None
    size: str | None = None
    start: str | None = None
    stop: str | None = None
    congestion: str | None = None
    sizes: str | Sequence[Sequence[str]] | None = None
    ecn: bool | None = None
    window: str | None = None
    paced: bool | None = None
    rate: str | None = None
    packet: str | None = None
    pattern: str | None = None
    on: str | None = None
    off: str | None = None
    trace: str | None = None
    dilation: float | None = None
    repeat: bool | None = None


@dataclass(frozen=True)
class Run:
    """A shell line to run in a real host."""

    host: str
    command: str
    _: KW_ONLY
    start: str | None = None
    background: bool = False


@dataclass(frozen=True)
class Event(_Changeable):
    """A scheduled change of a link."""

    at: str
    link: Sequence[str]
    _: KW_ONLY
    state: str | None = None
    one_way: bool = False


@dataclass(frozen=True)
class Model:
    """Gives each packet at a node or a link a delay, or drops it. `from_` is the file's `from`."""

    kind: str
    _: KW_ONLY
    node: str | None = None
    from_: str | None = None
    to: str | None = None
    link: Sequence[str] | None = None
    one_way: bool = False
    trace: str | None = None
    between: Sequence[str] | None = None
    load: str | Sequence[Sequence[str]] | None = None
    packet: str | None = None
    call: str | Callable[..., object] | None = None


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """How the real and the simulated side steer each other."""

    mode: str = "rate"
    interval: str = "100ms"
    demand: str = "strace"
    equation: str = "extended"
    pairs: Sequence[Sequence[str]] | None = None


@dataclass(frozen=True, kw_only=True)
class Fidelity:
    """How far a run may stray and still be trusted."""

    monitor: bool = True
    epsilon: str = "2ms"
    relative_epsilon: str = "10%"
    gamma: str = "5%"
    window: str = "10s"
    bytes: str = "20%"


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A whole scenario. Commands run in the folder of `path`, or else in the current one."""

    duration: str | None = None
    seed: int = 1
    network: Network = field(default_factory=Network)
    links: Sequence[Link] = ()
    hosts: Sequence[Host] = ()
    traffic: Sequence[Traffic] = ()
    runs: Sequence[Run] = ()
    events: Sequence[Event] = ()
    models: Sequence[Model] = ()
    coupling: Coupling = field(default_factory=Coupling)
    fidelity: Fidelity = field(default_factory=Fidelity)
    path: Path | None = None
