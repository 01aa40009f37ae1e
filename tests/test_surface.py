"""What programs may rely on. Add to these lists; never take from them."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import symbiod
from symbiod import results

JSON_KEYS = {
    results.Plan: "nodes links flows hosts pipes",
    results.PlannedPipe: "path rate_bps delay_s loss",
    results.Simulation: "simulated_s wall_s packet_hops flows links",
    results.FlowResult: "from to kind bytes goodput_bps retransmissions mean_delay_s transfers",
    results.LinkResult: "from to packets drops mean_queue_delay_s bytes marks",
    results.Summary: "format_version scenario ok ended error verdict problems duration_s "
    "simulated_s intervals late_intervals max_lag_s delay_stage commands pipes demands flows",
    results.CommandResult: "host command outcome exit_status started_s ended_s stdout stderr files",
    results.Problem: "cause detail advice intervals pipes",
    results.Diagnosis: "ok checks",
}
LAYERS = [
    "scenario",
    "sim",
    "pipes",
    "demand",
    "mininet_bridge",
    "fidelity",
    "daemon",
    "views",
    "api",
    "cli",
]


def test_the_public_names():
    assert " ".join(symbiod.__all__) == (
        "Coupling Diagnosis Event Fidelity Host InputError Interrupted Link Network Plan Run "
        "RunError "
        "Scenario Simulation Summary SymbiodError Traffic Verification doctor load plan run "
        "simulate verify"
    )
    assert list(inspect.signature(symbiod.run).parameters) == ["scenario", "out", "show"]


@pytest.mark.parametrize("record", JSON_KEYS)
def test_json_keys_stay(record):
    keys = {field.encode_name for field in msgspec.structs.fields(record)}
    assert keys >= set(JSON_KEYS[record].split())


def test_imports_point_one_way():
    package = Path(symbiod.__file__).parent
    for depth, layer in enumerate(LAYERS):
        sources = [*(package / layer).rglob("*.py*"), *package.glob(f"{layer}.py")]
        for path in (path for path in sources if path.suffix != ".pyc"):
            imported = set(re.findall(r"(?:from|import) symbiod\.(\w+)", path.read_text()))
            assert not imported.intersection(LAYERS[depth + 1 :]), path


def test_simulating_loads_neither_trio_nor_mininet():
    code = (
        "import sys, symbiod as s; s.simulate(s.Scenario(links=[s.Link(['a', 'b'])])); "
        "print({'trio', 'mininet', 'pyroute2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
