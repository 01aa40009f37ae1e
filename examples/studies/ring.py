"""Seven real flows and a simulated one on a ring of 6 routers and 16 hosts (Rong, Section 4.5).

The paper had seven machines for it. So it runs at its rates, and at a fifth, which one machine can
also build all real.
"""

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
    verdicts,
    verified,
    with_real,
)
from symbiod import Coupling, Host, Link, Scenario, Traffic

# By the paper's numbers: the first router, the last, the start and the end.
REAL = {
    1: (0, 1, 0, 20),
    2: (1, 2, 5, 25),
    3: (2, 3, 0, 30),
    4: (3, 4, 0, 30),
    5: (4, 5, 5, 20),
    6: (5, 0, 20, 30),
    8: (4, 0, 0, 25),
}
FLOWS = [
    Traffic(from_=f"a{n}", to=f"b{n}", congestion="cubic", start=f"{start}s", stop=f"{stop}s")
    for n, (*_, start, stop) in REAL.items()
]
LENGTHS_S = np.array([stop - start for *_, start, stop in REAL.values()])


def scenario(ring_mbps: int) -> Scenario:
    core = {"rate": f"{ring_mbps}Mbps", "delay": "5ms", "buffer": "100pkt"}
    return Scenario(
        duration="30s",
        links=[
            *(Link([f"r{n}", f"r{(n + 1) % 6}"], **core) for n in range(6)),
            Link(["a7", "r0"], **SPOKE),
            Link(["b7", "r2"], **SPOKE),
        ],
        hosts=[
            Host(f"{end}{n}", attach=f"r{own[side]}", **SPOKE)
            for n, own in REAL.items()
            for side, end in enumerate("ab")
        ],
        traffic=[Traffic(from_="a7", to="b7", flows=5, size=f"{ring_mbps / 5}MB")],
        coupling=Coupling(demand="sockets", pairs=[(flow.from_, flow.to) for flow in FLOWS]),
    )


def main() -> None:
    every, rows = panels("seconds", "received at 100 Mbit/s, MB", "at 20 Mbit/s"), []
    for ring_mbps, axes in zip((100, 20), every, strict=True):
        alone = simulated(scenario(ring_mbps), FLOWS)["goodput_bps"][:, : len(FLOWS)] / 1e6
        summary = symbiod.run(with_real(scenario(ring_mbps), FLOWS))
        rates = np.array([mbps(summary, 2 * n) for n in range(len(FLOWS))]).T
        axes.plot(rates.cumsum(axis=0) / 8, label=[f"flow {number}" for number in REAL])
        axes.plot(alone.cumsum(axis=0) / 8, **SIMULATED)[0].set_label("simulated")
        rows.append((f"{ring_mbps}: simulated", *alone.sum(axis=0) / LENGTHS_S, ""))
        rows.append((f"{ring_mbps}: rate", *rates.sum(axis=0) / LENGTHS_S, verdict(summary)))
    result = symbiod.verify(with_real(scenario(20), FLOWS), runs=3)
    found = [verified(result, f"into b{number}", "throughput_bps") for number in REAL]
    for way in found[0]:
        frames_bps = np.array([each[way] for each in found])
        means = frames_bps * 30 / LENGTHS_S * PAYLOAD / 1e6
        rows.append((f"20: {way}, 3 runs", *means, verdicts(result, way)))
    finish("ring", every[0], ("Mbit/s", *(f"flow {n}" for n in REAL), "verdict"), *rows)


if __name__ == "__main__":
    main()
