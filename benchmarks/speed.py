"""The simulator's speed beside ns-3's, and how it scales. Needs g++ and libns3-dev."""

import resource
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import print_table
from symbiod import Network, Scenario, Traffic
from symbiod.scenario.resolve import resolve
from symbiod.sim.simulator import Simulator

ROUNDS = 3
_NS3_MODULES = ("core", "network", "internet", "point-to-point", "applications", "traffic-control")


class Speed(NamedTuple):
    hops_per_s: float
    goodput_bps: float
    """That a core keeps up in real time."""


def ring(routers: int) -> Scenario:
    """Four hosts at each router, each with a CUBIC flow to a host 1, 2, 3 and 4 routers on."""
    return Scenario(
        network=Network(
            generate="ring", routers=routers, leaves=4, rate="100Mbps", buffer="100pkt"
        ),
        traffic=[
            Traffic(from_=f"h{router}-{leaf}", to=f"h{(router + step) % routers}-{leaf}")
            for router in range(routers)
            for leaf in range(4)
            for step in (1, 2, 3, 4)
        ],
    )


def speed_of(scenario: Scenario, seconds: int) -> Speed:
    simulator = Simulator(resolve(scenario))
    started_s = time.process_time()
    simulator.advance(seconds * 10**9)
    spent_s = time.process_time() - started_s
    hops, size = (
        simulator.link_counters()["packets"].sum(),
        simulator.flow_counters()["bytes"].sum(),
    )
    return Speed(hops / spent_s, 8 * size / spent_s)


def ns3_hops_per_s(program: Path) -> float:
    hops, spent_s = subprocess.check_output([program, "1"]).split()
    return int(hops) / float(spent_s)


def large_network() -> list[tuple[str, str, str]]:
    scenario = Scenario(
        network=Network(generate="power_law", routers=100_000, rate="100Mbps", buffer="100pkt"),
        traffic=[Traffic(matrix="uniform", endpoints=1000, flows=100_000)],
    )
    started_s = time.perf_counter()
    simulator = Simulator(resolve(scenario))
    ready_s = time.perf_counter() - started_s
    simulator.advance(10**9)
    peak_gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return [
        ("100,000 nodes and flows, 1,000 endpoints: ready in", f"{ready_s:.1f} s", "30 s"),
        ("their peak memory after a simulated second", f"{peak_gib:.2f} GiB", "2 GiB"),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "ring"), Path(__file__).with_name("ring.cc")
        libraries = [f"-lns3-{name}" for name in _NS3_MODULES]
        subprocess.run(["g++", "-O2", "-std=c++17", source, "-o", program, *libraries], check=True)
        rounds = [
            (ns3_hops_per_s(program), speed_of(ring(16), 60), speed_of(ring(160), 6))
            for _ in range(ROUNDS)
        ]

    def median(of) -> float:
        return statistics.median(of(*each) for each in rounds)

    rows = [
        ("ns-3, hops a second", f"{median(lambda ns3, *_: ns3) / 1e6:.3f} M", ""),
        (
            "symbiod, hops a second",
            f"{median(lambda _, small, __: small.hops_per_s) / 1e6:.1f} M",
            "",
        ),
        (
            "symbiod over ns-3",
            f"{median(lambda ns3, small, _: small.hops_per_s / ns3):.0f} times",
            "100 times",
        ),
        (
            "TCP goodput that a core simulates in real time",
            f"{median(lambda _, small, __: small.goodput_bps) / 1e9:.0f} Gbit/s",
            "",
        ),
        (
            "cost of a hop with 160 routers",
            f"{median(lambda _, small, large: small.hops_per_s / large.hops_per_s):.2f} times",
            "2 times",
        ),
    ]
    print_table(["", "measured", "target"], rows + large_network())


if __name__ == "__main__":
    main()
