"""Two ranks beside one, composite beside the pure forms, and a forecast by MiniSSF's costs."""

import dataclasses
import statistics
from collections.abc import Iterator

import numpy as np

import symbiod
from benchmarks.speed import ring
from benchmarks.tables import print_table
from examples import queueing_models
from symbiod import Scenario

ROUNDS = 5
NETWORK_S = 20e-6
"""Assumed, for one message between machines."""


def speed_up() -> list[str]:
    scenario = dataclasses.replace(ring(160), duration="5s")
    pairs = [[symbiod.simulate(scenario, ranks=n).wall_s for n in (1, 2)] for _ in range(ROUNDS)]
    ratios = sorted(one / two for one, two in pairs)
    found = f"{statistics.median(ratios):.2f} times ({ratios[0]:.2f}–{ratios[-1]:.2f})"
    return ["ring of 160 routers: two ranks over one", found, "1.6 times"]


def composite(ranks: int) -> list[str]:
    """The median of each round's ratio to the form that is better over all rounds."""
    walls_s = {sync: [] for sync in ("composite", "window", "null")}
    for _ in range(ROUNDS):
        for sync, own in walls_s.items():
            own.append(queueing_models.run("power-law", 1000, "0.6s", ranks, sync).wall_s)
    medians = {sync: statistics.median(own) for sync, own in walls_s.items()}
    ratios = np.divide(walls_s["composite"], walls_s[min(("window", "null"), key=medians.get)])
    seconds = ", ".join(f"{sync} {median:.2f} s" for sync, median in medians.items())
    return [
        f"power law, {ranks} ranks: composite's time over the better",
        f"{np.median(ratios):.2f} ({seconds})",
        "1",
    ]


def with_delay(routers: int, delay_us: int) -> Scenario:
    scenario = ring(routers)
    network = dataclasses.replace(scenario.network, delay=f"{delay_us}us", access_delay="0ms")
    return dataclasses.replace(scenario, duration="1s", network=network)


def fit() -> tuple[np.ndarray, float, float]:
    """Seconds for an event, a window and a null message's round; the mean error; events a router.

    Of the dissertation's nine terms, two ranks of one machine can show only these three.
    """
    terms, walls_s = [], []
    for routers in (16, 48, 160):
        for delay_us in (50, 200, 5000):
            for sync in ("window", "null"):
                result = symbiod.simulate(with_delay(routers, delay_us), ranks=2, sync=sync)
                rounds = 1e6 / delay_us
                terms.append(
                    [
                        max(result.parallel.events),
                        rounds * (sync == "window"),
                        rounds * (sync == "null"),
                    ]
                )
                walls_s.append(result.wall_s)
    relative = np.array(terms) / np.array(walls_s)[:, None]
    costs_s = np.linalg.lstsq(relative, np.ones(len(walls_s)))[0]
    return costs_s, np.abs(relative @ costs_s - 1).mean(), sum(result.parallel.events) / routers


def forecast(costs_s: np.ndarray, events_a_router: float) -> Iterator[list[str]]:
    """For 80 routers a rank and links of 5 ms. A collective takes log2 of the ranks in steps."""
    event_s, window_s, null_s = costs_s
    for ranks in (2, 64, 1024):
        work_s, rounds, far_s = 80 * events_a_router * event_s, 200, NETWORK_S * (ranks > 2)
        by_window_s = work_s + rounds * np.log2(ranks) * (window_s + 2 * far_s)
        by_null_s = work_s + rounds * min(ranks - 1, 2) * (null_s + 2 * far_s)
        yield [
            f"{ranks:,}",
            f"{80 * ranks:,}",
            *(f"{ranks * work_s / s:,.1f}" for s in (by_window_s, by_null_s)),
        ]


def main() -> None:
    print_table(["", "measured", "target"], [speed_up(), composite(2), composite(4)])
    costs_s, error, events_a_router = fit()
    print(f"An event, a window and a round of null messages, in µs: {(1e6 * costs_s).round(2)}")
    print(f"The fit is {error:.0%} off on average.\n")
    print_table(
        ["ranks", "routers", "speed-up by windows", "by null messages"],
        forecast(costs_s, events_a_router),
    )


if __name__ == "__main__":
    main()
