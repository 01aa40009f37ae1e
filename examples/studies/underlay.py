"""An overloaded underlay, which the monitor catches and locates (after Elbouanani and others).

A server on the machine `one` sends to a client there, and to two on each of two other machines.
Every client has 10 Mbit/s. The machines are the hosts of another session, in which the link out of
`one` is given less and less of the 40 Mbit/s that cross it.
"""

import json
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np

import symbiod
from examples.studies.tools import finish, panels, program
from symbiod import Coupling, Fidelity, Host, Link, Scenario

LOADS = (0.5, 0.8, 1.2, 1.6)
CLIENTS = {"near": "one", "b1": "two", "b2": "two", "c1": "three", "c2": "three"}
SYMBIOD = f"{shlex.quote(sys.executable)} -m symbiod"
INNER = f"""duration = "10s"
coupling = {{demand = "sockets", pairs = {json.dumps([["server", name] for name in CLIENTS])}}}
[[host]]
name = "server"
agent = "one"
""" + "".join(
    f"""[[link]]
between = ["server", "{name}"]
rate = "10Mbps"
delay = "10ms"
buffer = "30pkt"
[[host]]
name = "{name}"
agent = "{agent}"
[[run]]
host = "{name}"
command = {json.dumps(program("receive"))}
[[run]]
host = "server"
command = {json.dumps(program("send", name, "cubic", 9))}
"""
    for name, agent in CLIENTS.items()
)


def run_at(load: float) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "inner.toml").write_text(INNER)
        Path(folder, "token").write_text("only for this study")
        machines = [
            Host(name, attach="switch", delay="1ms", buffer="100pkt")
            for name in ("one", "two", "three")
        ]
        underlay = Scenario(
            links=[Link(["switch", "daemon"], delay="1ms")],
            hosts=[Host("daemon"), *machines],
            coupling=Coupling(demand="sockets"),
            fidelity=Fidelity(monitor=False),
            path=Path(folder, "underlay.toml"),
        )
        with symbiod.session(underlay) as session:
            session.set_link("one", "switch", rate=f"{40 / load}Mbps", one_way=True)
            access = "--insecure --token-file token"
            for host in machines:
                session.exec(
                    host.name,
                    f"{SYMBIOD} agent --connect daemon --name {host.name} {access}",
                    background=True,
                )
            return json.loads(
                session.exec(
                    "daemon", f"{SYMBIOD} serve inner.toml --listen daemon --json {access}"
                ).stdout
            )


def main() -> None:
    rows = []
    for load in LOADS:
        summary = run_at(load)
        near, *far = (host["received_bytes"] for host in summary["hosts"][1:])
        errors_s = [
            p["delay_errors"]["mean_absolute_s"]
            for p in summary["pipes"]
            if p["path"][1] in "b1 b2 c1 c2"
        ]
        said = "; ".join(f"{each['cause']}: {each['detail']}" for each in summary["problems"])
        rows.append(
            (
                round(100 * load),
                round(100 * np.mean(far) / near),
                1e3 * np.mean(errors_s),
                said or "trusted",
            )
        )
    loads, shares, errors_ms, _ = zip(*rows, strict=True)
    share, error = panels(
        "load on the underlay, %",
        "far clients' rate, % of the near one's",
        "the monitor's delay error, ms",
    )
    share.plot(loads, shares, "o-")
    error.plot(loads, errors_ms, "o-", label="pipes between machines")
    finish(
        "underlay", error, ("load, %", "far clients' rate, %", "delay error, ms", "verdict"), *rows
    )


if __name__ == "__main__":
    main()
