"""Runs a real program, passes on what it prints, and stops it as Ctrl-C would."""

import contextlib
import os
import pty
import signal
import subprocess
import tty
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal, NamedTuple

import trio

GRACE_S = 1.0
"""Between SIGINT and SIGKILL: time to print a closing report."""
_LAST_OUTPUT_S = 0.2
_PLAIN_TERMINAL = {"TERM": "dumb", "PAGER": "cat", "NO_COLOR": "1"}

OnOutput = Callable[[Literal["stdout", "stderr"], bytes], Awaitable[None]]


class Ending(NamedTuple):
    status: int
    stopped: bool


async def run_command(
    argv: Sequence[str],
    folder: str,
    on_output: OnOutput,
    on_end: Callable[[Ending], Awaitable[None]],
    stop: trio.Event,
) -> None:
    """Returns once it has ended and, if it left children that can still print, `stop` is set."""
    # On a terminal, programs print each line at once and not in blocks.
    stdout, child_stdout = pty.openpty()
    tty.setraw(child_stdout)
    stderr, child_stderr = os.pipe()
    try:
        process = await trio.lowlevel.open_process(
            list(argv),
            stdin=subprocess.DEVNULL,
            stdout=child_stdout,
            stderr=child_stderr,
            cwd=folder,
            env=os.environ | _PLAIN_TERMINAL,
            start_new_session=True,
        )
    finally:
        os.close(child_stdout)
        os.close(child_stderr)
    drained = trio.Event()

    async def pass_on_both() -> None:
        async with trio.open_nursery() as readers:
            readers.start_soon(_pass_on, "stdout", stdout, on_output)
            readers.start_soon(_pass_on, "stderr", stderr, on_output)
        drained.set()

    async def interrupt() -> None:
        await stop.wait()
        signal_group(process, signal.SIGINT)
        await trio.sleep(GRACE_S)
        signal_group(process, signal.SIGKILL)
        await trio.sleep(GRACE_S)
        nursery.cancel_scope.cancel()  # a daemon in a session of its own ends with the sandbox

    async with trio.open_nursery() as nursery:
        nursery.start_soon(pass_on_both)
        nursery.start_soon(interrupt)
        status = await process.wait()
        ending = Ending(shell_status(status), stop.is_set())
        with trio.move_on_after(_LAST_OUTPUT_S):
            await drained.wait()
        await on_end(ending)
        await drained.wait()
        nursery.cancel_scope.cancel()


async def _pass_on(name: Literal["stdout", "stderr"], descriptor: int, on_output: OnOutput) -> None:
    async with trio.lowlevel.FdStream(descriptor) as stream:
        with contextlib.suppress(trio.BrokenResourceError):  # a pty's way to say "end of file"
            async for chunk in stream:
                await on_output(name, bytes(chunk))


def signal_group(process: trio.Process, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, number)


def shell_status(status: int) -> int:
    """128 + n after signal n."""
    return status if status >= 0 else 128 - status
