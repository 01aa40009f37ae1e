"""Messages over a WebSocket. This is the only module that knows trio-websocket."""

import contextlib
import socket
from collections.abc import AsyncIterator
from typing import TypeVar

import trio
import trio_websocket

from symbiod.daemon import messages
from symbiod.daemon.messages import Failure, Message
from symbiod.errors import RunError

MAX_MESSAGE_BYTES = 64 << 20
_QUEUED_MESSAGES = 16

M = TypeVar("M", bound=Message)


class Disconnected(RunError):
    pass


class Channel:
    def __init__(self, connection: trio_websocket.WebSocketConnection, peer: str) -> None:
        self._connection = connection
        self._peer = peer

    async def send(self, message: Message) -> None:
        try:
            await self._connection.send_message(messages.encode(message))
        except trio_websocket.ConnectionClosed:
            raise Disconnected(f"{self._peer} went away") from None

    async def receive(self) -> Message:
        """Raises RunError for a Failure."""
        try:
            data = await self._connection.get_message()
        except trio_websocket.ConnectionClosed:
            raise Disconnected(f"{self._peer} went away") from None
        message = messages.decode(data if isinstance(data, bytes) else b"")
        if isinstance(message, Failure):
            raise RunError(message.reason)
        return message

    async def expect(self, kind: type[M]) -> M:
        message = await self.receive()
        if not isinstance(message, kind):
            raise RunError(f"{self._peer} sent {type(message).__name__} for {kind.__name__}")
        return message


@contextlib.asynccontextmanager
async def open_channel(
    connected: socket.socket, peer: str, *, as_daemon: bool
) -> AsyncIterator[Channel]:
    """Takes the socket over. The handshake waits for ever if the peer dies first."""
    limits = {"max_message_size": MAX_MESSAGE_BYTES, "message_queue_size": _QUEUED_MESSAGES}
    stream = trio.SocketStream(trio.socket.from_stdlib_socket(connected))
    async with stream, trio.open_nursery() as nursery:
        if as_daemon:
            request = await trio_websocket.wrap_server_stream(nursery, stream, **limits)
            connection = await request.accept()
        else:
            connection = await trio_websocket.wrap_client_stream(
                nursery,
                stream,
                "localhost",
                "/agent",
                extra_headers=None,
                subprotocols=None,
                **limits,
            )
        yield Channel(connection, peer)
        nursery.cancel_scope.cancel()
