"""A real sender that uses two of three paths, chosen three ways (Erazo, Rong and Liu, Section 8).

As in the paper, each path ends at a receiver of its own, and gets ten simulated flows at 20 s.
"""

import numpy as np

import symbiod
from examples.studies.tools import finish, mbps, panels, program, verdict
from symbiod import Coupling, Host, Link, Run, Scenario, Traffic

POLICIES, TRIALS = ("static", "loss", "bandwidth"), 3
RTTS_MS = {"to1": 5, "to2": 10, "to3": 50}


def scenario(policy: str, seed: int) -> Scenario:
    return Scenario(
        duration="40s",
        seed=seed,
        links=[
            Link(["access", to], rate="100Mbps", delay=f"{ms / 2}ms", buffer="200pkt")
            for to, ms in RTTS_MS.items()
        ],
        hosts=[
            Host("sender", attach="access", rate="50Mbps", delay="1ms", buffer="100pkt"),
            *map(Host, RTTS_MS),
        ],
        traffic=[Traffic(from_="access", to=to, flows=10, start="20s") for to in RTTS_MS],
        runs=[
            *(Run(to, program("receive"), background=True) for to in RTTS_MS),
            Run("sender", program("send_on_two_paths", policy, 40)),
        ],
        coupling=Coupling(demand="sockets", pairs=[("sender", to) for to in RTTS_MS]),
    )


def main() -> None:
    trials = [scenario(policy, seed) for policy in POLICIES for seed in range(TRIALS)]
    summaries = [symbiod.run(trial) for trial in trials]
    [axes], rows = panels("seconds", "throughput, Mbit/s: the mean and range"), []
    for number, policy in enumerate(POLICIES):
        own = summaries[number * TRIALS : (number + 1) * TRIALS]
        rates = np.array([sum(mbps(summary, n)[:39] for n in range(3)) for summary in own])
        axes.plot(rates.mean(axis=0), label=policy)
        axes.fill_between(range(39), rates.min(axis=0), rates.max(axis=0), alpha=0.2)
        rows.append(
            (policy, rates[:, 5:20].mean(), rates[:, 23:].mean(), "; ".join({*map(verdict, own)}))
        )
    finish("multipath", axes, ("choice", "before 20 s, Mbit/s", "after, Mbit/s", "verdicts"), *rows)


if __name__ == "__main__":
    main()
