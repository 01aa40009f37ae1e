"""The functions behind the commands. Each imports what it needs, so that the others start fast."""

import contextlib
import os
from pathlib import Path

from msgspec.structs import replace

from symbiod import out_folder
from symbiod.errors import InputError, RunError
from symbiod.results import (
    Diagnosis,
    Plan,
    PlannedHost,
    PlannedPipe,
    Simulation,
    Summary,
    Verification,
)
from symbiod.scenario import units
from symbiod.scenario.load import load
from symbiod.scenario.model import Model
from symbiod.scenario.place import Place
from symbiod.scenario.spec import Scenario

PathLike = str | os.PathLike[str]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a run. Everything has been cleaned up, and `summary` has the rest."""

    def __init__(self, summary: Summary) -> None:
        super().__init__()
        self.summary = summary


def plan(scenario: Scenario | PathLike) -> Plan:
    """Check a scenario and find its pipes. Raises InputError."""
    from symbiod.pipes.downscale import downscale
    from symbiod.pipes.gauge import unloaded

    model = _model(scenario)
    downscaled = downscale(model)
    pipes = []
    for pipe, indices in enumerate(downscaled.pipes):
        link = unloaded([model.links[index] for index in indices])
        pipes.append(
            PlannedPipe(downscaled.path_of(pipe), link.rate_bps, link.delay_ns / 1e9, link.loss)
        )
    hosts = [PlannedHost(host.name, host.address, list(host.aliases)) for host in model.hosts]
    return Plan(len(model.nodes), len(model.links) // 2, len(model.flows), hosts, pipes)


def simulate(
    scenario: Scenario | PathLike, *, every: str | None = None, out: PathLike | None = None
) -> Simulation:
    """Run the simulator alone, as fast as it can. Commands are ignored.

    Without a duration it ends when its flows have. `every`, a time such as "100ms", adds a `series`
    of arrays. With the folder `out`, the samples go to flows.csv and links.csv instead,
    each second unless `every` is given. Raises InputError and RunError.
    """
    from symbiod.sim.batch import check_that_it_ends, run_batch

    model = _model(scenario)
    check_that_it_ends(model)
    every_ns = Place("every").optional(every, units.time_ns, None if out is None else 10**9)
    if every_ns is not None and every_ns < 1000:
        raise InputError('every: must be "1us" or more')
    if out is None:
        return run_batch(model, every_ns, None)
    out_folder.prepare(Path(out), out_folder.SIMULATION_FILES)
    result = run_batch(model, every_ns, Path(out))
    out_folder.save(result, Path(out, "simulation.json"))
    return result


def run(
    scenario: Scenario | PathLike, *, out: PathLike | None = None, show: bool = False
) -> Summary:
    """Run real programs across the simulated network, all on this machine.

    `out` is a folder for each command's output and summary.json. `show` puts the live view on
    standard error. A command that fails, or a run that breaks off, makes the summary's `ok` false.
    Raises InputError, RunError if the run cannot start, and Interrupted. It blocks, so call it from
    a thread in asynchronous code.
    """
    from symbiod.daemon.local import run_locally
    from symbiod.mininet_bridge.requirements import require
    from symbiod.views.live import live_view

    model = _model(scenario)
    _check_runnable(model)
    require(model.demand if model.mode == "rate" else "")
    folder = None if out is None else Path(out)
    if folder:
        out_folder.prepare(folder, out_folder.RUN_FILES)
    with live_view(model) if show else contextlib.nullcontext() as view:
        summary = run_locally(model, folder, view)
    if folder:
        try:
            out_folder.save(summary, folder / "summary.json")
        except RunError as error:  # the caller still gets what the run found
            summary = replace(summary, ok=False, error=summary.error or str(error))
    if summary.ended == "interrupted":
        raise Interrupted(summary)
    return summary


def verify(
    scenario: Scenario | PathLike, *, runs: int = 3, jobs: int = 1, show: bool = False
) -> Verification:
    """Run a small scenario all real and in each coupling, `runs` times each, and compare them.

    `jobs` runs go at once, and then share the processor. `show` logs progress to standard error.
    Raises InputError, also for a scenario that cannot be built all real, and RunError.
    """
    from symbiod.daemon.verify import verify as compare
    from symbiod.fidelity.all_real import check_feasible
    from symbiod.mininet_bridge.requirements import require
    from symbiod.views.live import live_view

    Place("runs").integer(runs, 1, 100)
    Place("jobs").integer(jobs, 1, 64)
    model = _model(scenario)
    if model.hosts:
        _check_runnable(model)
    elif not (model.duration_ns and model.flows):
        raise InputError(f"{model.origin}: without a [[host]], add a `duration` and [[traffic]]")
    check_feasible(model)
    require(model.demand, "ping")
    with live_view(model) if show else contextlib.nullcontext():
        return compare(model, runs, jobs)


def doctor() -> Diagnosis:
    """Find out what this machine can do, and how to mend the rest. It changes nothing."""
    from symbiod.mininet_bridge.requirements import diagnose

    return diagnose()


def _model(scenario: Scenario | PathLike) -> Model:
    from symbiod.scenario.resolve import resolve

    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError(f"expected a symbiod.Scenario or a path, not {type(scenario).__name__}")
    return resolve(scenario if isinstance(scenario, Scenario) else load(scenario))


def _check_runnable(model: Model) -> None:
    from symbiod.log import log

    if not model.hosts:
        raise InputError(
            f"{model.origin}: host: there is none; add a [[host]], or use `symbiod simulate`"
        )
    if model.duration_ns is None and all(command.background for command in model.commands):
        raise InputError(
            f'{model.origin}: duration: nothing would end the run; add duration = "30s", '
            "or a [[run]] that is not in the background"
        )
    if any(host.agent for host in model.hosts):
        log.info("`run` keeps every host on this machine, whatever its `agent`")
