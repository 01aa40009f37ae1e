"""What every way of seeing demand has in common."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct


class Demand(Struct, frozen=True, array_like=True):
    """What one direction of a connection asked to send since the last report."""

    connection: int
    """Never reused. All UDP from one host to another counts as one connection."""
    source: int
    target: int
    congestion: str | None
    """The kernel's name of the TCP socket's algorithm. None for UDP."""
    bytes: int
    """Payload."""
    datagrams: int = 0
    closed: bool = False
    unsent_bytes: int = 0
    """Written, and still waiting in the socket for the network to take them."""


class MeteredHost(NamedTuple):
    address: str
    pid: int | None
    """Of a process in the host's network namespace. None if it is on another machine."""
    interface: str = "eth0"


class Meter(Protocol):
    def wrap(self, host: int, argv: Sequence[str]) -> list[str]:
        """The command line that runs `argv` under this meter, inside the host."""

    def collect(self) -> list[Demand]:
        """The demands since the last call, to other hosts only. Never blocks."""

    def close(self) -> None: ...


class NoMeter:
    """For runs without twins."""

    def wrap(self, host: int, argv: Sequence[str]) -> list[str]:
        return list(argv)

    def collect(self) -> list[Demand]:
        return []

    def close(self) -> None:
        pass
