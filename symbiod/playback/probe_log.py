"""A node's log of probes: a line of JSON, and then records of a fixed size, in order of time.

A record that a kill cut short is passed over. A change that old logs would not fit needs a new
FORMAT, and a reader for the old one.
"""

import bisect
import os
import struct
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from symbiod.errors import InputError

MAGIC, FORMAT, SUFFIX = "symbiod probes", 1, ".probes"
OWN = 2**32 - 1
"""In place of a peer: the node itself sent a probe to each."""
NO_RTT = -1
RECORD = np.dtype(
    [("at_ns", "<i8"), ("sent_ns", "<i8"), ("rtt_ns", "<i8"), ("peer", "<u4"), ("sequence", "<u4")]
)
"""`at_ns` is by this node's clock, and `sent_ns` by the sender's."""
pack_record = struct.Struct("<qqqII").pack
_START = b'{"magic":"symbiod probes"'

Records = NDArray[np.void]


class _Versioned(msgspec.Struct):
    magic: str
    format_version: int


class Header(_Versioned):
    name: str
    peers: list[str]
    every_ns: int


def is_probe_log(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_START)) == _START
    except OSError:
        return False


class ProbeLog:
    """Raises InputError. It reads only the records that are asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            line = file.readline(1 << 20)
            self._count = (os.fstat(file.fileno()).st_size - len(line)) // RECORD.itemsize
        self._offset = len(line)
        try:
            if (version := msgspec.json.decode(line, type=_Versioned).format_version) != FORMAT:
                raise InputError(
                    f"{path}: has format {version}, and this symbiod reads up to {FORMAT}; "
                    "install a newer one"
                )
            self.header = msgspec.json.decode(line, type=Header)
        except (msgspec.DecodeError, UnicodeError):
            raise InputError(f"{path}: its first line is damaged") from None
        # After a crash of the machine, a file may end in zeros.
        self._count = bisect.bisect_left(
            range(self._count), True, key=lambda n: not self._time_ns(n)
        )
        self.span_ns = (self._time_ns(0), self._time_ns(self._count - 1)) if self._count else None

    def between(self, from_ns: int, to_ns: int) -> Records:
        if not self.span_ns or to_ns <= self.span_ns[0] or from_ns > self.span_ns[1]:
            return np.zeros(0, RECORD)
        first, last = (
            bisect.bisect_left(range(self._count), at_ns, key=self._time_ns)
            for at_ns in (from_ns, to_ns)
        )
        return self._read(first, last - first)

    def _time_ns(self, number: int) -> int:
        return int(self._read(number, 1)["at_ns"][0])

    def _read(self, first: int, count: int) -> Records:
        return np.fromfile(self.path, RECORD, count, offset=self._offset + first * RECORD.itemsize)
