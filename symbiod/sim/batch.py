"""The simulator alone, as fast as it can."""

import time

from symbiod.errors import InputError
from symbiod.results import Simulation
from symbiod.scenario.model import Flow, Model, Tcp
from symbiod.sim.outcome import flow_results, link_results
from symbiod.sim.simulator import NEVER_NS, Simulator


def run_batch(model: Model) -> Simulation:
    if model.duration_ns is None and not all(map(_ends, model.flows)):
        raise InputError(
            f'{model.origin}: duration: some traffic never ends; add duration = "30s", '
            "or give each [[traffic]] a `size` or a `stop`"
        )
    simulator = Simulator(model)
    started_s = time.perf_counter()
    simulator.advance(model.duration_ns or NEVER_NS, while_unfinished=model.duration_ns is None)
    wall_s = time.perf_counter() - started_s
    links = link_results(simulator)
    hops = sum(link.packets for link in links)
    return Simulation(simulator.now_ns / 1e9, wall_s, hops, flow_results(simulator), links)


def _ends(flow: Flow) -> bool:
    keeps_arriving = isinstance(flow.pattern, Tcp) and flow.pattern.arrivals_per_s
    return bool(flow.stop_ns or (flow.pattern.size_bytes and not keeps_arriving))
