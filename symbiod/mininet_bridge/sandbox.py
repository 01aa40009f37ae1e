"""Namespaces of an agent's own. Whatever it makes or starts there ends when it does."""

import contextlib
import functools
import os
import shutil
import subprocess
import time
from collections.abc import Sequence

import psutil

from symbiod.errors import RunError

_NAMESPACES = ("--fork", "--kill-child", "--pid", "--mount-proc", "--net")
_AS_ROOT = ("--user", "--map-root-user")
_END_PATIENCE_S = 10
_NOT_FOR_HOSTS = (
    *("SYMBIOD_TOKEN", "SYMBIOD_VIEW_TOKEN", "CREDENTIALS_DIRECTORY"),
    *("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"),
)
NOT_ALLOWED = (
    "this user may not create namespaces; run as root, or allow user namespaces (the sysctls "
    "user.max_user_namespaces, kernel.unprivileged_userns_clone and "
    "kernel.apparmor_restrict_unprivileged_userns); a container needs --privileged"
)


def environment() -> dict[str, str]:
    """Ordinary users often lack the folders that hold `ip` and `ifconfig`."""
    kept = {name: value for name, value in os.environ.items() if name not in _NOT_FOR_HOSTS}
    return kept | {"PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"}


def find_program(name: str) -> str | None:
    return shutil.which(name, path=environment()["PATH"])


@functools.cache
def unshare_flags() -> tuple[str, ...] | None:
    """Root does without a user namespace, in which it could not read other users' files."""
    for flags in (_NAMESPACES, _NAMESPACES + _AS_ROOT):
        trial = subprocess.run(["unshare", *flags, "true"], capture_output=True, env=environment())
        if trial.returncode == 0:
            return flags
    return None


def sandboxed(argv: Sequence[str]) -> list[str]:
    """The sandbox dies with the thread that starts it, even by SIGKILL."""
    flags = unshare_flags()
    if flags is None:
        raise RunError(NOT_ALLOWED)
    # It reaps the orphans, and its end is the end of all.
    first_process = ["bash", "-c", 'trap exit TERM; "$@" & wait $! 2>/dev/null', "symbiod"]
    return ["setpriv", "--pdeathsig", "KILL", "unshare", *flags, *first_process, *argv]


def end(sandbox: subprocess.Popen[bytes]) -> None:
    """Returns once every process in it is gone, which its first process outlasts."""
    deadline_s = time.monotonic() + _END_PATIENCE_S
    while sandbox.poll() is None and time.monotonic() < deadline_s:
        with contextlib.suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
            for first_process in psutil.Process(sandbox.pid).children():
                first_process.terminate()
            sandbox.wait(0.1)
    sandbox.kill()
    sandbox.wait()
