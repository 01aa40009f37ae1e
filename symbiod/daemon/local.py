"""`symbiod run`: a session, and its one agent in a sandbox on this machine."""

import contextlib
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import trio

from symbiod.daemon.session import Listener, Session
from symbiod.daemon.transport import open_channel
from symbiod.errors import RunError, first_leaf
from symbiod.mininet_bridge import sandbox
from symbiod.results import Status, Summary
from symbiod.scenario.model import Model

_VIEW_PERIOD_S = 0.25
_AGENT = (
    "import sys; first, second, *sys.path = sys.argv[1:]; "
    "from symbiod.daemon.agent import main; main(int(first), int(second))"
)


class View(Listener, Protocol):
    def show(self, status: Status) -> None:
        """Must not block."""


def run_locally(
    model: Model, folder: Path | None, view: View | None, stop: threading.Event | None = None
) -> Summary:
    """Raises RunError or KeyboardInterrupt only before the start. Later, the summary tells.

    `stop` interrupts a run outside the main thread, which no signal reaches.
    """
    # The agent loads while the simulator is built.
    with _local_agent() as (process, connected, tickets):
        session = Session(model, folder, view, tickets)
        try:
            trio.run(_conduct, session, process, connected, view, stop)
        except* RunError as errors:
            session.end("broken", str(first_leaf(errors)))
    summary = session.summary()
    if not session.has_started:
        raise RunError(summary.error) if summary.error else KeyboardInterrupt
    return summary


@contextlib.contextmanager
def _local_agent() -> Iterator[tuple[subprocess.Popen[bytes], socket.socket, socket.socket]]:
    (messages, far_messages), (tickets, far_tickets) = socket.socketpair(), socket.socketpair()
    with messages, tickets:
        with far_messages, far_tickets:
            descriptors = far_messages.fileno(), far_tickets.fileno()
            argv = [sys.executable, "-c", _AGENT, *map(str, [*descriptors, *sys.path])]
            process = subprocess.Popen(
                sandbox.sandboxed(argv),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=sandbox.environment(),
                start_new_session=True,  # Ctrl-C is the daemon's to handle
            )
        try:
            yield process, messages, tickets
        finally:
            sandbox.end(process)


async def _conduct(
    session: Session,
    process: subprocess.Popen[bytes],
    connected: socket.socket,
    view: View | None,
    stop: threading.Event | None,
) -> None:
    async with trio.open_nursery() as nursery:
        if threading.current_thread() is threading.main_thread():
            await nursery.start(_watch_signals, session, nursery.cancel_scope)
        if stop:
            nursery.start_soon(_watch_stop, session, stop, nursery.cancel_scope)
        if view:
            nursery.start_soon(_keep_showing, session, view)
        nursery.start_soon(_watch_start, session, process)
        async with open_channel(connected, "the agent", as_daemon=True) as channel:
            await session.run([channel])
        nursery.cancel_scope.cancel()


async def _watch_signals(
    session: Session, everything: trio.CancelScope, task_status: trio.TaskStatus[None]
) -> None:
    """The first signal lets commands print their last words. A second does not wait."""
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        task_status.started()
        await anext(signals)
        session.end("interrupted")
        if session.has_started:
            await anext(signals)
        everything.cancel()


async def _watch_stop(
    session: Session, stop: threading.Event, everything: trio.CancelScope
) -> None:
    while not stop.is_set():  # noqa: ASYNC110
        await trio.sleep(0.2)
    session.end("interrupted")
    everything.cancel()


async def _watch_start(session: Session, process: subprocess.Popen[bytes]) -> None:
    while not session.has_started:
        if (status := process.poll()) is not None:
            await trio.sleep(0.2)  # its own account of the failure may be under way
            raise RunError(f"the agent ended with status {status}; try `symbiod doctor`")
        await trio.sleep(0.1)


async def _keep_showing(session: Session, view: View) -> None:
    while True:
        await trio.sleep(_VIEW_PERIOD_S)
        if status := session.recent.status():
            view.show(status)
