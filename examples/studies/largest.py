"""How much this machine keeps trusted: a real flow across 100,000 routers, at ever more load."""

import itertools

import symbiod
from examples.studies.tools import finish, mbps, panels, verdict, with_real
from symbiod import Host, Network, Scenario, Traffic

ROUTERS, SECONDS = 100_000, 20
REAL = Traffic(from_="a", to="b", congestion="cubic", start="0s", stop=f"{SECONDS}s")


def scenario(gbps: int) -> Scenario:
    """TCP transfers of 100 kB on average, between 20,000 pairs of 200 routers."""
    return Scenario(
        duration=f"{SECONDS}s",
        network=Network(generate="power_law", routers=ROUTERS, rate="1Gbps", buffer="500pkt"),
        hosts=[
            Host(name, attach=f"r{ROUTERS - n}", rate="50Mbps") for n, name in enumerate("ab", 1)
        ],
        traffic=[Traffic(matrix="uniform", endpoints=200, flows=20_000, load=f"{gbps}Gbps")],
    )


def main() -> None:
    rows = []
    for gbps in itertools.count(2, 2):
        summary = symbiod.run(with_real(scenario(gbps), [REAL]))
        transfers = round(sum(flow.transfers for flow in summary.flows) / summary.simulated_s)
        late = 100 * summary.late_intervals / summary.intervals
        rows.append((gbps, f"{transfers:,}", mbps(summary, 0).mean(), late, verdict(summary)))
        if summary.verdict != "trusted":
            break
    [axes] = panels("simulated load, Gbit/s", "late intervals, %")
    axes.plot(
        [row[0] for row in rows], [row[3] for row in rows], "o-", label=f"{ROUTERS:,} routers"
    )
    finish(
        "largest",
        axes,
        ("Gbit/s", "transfers a second", "real flow, Mbit/s", "late, %", "verdict"),
        *rows,
    )


if __name__ == "__main__":
    main()
