"""Routing schemes on a SYNTHETIC overlay of 12 nodes and 64 links: python examples/overlay.py

The Playback paper's measurements are not public. Here latencies follow from the cities' distances,
and the problems are drawn at random: most strike many links of one node, as the paper's did.
"""

import csv
import math
import random
from pathlib import Path

from symbiod.cli.main import main

CITIES = {
    "NYC": (40.7, -74.0),
    "JHU": (39.3, -76.6),
    "WAS": (38.9, -77.0),
    "ATL": (33.7, -84.4),
    "CHI": (41.9, -87.6),
    "DFW": (32.8, -96.8),
    "DEN": (39.7, -105.0),
    "LAX": (34.1, -118.2),
    "SJC": (37.3, -121.9),
    "LON": (51.5, -0.1),
    "FRA": (50.1, 8.7),
    "HKG": (22.3, 114.2),
}
NEIGHBOURS = {
    "NYC": "JHU WAS ATL CHI SJC LON FRA",
    "JHU": "WAS ATL CHI DFW",
    "WAS": "ATL CHI DFW LAX LON FRA",
    "ATL": "DFW DEN LAX",
    "CHI": "DFW DEN SJC",
    "DFW": "DEN LAX SJC",
    "DEN": "LAX SJC",
    "LAX": "SJC HKG",
    "SJC": "HKG",
    "LON": "FRA",
}
CABLES = [(city, other) for city, others in NEIGHBOURS.items() for other in others.split()]
LINKS = CABLES + [ends[::-1] for ends in CABLES]


def latency_ms(first: str, second: str) -> float:
    """Fibre runs about half as far again as the great circle."""
    (north, east), (north_2, east_2) = (map(math.radians, CITIES[each]) for each in (first, second))
    cosine = math.sin(north) * math.sin(north_2) + math.cos(north) * math.cos(north_2) * math.cos(
        east - east_2
    )
    return round(0.5 + 1.5 * 6371 * math.acos(cosine) / 200, 2)


def write_overlay(path: Path, seconds: int, seed: int = 1) -> None:
    """A row for each link and second. A problem of 5 to 20 s begins every 30 s."""
    draw = random.Random(seed)
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(("time", "from", "to", "latency_ms", "loss"))
        for second in range(seconds + 1):
            if second % 30 == 0:
                node = draw.choice(["NYC", "LAX", "LAX", "DFW", "CHI", "WAS"])
                struck = {ends for ends in LINKS if node in ends and draw.random() < 0.8}
                until, loss, slowed_ms = (
                    second + 5 + draw.randint(5, 20),
                    draw.uniform(0.1, 0.6),
                    draw.choice([0, 0, 25]),
                )
            for ends in LINKS:
                is_bad = ends in struck and second % 30 >= 5 and second < until
                lost = loss * draw.uniform(0.8, 1.2) if is_bad else draw.expovariate(1e4)
                rows.writerow(
                    (second, *ends, latency_ms(*ends) + is_bad * slowed_ms, f"{lost:.5f}")
                )


if __name__ == "__main__":
    write_overlay(Path("synthetic-overlay.csv"), 1800)
    print("This overlay is synthetic. It is in synthetic-overlay.csv, and the plots in overlay/.")
    words = "playback synthetic-overlay.csv --from NYC --to LAX --deadline 65ms --out overlay"
    raise SystemExit(main(words.split()))
