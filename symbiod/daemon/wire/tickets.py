"""Carries the packet coupling's records in messages, for an agent that is no child of ours."""

import contextlib
import socket
from collections.abc import Callable

import trio

from symbiod.daemon.wire.messages import Tickets

_MOST_UNSENT_BYTES = 1 << 20


class TicketLine:
    """Only whole records cross, so a lost connection cannot put the stream out of step."""

    def __init__(self, outgoing_bytes: int, incoming_bytes: int) -> None:
        """The sizes of one record."""
        self.compiled_end, self._end = socket.socketpair()
        self._end.setblocking(False)
        self._outgoing_bytes, self._incoming_bytes = outgoing_bytes, incoming_bytes
        self._unsent = b""

    async def keep_passing_on(self, post: Callable[[Tickets], None]) -> None:
        rest = b""
        while True:
            await trio.lowlevel.wait_readable(self._end)
            if not (news := self._end.recv(1 << 18)):
                return
            data = rest + news
            whole = len(data) - len(data) % self._outgoing_bytes
            rest = data[whole:]
            post(Tickets(data[:whole]))

    def take(self, tickets: Tickets) -> None:
        if len(tickets.data) % self._incoming_bytes:
            raise ValueError("a broken record")
        if len(self._unsent) < _MOST_UNSENT_BYTES:
            self._unsent += tickets.data
        with contextlib.suppress(BlockingIOError, BrokenPipeError):
            self._unsent = self._unsent[self._end.send(self._unsent) :]

    def close(self) -> None:
        self._end.close()
        self.compiled_end.close()
