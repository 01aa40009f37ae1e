"""A real transfer over a parking lot, as simulated flows come and go (Erazo, Rong and Liu, 7.2).

The paper gives its links only in a figure. These are chosen to give about its RTT and its bytes.
"""

import re

import numpy as np

import symbiod
from examples.studies.tools import (
    PAYLOAD,
    SIMULATED,
    SPOKE,
    finish,
    mbps,
    panels,
    simulated,
    verdict,
    verified,
    with_real,
)
from symbiod import Host, Link, Run, Scenario, Traffic

REAL = Traffic(from_="a", to="b", congestion="cubic", start="0s", stop="60s")
SCENARIO = Scenario(
    duration="60s",
    links=[
        Link([f"r{n}", f"r{n + 1}"], rate="5Mbps", delay="10ms", buffer="30pkt") for n in range(3)
    ]
    + [Link([f"h{n}", f"r{n}"], **SPOKE) for n in range(4)],
    hosts=[Host("a", attach="r0", **SPOKE), Host("b", attach="r3", **SPOKE)],
    traffic=[
        Traffic(from_="h0", to="h1", flows=5, size="0.5MB", start="10s"),
        Traffic(from_="h1", to="h2", flows=5, size="2MB", start="30s"),
        Traffic(from_="h2", to="h3", flows=10, size="1MB", start="35s"),
        Traffic(from_="h0", to="h1", flows=5, size="1MB", start="50s"),
    ],
    runs=[Run("a", "ping -i 0.2 b", background=True)],
)


def main() -> None:
    scenario, alone = with_real(SCENARIO, [REAL]), simulated(SCENARIO, [REAL])
    summary = symbiod.run(scenario)
    rtt, data = panels("seconds", "RTT, ms", "received, MB")
    pings = np.array(re.findall(r"seq=(\d+).*time=([\d.]+)", summary.commands[2].stdout), float)
    rtt.plot(pings[:, 0] / 5, pings[:, 1], lw=1)
    rtt.plot(np.arange(1, 61), 1e3 * alone["rtt_s"][:, 0], **SIMULATED)
    data.plot(mbps(summary, 0).cumsum() / 8, label=f"real ({verdict(summary)})")
    data.plot(alone["goodput_bps"][:, 0].cumsum() / 8e6, label="simulated", **SIMULATED)

    result = symbiod.verify(scenario, runs=3, jobs=5)
    rtts_s, rates_bps = (
        verified(result, "ping", "rtt_s"),
        verified(result, "into b", "throughput_bps"),
    )
    rows = [(way, 1e3 * rtts_s[way], rates_bps[way] * 60 / 8e6 * PAYLOAD) for way in rtts_s]
    own = (
        "simulated",
        1e3 * np.nanmean(alone["rtt_s"][:, 0]),
        alone["goodput_bps"][:, 0].sum() / 8e6,
    )
    finish("parking_lot", data, ("", "RTT, ms", "received, MB"), own, *rows)


if __name__ == "__main__":
    main()
