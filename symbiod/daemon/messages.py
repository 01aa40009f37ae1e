"""What daemon and agent tell each other. On the wire each is msgpack: [version, message].

agent: Hello         Ready         Report ...   Started Output Ended ...        Done
daemon:       Setup         Start  Update ...                             Stop
"""

import msgpack
import msgspec

from symbiod.demand.meter import Demand
from symbiod.errors import RunError
from symbiod.fidelity.evidence import Evidence
from symbiod.pipes.wiring import Condition, Reading, Route, Wiring
from symbiod.scenario.model import Command

VERSION = 1


class _Message(msgspec.Struct, frozen=True, tag=True):
    pass


class Hello(_Message, frozen=True):
    name: str


class Setup(_Message, frozen=True):
    wiring: Wiring
    conditions: list[Condition]
    commands: tuple[Command, ...]
    folder: bytes
    mode: str
    demand: str
    equation: str
    interval_ns: int
    batch_ns: int
    """Between batches of questions, in the packet coupling."""
    monitor: bool
    seed: int


class Ready(_Message, frozen=True):
    delay_stage: str


class Start(_Message, frozen=True):
    """Time zero is now."""


class Update(_Message, frozen=True):
    at_ns: int
    conditions: list[Condition]
    routes: tuple[Route, ...] | None = None
    """Only after a change."""


class Report(_Message, frozen=True):
    at_ns: int
    demands: list[Demand]
    readings: list[Reading]
    evidence: Evidence


class Started(_Message, frozen=True):
    command: int
    at_ns: int


class Output(_Message, frozen=True):
    command: int
    stream: str
    data: bytes


class Ended(_Message, frozen=True):
    command: int
    at_ns: int
    status: int
    stopped: bool


class Stop(_Message, frozen=True):
    pass


class Done(_Message, frozen=True):
    host_bytes: list[tuple[int, int]]
    """Sent and received."""


class Failure(_Message, frozen=True):
    """The agent's last message, in place of any other."""

    reason: str


Message = (
    Hello
    | Setup
    | Ready
    | Start
    | Update
    | Report
    | Started
    | Output
    | Ended
    | Stop
    | Done
    | Failure
)


def encode(message: Message) -> bytes:
    plain = msgspec.to_builtins(message, builtin_types=(bytes,))
    return bytes(msgpack.packb([VERSION, plain]))


def decode(data: bytes) -> Message:
    """Raises RunError for another version or a malformed message."""
    try:
        version, plain = msgpack.unpackb(data)
        if version != VERSION:
            raise RunError(
                f"the other side speaks protocol version {version!r:.20} and this one {VERSION}; "
                "install the same symbiod on both"
            )
        message: Message = msgspec.convert(plain, Message, builtin_types=(bytes,))
    except (ValueError, TypeError, msgspec.ValidationError, msgpack.UnpackException) as error:
        raise RunError(f"the other side sent a malformed message: {error}") from None
    return message
