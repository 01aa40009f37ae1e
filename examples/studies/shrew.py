"""Simulated bursts of 100 ms throttle a real Reno flow (Rong, Section 4.6)."""

import symbiod
from examples.studies.tools import (
    PAYLOAD,
    SIMULATED,
    finish,
    panels,
    simulated,
    together,
    verified,
    with_real,
)
from symbiod import Coupling, Host, Link, Scenario, Traffic

PERIODS_MS = (200, 300, 500, 900, 1100, 2000, 5000)
EDGE = {"rate": "100Mbps", "delay": "2ms"}
VICTIM = Traffic(from_="a", to="b", congestion="reno", start="0s", stop="30s")


def scenario(period_ms: int) -> Scenario:
    bursts = {"pattern": "periodic", "on": "100ms", "off": f"{period_ms - 100}ms"}
    return Scenario(
        duration="30s",
        links=[
            Link(["left", "right"], rate="10Mbps", delay="20ms", buffer="20pkt"),
            Link(["shrew", "left"], **EDGE),
            Link(["sink", "right"], **EDGE),
        ],
        hosts=[Host("a", attach="left", **EDGE), Host("b", attach="right", **EDGE)],
        traffic=[
            Traffic(kind="udp", from_="shrew", to="sink", rate="10Mbps", start="1s", **bursts)
        ],
        coupling=Coupling(demand="sockets"),
    )


def shares(period_ms: int) -> dict[str, float]:
    """Of the link's rate."""
    result = symbiod.verify(with_real(scenario(period_ms), [VICTIM]), runs=1, jobs=3)
    alone_bps = simulated(scenario(period_ms), [VICTIM])["goodput_bps"][:, 0].mean() / PAYLOAD
    found = verified(result, "into b", "throughput_bps") | {"simulated": alone_bps}
    return {way: bps / 1e7 for way, bps in found.items()}


def main() -> None:
    found = together(shares, PERIODS_MS, 2)
    [axes] = panels("burst period, s", "throughput, as a share of the link")
    for way in found[0]:
        style = SIMULATED if way == "simulated" else {"marker": "o", "ms": 3}
        axes.plot(
            [ms / 1e3 for ms in PERIODS_MS], [each[way] for each in found], label=way, **style
        )
    rows = ((way, *(f"{each[way]:.2f}" for each in found)) for way in found[0])
    finish("shrew", axes, ("period, s", *(ms / 1e3 for ms in PERIODS_MS)), *rows)


if __name__ == "__main__":
    main()
