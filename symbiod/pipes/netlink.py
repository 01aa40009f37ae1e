"""`tc qdisc replace` and `tc -s qdisc show`, for many pipes at a time.

pyroute2 needs 0.8 ms to encode a message. So it encodes each kind once, and from then on only the
numbers are written over.
"""

import os
import socket
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pyroute2.netlink import (
    NLM_F_CREATE,
    NLM_F_DUMP,
    NLM_F_REPLACE,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
    nla,
)
from pyroute2.netlink.rtnl import RTM_GETQDISC, RTM_NEWQDISC, TC_H_ROOT
from pyroute2.netlink.rtnl.tcmsg import sched_netem, sched_pfifo, sched_tbf, tcmsg

from symbiod.netlink_frames import attributes, messages

ROOT_HANDLE, CHILD_HANDLE = 0x10000, 0x20000
_BATCH = 100
_MOST_32 = 2**32 - 1
_LINK_LAYER_ETHERNET = 1
_TCA_KIND, _TCA_STATS = 1, 3
_TCMSG = struct.Struct("=4xiII4x")
_TC_STATS = struct.Struct("=QII12xII")


class Qdisc(NamedTuple):
    kind: str
    sent_bytes: int
    sent_packets: int
    drops: int
    backlog_packets: int
    backlog_bytes: int


class _TbfOptions(sched_tbf.options):  # type: ignore[misc]
    nla_map = (
        *sched_tbf.options.nla_map,
        ("TCA_TBF_RATE64", "uint64"),
        ("TCA_TBF_PRATE64", "uint64"),
        ("TCA_TBF_BURST", "uint32"),
    )


class _NetemOptions(sched_netem.options):  # type: ignore[misc]
    nla_map = (
        *sched_netem.options.nla_map,
        ("TCA_NETEM_ECN", "uint32"),
        ("TCA_NETEM_RATE64", "uint64"),
        ("TCA_NETEM_PAD", "none"),
        ("TCA_NETEM_LATENCY64", "uint64"),
        ("TCA_NETEM_JITTER64", "uint64"),
    )


class Replace:
    """One kind of `replace` message. `options` builds pyroute2's form from the numbers."""

    def __init__(
        self, kind: str, layout: type[nla], formats: str, options: Callable[..., dict[str, Any]]
    ) -> None:
        class Message(tcmsg):  # type: ignore[misc]
            nla_map = (("TCA_UNSPEC", "none"), ("TCA_KIND", "asciiz"), ("TCA_OPTIONS", "layout"))

        Message.layout = layout
        self._formats = "I" + formats
        marks = [0x7EADBE00 + place for place in range(len(self._formats))]
        message = Message()
        is_child = kind == "pfifo"
        message["index"] = marks[0]
        message["handle"] = CHILD_HANDLE if is_child else ROOT_HANDLE
        message["parent"] = ROOT_HANDLE + 1 if is_child else TC_H_ROOT
        message["attrs"] = [("TCA_KIND", kind), ("TCA_OPTIONS", options(*marks[1:]))]
        self._template = _encoded(message, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE)
        self._offsets = [
            self._template.index(struct.pack(f"={form}", mark))
            for form, mark in zip(self._formats, marks, strict=True)
        ]

    def __call__(self, interface: int, *numbers: int) -> bytes:
        data = bytearray(self._template)
        for form, offset, number in zip(
            self._formats, self._offsets, (interface, *numbers), strict=True
        ):
            struct.pack_into(f"={form}", data, offset, number)
        return bytes(data)


def _encoded(message: tcmsg, kind: int, flags: int) -> bytes:
    message["header"].update(type=kind, flags=NLM_F_REQUEST | flags)
    message.encode()
    return bytes(message.data)


def _tbf_options(rate_bytes: int, burst_bytes: int, limit: int) -> dict[str, Any]:
    # The kernel takes the larger of the 32-bit and the 64-bit rate.
    parameters = {"rate": 1, "rate___reserved": _LINK_LAYER_ETHERNET, "limit": limit}
    return {
        "attrs": [
            ("TCA_TBF_PARMS", parameters),
            ("TCA_TBF_RATE64", rate_bytes),
            ("TCA_TBF_BURST", burst_bytes),
        ]
    }


def _netem_options(delay_ns: int, jitter_ns: int, loss: int, limit: int) -> dict[str, Any]:
    return {
        "limit": limit,
        "loss": loss,
        "attrs": [
            # With any rate, however high, netem keeps packets in order.
            ("TCA_NETEM_RATE", {"rate": _MOST_32}),
            ("TCA_NETEM_RATE64", 2**50),
            ("TCA_NETEM_LATENCY64", delay_ns),
            ("TCA_NETEM_JITTER64", jitter_ns),
        ],
    }


replace_tbf = Replace("tbf", _TbfOptions, "QII", _tbf_options)
replace_pfifo = Replace("pfifo", sched_pfifo.options, "I", lambda limit: {"limit": limit})
replace_netem = Replace("netem", _NetemOptions, "QQII", _netem_options)
_DUMP = _encoded(tcmsg(), RTM_GETQDISC, NLM_F_DUMP)


class TrafficControl:
    """Bound to the network namespace in which it was made."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def send(self, requests: Sequence[bytes]) -> None:
        """Raises OSError if the kernel refuses one. It answers at once, and only to refuse."""
        for start in range(0, len(requests), _BATCH):
            self._socket.send(b"".join(requests[start : start + _BATCH]))
            if codes := list(self._refusals()):
                raise OSError(codes[0], os.strerror(codes[0]))

    def qdiscs(self) -> dict[tuple[int, int], Qdisc]:
        """Those that someone added, by interface and handle."""
        self._socket.send(_DUMP)
        found: dict[tuple[int, int], Qdisc] = {}
        while True:
            for kind, body in messages(self._socket.recv(65536)):
                if kind in (NLMSG_DONE, NLMSG_ERROR):
                    return found
                interface, handle, _ = _TCMSG.unpack_from(body)
                if handle:
                    fields = attributes(body, _TCMSG.size)
                    name = fields[_TCA_KIND].rstrip(b"\0").decode()
                    found[interface, handle] = Qdisc(
                        name, *_TC_STATS.unpack_from(fields[_TCA_STATS])
                    )

    def close(self) -> None:
        self._socket.close()

    def _refusals(self) -> Iterator[int]:
        while True:
            try:
                data = self._socket.recv(65536, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            yield from (-struct.unpack_from("=i", body)[0] for _, body in messages(data))
