"""Three real Reno flows share a dumbbell, on one, two and three agents (Rong, Section 4.4.4)."""

import dataclasses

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

SPANS_S = ((0, 40), (10, 18), (14, 35))
FLOWS = [
    Traffic(from_=f"a{n}", to=f"b{n}", congestion="reno", start=f"{start}s", stop=f"{stop}s")
    for n, (start, stop) in enumerate(SPANS_S)
]
SCENARIO = Scenario(
    duration="40s",
    links=[Link(["left", "right"], rate="10Mbps", delay="15ms", buffer="50pkt")],
    hosts=[
        Host(f"{end}{n}", attach=side, **SPOKE)
        for n in range(3)
        for end, side in (("a", "left"), ("b", "right"))
    ],
    coupling=Coupling(pairs=[(flow.from_, flow.to) for flow in FLOWS]),
)


def run_on(agents: int) -> symbiod.Summary:
    """Each flow has both of its ends on one agent."""
    hosts = [
        dataclasses.replace(host, agent=f"m{int(host.name[1]) % agents}") for host in SCENARIO.hosts
    ]
    return symbiod.run(with_real(dataclasses.replace(SCENARIO, hosts=hosts), FLOWS), agents=agents)


def main() -> None:
    lengths_s = [stop - start for start, stop in SPANS_S]
    alone = simulated(SCENARIO, FLOWS)["goodput_bps"] / 1e6
    rows = [("simulated", *(alone.sum(axis=0) / lengths_s), "")]
    every = panels("seconds", *(f"Mbit/s, on {n} agent{'s' * (n > 1)}" for n in (1, 2, 3)))
    for agents, (axes, summary) in enumerate(zip(every, map(run_on, (1, 2, 3)), strict=True), 1):
        rates = [mbps(summary, 2 * n) for n in range(3)]
        for n, each in enumerate(rates):
            axes.plot(each, label=f"flow {n + 1}")
            axes.plot(alone[:, n], label="simulated" if n == 2 else None, **SIMULATED)
        rows.append(
            (
                f"on {agents}",
                *(r.sum() / s for r, s in zip(rates, lengths_s, strict=True)),
                verdict(summary),
            )
        )
    result = symbiod.verify(with_real(SCENARIO, FLOWS), runs=3, jobs=3)
    frames_bps = [verified(result, f"into b{n}", "throughput_bps")["all real"] for n in range(3)]
    real = (bps * 40 / s * PAYLOAD / 1e6 for bps, s in zip(frames_bps, lengths_s, strict=True))
    finish(
        "dumbbell",
        every[0],
        ("Mbit/s", "flow 1", "flow 2", "flow 3", "verdict"),
        *rows,
        ("all real, 3 runs", *real, verdicts(result, "all real")),
    )


if __name__ == "__main__":
    main()
