"""What the studies share."""

import dataclasses
import json
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import symbiod
from symbiod import Run, Scenario, Summary, Traffic

SPOKE = {"rate": "1Gbps", "delay": "1ms"}
SIMULATED = {"color": "0.25", "ls": "--", "lw": 1}
PAYLOAD = 1448 / 1514
"""Of a TCP frame. `verify` counts frames."""
_starting = threading.Lock()


def program(*words: object, file: str = "programs.py") -> str:
    return shlex.join([sys.executable, str(Path(__file__).with_name(file)), *map(str, words)])


def real_flow(flow: Traffic) -> list[Run]:
    """A receiver and a sender, for what would otherwise be simulated. Its times are in seconds."""
    seconds = float(flow.stop.removesuffix("s")) - float(flow.start.removesuffix("s"))
    return [
        Run(flow.to, program("receive"), background=True),
        Run(flow.from_, program("send", flow.to, flow.congestion, seconds), start=flow.start),
    ]


def with_real(scenario: Scenario, flows: Sequence[Traffic]) -> Scenario:
    """The receivers are then its commands 0, 2, 4 and so on."""
    runs = [run for flow in flows for run in real_flow(flow)]
    return dataclasses.replace(scenario, runs=[*runs, *scenario.runs])


def simulated(scenario: Scenario, flows: Sequence[Traffic]) -> dict[str, np.ndarray]:
    """Each second, with `flows` simulated too, and first."""
    whole = dataclasses.replace(scenario, traffic=[*flows, *scenario.traffic])
    return symbiod.simulate(whole, every="1s").series.flows


def each_second(summary: Summary, command: int, key: str = "bytes") -> np.ndarray:
    """What a receiver printed, by the session's seconds."""
    done, seconds = summary.commands[command], int(summary.simulated_s + 0.1)
    counts = json.loads(done.stdout)[key]
    return np.array([counts.get(str(n - round(done.started_s)), 0) for n in range(seconds)], float)


def mbps(summary: Summary, command: int) -> np.ndarray:
    return each_second(summary, command) * 8e-6


def together(work: Callable[[Any], Any], items: Iterable[Any], at_once: int) -> list[Any]:
    def after_a_pause(item: Any) -> Any:
        with _starting:  # a session takes a core for a second as it starts
            time.sleep(2)
        return work(item)

    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(after_a_pause, items))


def verified(result: symbiod.Verification, subject: str, quantity: str) -> dict[str, float]:
    """The mean of each way."""
    [found] = (c for c in result.comparisons if subject in c.subject and c.quantity == quantity)
    return {way: spread.mean for way, spread in found.ways.items()}


def verdict(summary: Summary) -> str:
    return ", ".join(problem.cause for problem in summary.problems) or summary.verdict


def verdicts(result: symbiod.Verification, way: str) -> str:
    own = [trial.verdict == "trusted" for trial in result.trials if trial.way == way]
    return f"{sum(own)} of {len(own)} trusted"


def panels(x_label: str, *titles: str) -> list[Axes]:
    figure = Figure((max(7, 3.7 * len(titles)), 3), layout="constrained")
    for number, title in enumerate(titles, start=1):
        axes = figure.add_subplot(1, len(titles), number, xlabel=x_label)
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    return figure.axes


def finish(name: str, axes: Axes, *rows: Sequence[object]) -> None:
    """Saves the figure, with a legend on `axes`. Prints the rows, whose first is the headings."""
    axes.legend(frameon=False, fontsize=8)
    for each in axes.figure.axes:
        each.set_ylim(bottom=0)
    axes.figure.savefig(f"{name}.png", dpi=90)
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row), "|")
    print(f"\nThe figure is in {name}.png")
