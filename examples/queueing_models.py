"""MiniSSF's three queueing models: python examples/queueing_models.py string --ranks 2

Each entity is a queue with one server. A job that has been served goes on to a random neighbour.
"""

import argparse
import math
import random

import networkx as nx
import numpy as np

import symbiod
from symbiod import Channel, Entity, Scenario


class Queue(Entity):
    def __init__(self, name: str, service_s: float, jobs: int) -> None:
        super().__init__(name)
        self.service_s, self.jobs, self.served = service_s, jobs, 0

    async def run(self) -> None:
        neighbours = self.targets
        while True:
            if self.jobs:
                self.jobs -= 1
            else:
                await self.receive()
            await self.sleep(self.random.expovariate(1 / self.service_s))
            self.served += 1
            self.send(self.random.choice(neighbours))

    def report(self) -> int:
        return self.served


def string(queues: int) -> tuple[nx.Graph, float]:
    """A circle. Each model gives its graph, with delays in ms, and the mean service time."""
    graph = nx.cycle_graph(queues)
    nx.set_edge_attributes(graph, 1, "ms")
    return graph, 1e-4


def jump(queues: int) -> tuple[nx.Graph, float]:
    """A circle, with one more link from each queue to another within 100 places."""
    graph, draw = nx.cycle_graph(queues), random.Random(1)
    graph.add_edges_from(
        (n, (n + draw.randint(2, min(100, queues - 2))) % queues) for n in range(queues)
    )
    nx.set_edge_attributes(graph, 0.1, "ms")
    return graph, 1e-3


def power_law(queues: int) -> tuple[nx.Graph, float]:
    """Barabási and Albert's graph on a plane, with delays of up to 12 ms by distance."""
    graph, draw = nx.barabasi_albert_graph(queues, 2, seed=1), random.Random(1)
    places = [(draw.random(), draw.random()) for _ in graph]
    for first, second, edge in graph.edges(data=True):
        edge["ms"] = 12 * math.dist(places[first], places[second]) / math.sqrt(2)
    return graph, 1e-4


MODELS = {"string": string, "jump": jump, "power-law": power_law}


def build(name: str, queues: int) -> tuple[list[Queue], list[Channel]]:
    graph, service_s = MODELS[name](queues)
    jobs = np.random.default_rng(1).poisson(10, queues).tolist()
    edges = graph.to_directed().edges(data="ms")
    return (
        [Queue(f"q{n}", service_s, jobs[n]) for n in graph],
        [Channel(f"q{first}", f"q{second}", f"{ms:.6f}ms") for first, second, ms in edges],
    )


def run(
    name: str, queues: int, duration: str, ranks: int, sync: str = "composite"
) -> symbiod.Simulation:
    entities, channels = build(name, queues)
    return symbiod.simulate(
        Scenario(duration=duration), entities=entities, channels=channels, ranks=ranks, sync=sync
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--queues", type=int, default=200)
    parser.add_argument("--duration", default="1s")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--sync", default="composite")
    result = run(*vars(parser.parse_args()).values())
    print(f"{sum(result.entities.values()):,} jobs were served in {result.wall_s:.2f} s")
