"""Steps into another network namespace, to open a socket that belongs there."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

HOST_INTERFACE = "eth0"
_CLONE_NEWNET = 0x40000000


@contextlib.contextmanager
def inside_network_of(pid: int) -> Iterator[None]:
    """Moves the calling thread alone. Never await inside: other tasks would move with it."""
    with contextlib.ExitStack() as stack:
        home, away = (_open(f"/proc/{who}/ns/net", stack) for who in ("thread-self", pid))
        _enter(away)
        stack.callback(_enter, home)
        yield


def _open(path: str, stack: contextlib.ExitStack) -> int:
    descriptor = os.open(path, os.O_RDONLY | os.O_CLOEXEC)
    stack.callback(os.close, descriptor)
    return descriptor


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
