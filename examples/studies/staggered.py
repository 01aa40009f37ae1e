"""Staggered arrivals on three links in a row (Erazo, Rong and Liu, Figure 9)."""

import dataclasses

import numpy as np

import symbiod
from examples.studies.tools import (
    SIMULATED,
    each_second,
    finish,
    panels,
    program,
    simulated,
    together,
    verdict,
)
from symbiod import Coupling, Host, Link, Run, Scenario, Traffic


def poisson(source: str, target: str, rate: str, start: str, stop: str) -> Traffic:
    keys = {"kind": "udp", "pattern": "poisson", "packet": "1500B"}
    return Traffic(from_=source, to=target, rate=rate, start=start, stop=stop, **keys)


SCENARIO = Scenario(
    duration="120s",
    links=[Link([f"n{n}", f"n{n + 1}"], rate=f"{10**n}Mbps", buffer="200pkt") for n in range(3)],
    hosts=[Host("n0"), Host("n3")],
    traffic=[
        poisson("n2", "n3", "99.6Mbps", "0s", "40s"),
        poisson("n1", "n2", "9.6Mbps", "30s", "50s"),
        poisson("n0", "n1", "600kbps", "60s", "80s"),
    ],
    runs=[
        Run("n3", program("receive_datagrams"), background=True),
        Run("n0", program("send_datagrams", "n3", 50), background=True),
    ],
)


def main() -> None:
    def run(mode: str) -> symbiod.Summary:
        return symbiod.run(dataclasses.replace(SCENARIO, coupling=Coupling(mode=mode)))

    alone = simulated(SCENARIO, [poisson("n0", "n3", "600kbps", "0s", "120s")])
    ways = {"simulated": (alone["delay_s"][:, 0], alone["goodput_bps"][:, 0] / 8, "")}
    for summary in together(run, ("rate", "packet"), 2):
        size_bytes = each_second(summary, 0)
        delays_s = each_second(summary, 0, "delay_sums_s") / np.maximum(size_bytes / 1458, 1)
        ways[summary.coupling] = delays_s, size_bytes, verdict(summary)
    delay, goodput = panels("seconds", "one-way delay, s", "goodput, kbit/s")
    rows = [("", "delay at 35–50 s, ms", "delay at 70–80 s, ms", "received, MB", "verdict")]
    for way, (delays_s, size_bytes, word) in ways.items():
        style = SIMULATED if way == "simulated" else {"lw": 1}
        delay.plot(delays_s, label=way, **style)
        goodput.plot(size_bytes * 8e-3, **style)
        means_ms = (round(1e3 * delays_s[a:b].mean()) for a, b in ((35, 50), (70, 80)))
        rows.append((way, *means_ms, size_bytes.sum() / 1e6, word))
    finish("staggered", delay, *rows)


if __name__ == "__main__":
    main()
