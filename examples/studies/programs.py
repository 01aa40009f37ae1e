"""The real programs of the studies. Each receiver prints its bytes of each second, as JSON."""

import collections
import contextlib
import json
import random
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator

PORT = 5400
CHUNK = bytes(1 << 16)
BEGAN_S = time.monotonic()
received: collections.Counter[int] = collections.Counter()


def count(size_bytes: int) -> int:
    received[int(time.monotonic() - BEGAN_S)] += size_bytes
    return size_bytes


@contextlib.contextmanager
def reporting(**more: object) -> Iterator[None]:
    """Until the session ends it, as Ctrl-C would."""
    with contextlib.suppress(KeyboardInterrupt):
        yield
    print(json.dumps({"bytes": dict(received), **more}))


def receive() -> None:
    def drain(stream: socket.socket) -> None:
        with stream, contextlib.suppress(ConnectionError):
            while count(len(stream.recv(1 << 18))):
                pass

    with reporting(), socket.create_server(("", PORT)) as listener:
        while True:
            # It wakes now and then, since Ctrl-C may be delivered to another thread.
            if select.select([listener], [], [], 0.1)[0]:
                threading.Thread(target=drain, args=[listener.accept()[0]], daemon=True).start()


def send_until(host: str, congestion: str, stop: threading.Event) -> None:
    with socket.socket() as stream:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion.encode())
        # It stops when told to, and not when a deep socket buffer has drained.
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        while stream.connect_ex((host, PORT)):
            time.sleep(0.02)
        stream.settimeout(0.1)
        while not stop.is_set():
            with contextlib.suppress(TimeoutError):
                stream.send(CHUNK)


def send(host: str, congestion: str, seconds: str) -> None:
    stop = threading.Event()
    threading.Thread(target=send_until, args=(host, congestion, stop), daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        time.sleep(float(seconds))


def send_on_two_paths(policy: str, seconds: str) -> None:
    """It chooses again every second, by what symbiod says of its paths."""
    order = {"static": None, "loss": "loss", "bandwidth": "available_bps"}[policy]
    flows: dict[str, threading.Event] = {}
    for _ in range(int(seconds)):
        with socket.socket(socket.AF_UNIX) as line:
            line.connect("\0symbiod-paths")
            paths = sorted(json.load(line.makefile())["paths"], key=lambda path: path["to"])
        if order and flows:
            paths.sort(key=lambda path: path[order] * (1 if policy == "loss" else -1))
        chosen = {path["to"] for path in paths[:2]}
        for host in flows.keys() - chosen:
            flows.pop(host).set()
        for host in chosen - flows.keys():
            flows[host] = threading.Event()
            threading.Thread(
                target=send_until, args=(host, "cubic", flows[host]), daemon=True
            ).start()
        time.sleep(1)


def send_datagrams(host: str, per_second: str) -> None:
    """Poisson, in frames of 1,500 bytes, each with its time. All hosts share this clock."""
    draw, due_s = random.Random(1), time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as line, contextlib.suppress(KeyboardInterrupt):
        while True:
            due_s += draw.expovariate(float(per_second))
            time.sleep(max(0, due_s - time.monotonic()))
            line.sendto(struct.pack("d1450x", time.monotonic()), (host, PORT))


def receive_datagrams() -> None:
    delays_s: collections.Counter[int] = collections.Counter()
    with reporting(delay_sums_s=delays_s), socket.socket(type=socket.SOCK_DGRAM) as line:
        line.bind(("", PORT))
        while count(len(data := line.recv(2048))):
            now_s = time.monotonic()
            delays_s[int(now_s - BEGAN_S)] += now_s - struct.unpack_from("d", data)[0]


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
