"""What many tests share."""

import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from symbiod import Host, Link, Scenario
from symbiod.mininet_bridge import sandbox

ROOT = Path(__file__).parent.parent
SYMBIOD = [sys.executable, "-m", "symbiod"]


def require_hosts(*programs):
    for name in ("unshare", "setpriv", "mnexec", "ip", "ifconfig", "strace", *programs):
        if not sandbox.find_program(name):
            pytest.skip(f"{name} is not installed")
    if sandbox.unshare_flags() is None:
        pytest.skip("namespaces are not allowed")


def eventually(holds, patience_s=40):
    deadline_s = time.monotonic() + patience_s
    while not (result := holds()):
        assert time.monotonic() < deadline_s, "it never came to hold"
        time.sleep(0.05)
    return result


def faketime_library():
    for path in Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"):
        return str(path)
    pytest.skip("faketime is not installed")


def dumbbell(*, rate="10Mbps", delay="15ms", buffer="100pkt", middle=(), **rest):
    """Real hosts `a` and `b`, and nodes `x` and `y`, at the two ends of the link left–right."""
    access = {"rate": "1Gbps", "delay": "1ms"}
    return Scenario(
        links=[
            Link(["left", "right"], rate=rate, delay=delay, buffer=buffer, **dict(middle)),
            Link(["x", "left"], **access),
            Link(["y", "right"], **access),
        ],
        hosts=[Host("a", attach="left", **access), Host("b", attach="right", **access)],
        **rest,
    )


def python(code):
    """A shell line."""
    return shlex.join([sys.executable, "-ISc", code])


def command_line(*arguments, **options):
    return subprocess.run(
        [*SYMBIOD, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )


def ping_times_ms(command):
    return [float(part.split()[0]) for part in command.stdout.split("time=")[1:]]


def iperf_goodput_bps(command):
    return json.loads(command.stdout)["end"]["sum_received"]["bits_per_second"]
