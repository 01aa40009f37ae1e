"""Sends a probe to each peer at every interval, and logs those that come.

No probe is answered. Each says which of its peer's was heard last, and how long ago: that gives the
peer a round trip for every probe that arrives.
"""

import contextlib
import re
import select
import socket
import struct
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import msgspec

from symbiod.errors import InputError, RunError
from symbiod.playback.probe_log import FORMAT, MAGIC, NO_RTT, OWN, SUFFIX, Header, pack_record
from symbiod.results.studies import PeerResult, Probing

PORT = 7771
_MARK = b"sym1"
_PROBE = struct.Struct("!4sIqqq")
"""The mark, a sequence number, its time, and the echoed time with its age. The name follows."""
_MOST_RTT_NS = 60 * 10**9
_MOST_AT_ONCE = 1000

Address = tuple[str, int]


@dataclass
class _Peer:
    number: int
    address: tuple[object, ...]
    last_sent_ns: int = 0
    last_heard_ns: int = 0
    received: int = 0
    round_trips: int = 0
    rtt_sum_ns: int = 0


class Prober:
    def __init__(
        self, name: str, listen: Address, peers: Mapping[str, Address], every_ns: int
    ) -> None:
        self._name, self._every_ns, self._sent = name, every_ns, 0
        # The wall gives the date once. A later step of it would look like a change of latency.
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        family, here = _resolve(listen, socket.AF_UNSPEC)
        self._peers = {
            peer.encode(): _Peer(number, _resolve(address, family)[1])
            for number, (peer, address) in enumerate(peers.items())
        }
        self._socket = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._socket.bind(here)
        except OSError as error:
            self._socket.close()
            raise RunError(
                f"cannot listen on {listen[0]}:{listen[1]}: {error.strerror}; choose another"
            ) from None

    def run(self, folder: Path, duration_ns: int | None, stop: threading.Event) -> Probing:
        """Each run has a file of its own."""
        began_ns = self._now_ns()
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(began_ns // 10**9))
        stem = re.sub(r"[^\w-]", "_", self._name)[:40]
        path = folder / f"{stem}-{stamp}-{began_ns % 10**9:09}{SUFFIX}"
        header = Header(
            MAGIC, FORMAT, self._name, [p.decode() for p in self._peers], self._every_ns
        )
        try:
            with self._socket, path.open("xb") as log:
                log.write(msgspec.json.encode(header) + b"\n")
                due_ns, end_ns = began_ns, began_ns + (duration_ns or 2**62)
                while not stop.is_set() and (now_ns := self._now_ns()) < end_ns:
                    if now_ns >= due_ns:
                        log.write(self._send())
                        log.flush()
                        due_ns += ((now_ns - due_ns) // self._every_ns + 1) * self._every_ns
                    wait_s = (min(due_ns, end_ns) - self._now_ns()) / 1e9
                    if select.select([self._socket], [], [], min(max(wait_s, 0), 0.1))[0]:
                        log.write(self._receive())
        except OSError as error:
            raise RunError(f"{path}: cannot write it: {error.strerror}") from None
        peers = [
            PeerResult(
                name.decode(),
                p.received,
                p.rtt_sum_ns / p.round_trips / 1e9 if p.round_trips else None,
            )
            for name, p in self._peers.items()
        ]
        return Probing(str(path), (self._now_ns() - began_ns) / 1e9, self._sent, peers)

    def _now_ns(self) -> int:
        return self._epoch_ns + time.monotonic_ns()

    def _send(self) -> bytes:
        self._sent += 1
        sequence, round_ns = self._sent % 2**32, self._now_ns()
        for peer in self._peers.values():
            now_ns = self._now_ns()
            probe = _PROBE.pack(
                _MARK, sequence, now_ns, peer.last_sent_ns, now_ns - peer.last_heard_ns
            )
            with contextlib.suppress(OSError):  # no route is a loss like any other
                self._socket.sendto(probe + self._name.encode(), peer.address)
        return pack_record(round_ns, round_ns, NO_RTT, OWN, sequence)

    def _receive(self) -> bytes:
        records = []
        for _ in range(_MOST_AT_ONCE):
            try:
                data = self._socket.recv(2048)
            except OSError:
                break
            now_ns, peer = self._now_ns(), self._peers.get(data[_PROBE.size :])
            if not peer or not data.startswith(_MARK):
                continue
            _, sequence, sent_ns, echo_ns, held_ns = _PROBE.unpack_from(data)
            peer.last_sent_ns, peer.last_heard_ns = sent_ns, now_ns
            peer.received += 1
            rtt_ns = now_ns - echo_ns - held_ns
            if echo_ns and 0 <= rtt_ns < _MOST_RTT_NS:
                peer.round_trips += 1
                peer.rtt_sum_ns += rtt_ns
            else:
                rtt_ns = NO_RTT
            records.append(pack_record(now_ns, sent_ns, rtt_ns, peer.number, sequence))
        return b"".join(records)


def _resolve(address: Address, family: int) -> tuple[int, tuple[object, ...]]:
    try:
        flags = socket.AI_V4MAPPED if family == socket.AF_INET6 else 0
        found = socket.getaddrinfo(*address, family, socket.SOCK_DGRAM, 0, flags)[0]
    except (OSError, UnicodeError) as error:
        hint = "; for IPv6, listen on [::]" * (":" in address[0] and family == socket.AF_INET)
        raise InputError(f"cannot find the address {address[0]}: {error}{hint}") from None
    return found[0], found[4]
