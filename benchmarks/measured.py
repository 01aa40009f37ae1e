"""Playback's speed and memory, and a modelled core link beside a packet-level one."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import symbiod
from benchmarks.tables import print_table
from examples.overlay import write_overlay
from symbiod import Link, Model, Scenario, Traffic


def play(seconds: int) -> list[str]:
    """The whole command, from reading the file on."""
    with tempfile.TemporaryDirectory() as folder:
        write_overlay(path := Path(folder, "overlay.csv"), seconds)
        words = ["playback", path, "--from", "NYC", "--to", "LAX", "--json"]
        with subprocess.Popen(
            [sys.executable, "-m", "symbiod", *words], stdout=subprocess.PIPE
        ) as child:
            result, (*_, usage) = json.load(child.stdout), os.wait4(child.pid, 0)
    per_s = result["messages"] * len(result["schemes"]) / (usage.ru_utime + usage.ru_stime)
    return [f"{seconds // 60} min", f"{per_s / 1e6:.1f} M", f"{usage.ru_maxrss / 1024:.0f} MiB"]


def core(load: int, is_modelled: bool) -> tuple[float, float, float]:
    """Processor time for a simulated second, and a thin Poisson flow's wait and loss."""
    poisson = {"kind": "udp", "pattern": "poisson", "from_": "a", "to": "b"}
    scenario = Scenario(
        duration="2s",
        links=[Link(["a", "b"], rate="100Gbps", delay="1ms", buffer="128pkt")],
        traffic=[Traffic(rate="500Mbps", **poisson)]
        + [Traffic(rate=f"{load}Gbps", **poisson) for _ in range(bool(load) and not is_modelled)],
        models=[Model("mm1k", link=["a", "b"], load=f"{load}%")] * is_modelled,
    )
    times_s = []
    for _ in range(3):
        began_s = time.process_time()
        result = symbiod.simulate(scenario)
        times_s.append((time.process_time() - began_s) / 2)
    link = result.links[0]
    return (
        statistics.median(times_s),
        link.mean_queue_delay_s,
        link.drops / (link.drops + link.packets),
    )


def main() -> None:
    print_table(["trace", "messages a second", "peak memory"], map(play, (1800, 18_000)))
    rows = []
    for load in (0, 50, 90, 99, 120):
        pairs = zip(core(load, False), core(load, True), (1e3, 1e6, 100), strict=True)
        rows.append([f"{load}%", *(f"{a * scale:.3g} / {b * scale:.3g}" for a, b, scale in pairs)])
    print_table(["load", "processor, ms", "mean wait, µs", "loss, %"], rows)


if __name__ == "__main__":
    main()
