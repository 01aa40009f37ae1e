"""Real programs in Mininet hosts, across a large network simulated in real time.

    summary = symbiod.run("lab.toml")

The names in `__all__` are the public interface. The modules below this one are not.
"""

from symbiod.api import Interrupted, doctor, plan, run, simulate, verify
from symbiod.errors import InputError, RunError, SymbiodError
from symbiod.results import Diagnosis, Plan, Simulation, Summary, Verification
from symbiod.scenario.load import load
from symbiod.scenario.spec import (
    Coupling,
    Event,
    Fidelity,
    Host,
    Link,
    Network,
    Run,
    Scenario,
    Traffic,
)

__all__ = [
    "Coupling",
    "Diagnosis",
    "Event",
    "Fidelity",
    "Host",
    "InputError",
    "Interrupted",
    "Link",
    "Network",
    "Plan",
    "Run",
    "RunError",
    "Scenario",
    "Simulation",
    "Summary",
    "SymbiodError",
    "Traffic",
    "Verification",
    "doctor",
    "load",
    "plan",
    "run",
    "simulate",
    "verify",
]
