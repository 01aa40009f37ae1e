"""A scenario as it is written. The classes and fields are the tables and keys of the file.

Quantities are strings with units ("10Mbps", "15ms"). Nothing is checked on construction: `plan`,
`simulate` and `run` check the whole scenario and raise InputError. docs/scenario.md has every key.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Network:
    """A published topology, and the defaults for links that state none."""

    source: str | None = None
    _: KW_ONLY
    rate: str | None = None
    delay: str | None = None
    buffer: str | None = None


@dataclass(frozen=True)
class Link:
    """Adds a link and its nodes, or changes one from the network's source."""

    between: Sequence[str]
    _: KW_ONLY
    rate: str | None = None
    delay: str | None = None
    buffer: str | None = None
    loss: str | None = None


@dataclass(frozen=True)
class Host:
    """A real host. Without `attach`, the network's node of this name is the real one."""

    name: str
    _: KW_ONLY
    attach: str | None = None
    rate: str | None = None
    delay: str | None = None
    buffer: str | None = None
    loss: str | None = None
    agent: str | None = None


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Simulated flows. `from_` is the file's `from`."""

    kind: str = "tcp"
    from_: str | None = None
    to: str | None = None
    flows: int | None = None
    size: str | None = None
    congestion: str | None = None
    rate: str | None = None
    start: str | None = None
    stop: str | None = None


@dataclass(frozen=True)
class Run:
    """A shell line to run in a real host."""

    host: str
    command: str
    _: KW_ONLY
    start: str | None = None
    background: bool = False


@dataclass(frozen=True)
class Event:
    """A scheduled change of a link."""

    at: str
    link: Sequence[str]
    _: KW_ONLY
    rate: str | None = None
    delay: str | None = None
    loss: str | None = None


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """How the real and the simulated side steer each other."""

    mode: str = "rate"
    interval: str = "100ms"
    demand: str = "strace"
    pairs: Sequence[Sequence[str]] | None = None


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
    coupling: Coupling = field(default_factory=Coupling)
    path: Path | None = None
