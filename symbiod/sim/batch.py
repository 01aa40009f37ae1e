"""The simulator alone, as fast as it can."""

import contextlib
import time
from pathlib import Path

from symbiod.errors import InputError, RunError
from symbiod.results import SIMULATION_FORMAT, Simulation
from symbiod.scenario.model import Flow, Model, Tcp
from symbiod.sim.outcome import flow_results, link_results
from symbiod.sim.series import MAX_ARRAY_ROWS, Arrays, CsvFiles, Sampler
from symbiod.sim.simulator import NEVER_NS, Simulator


def check_that_it_ends(model: Model) -> None:
    if model.duration_ns is None and not all(map(_ends, model.flows)):
        raise InputError(
            f'{model.origin}: duration: some traffic never ends; add duration = "30s", '
            "or give each [[traffic]] a `size` or a `stop`"
        )


def run_batch(model: Model, every_ns: int | None, folder: Path | None) -> Simulation:
    """With `every_ns` it takes samples: into the folder if there is one, and else into arrays."""
    if every_ns and not folder:
        _check_room(model, (model.duration_ns or 0) // every_ns)
    simulator = Simulator(model)
    started_s = time.perf_counter()
    arrays = Arrays() if every_ns and not folder else None
    try:
        with contextlib.ExitStack() as stack:
            sink = CsvFiles(simulator, folder, stack) if folder else arrays
            if every_ns and sink:
                _sample(simulator, every_ns, sink)
            else:
                simulator.advance(
                    model.duration_ns or NEVER_NS, while_unfinished=not model.duration_ns
                )
    except OSError as error:
        raise RunError(f"{folder}: cannot write there: {error.strerror}") from None
    wall_s = time.perf_counter() - started_s
    links = link_results(simulator)
    return Simulation(
        format_version=SIMULATION_FORMAT,
        simulated_s=simulator.now_ns / 1e9,
        wall_s=wall_s,
        packet_hops=sum(link.packets for link in links),
        flows=flow_results(simulator),
        links=links,
        series=arrays.series() if arrays else None,
    )


def _sample(simulator: Simulator, every_ns: int, sink: Arrays | CsvFiles) -> None:
    model, sampler = simulator.model, Sampler(simulator)
    while True:
        before_ns = simulator.now_ns
        until_ns = min(before_ns + every_ns, model.duration_ns or NEVER_NS)
        simulator.advance(until_ns, while_unfinished=not model.duration_ns)
        if simulator.now_ns == before_ns:
            return
        if isinstance(sink, Arrays):
            _check_room(model, simulator.now_ns // every_ns)
        sink.add(simulator.now_ns / 1e9, *sampler.sample())


def _check_room(model: Model, samples: int) -> None:
    if samples * max(100, len(model.flows) + len(model.links)) > MAX_ARRAY_ROWS:
        raise InputError(
            f"{model.origin}: every: {samples:,} samples would not fit in arrays; "
            "sample less often, or stream them to CSV with `out`"
        )


def _ends(flow: Flow) -> bool:
    keeps_arriving = isinstance(flow.pattern, Tcp) and flow.pattern.arrivals_per_s
    sized = flow.pattern.size_bytes or (isinstance(flow.pattern, Tcp) and flow.pattern.sizes)
    return bool(flow.stop_ns or (sized and not keeps_arriving))
