"""Checks the real hosts, and gives each an address and the names that resolve to it."""

import contextlib
import ipaddress
import re
import unicodedata
from collections.abc import Sequence

from symbiod.scenario import spec
from symbiod.scenario.model import Host
from symbiod.scenario.network import NetworkBuilder
from symbiod.scenario.place import Place, suggestion
from symbiod.scenario.qualities import settings_of
from symbiod.scenario.units import quoted

MAX_HOSTS = 250
SUBNET = ipaddress.IPv4Network("10.0.0.0/24")


def add_hosts(entries: Sequence[spec.Host], network: NetworkBuilder, table: Place) -> list[Host]:
    nodes: dict[str, tuple[Place, int, str | None]] = {}
    for place, entry in table.each(entries, spec.Host):
        name = place["name"].name(entry.name)
        if len(nodes) == MAX_HOSTS:
            place.fail(f"is past the limit of {MAX_HOSTS} hosts")
        if name in nodes:
            place["name"].fail(f"{quoted(name)} is already a host; choose another name")
        agent = None if entry.agent is None else place["agent"].name(entry.agent)
        nodes[name] = place, _node_of(name, entry, network, place), agent

    taken = {name.lower(): name for name in nodes} | {"localhost": ""}
    hosts: list[Host] = []
    for number, (name, (place, node, agent)) in enumerate(nodes.items(), start=1):
        if taken[name.lower()] != name:
            place["name"].fail(
                f"{quoted(name)} resolves like {quoted(taken[name.lower()] or 'localhost')}; "
                "choose another name"
            )
        hosts.append(Host(name, node, str(SUBNET[number]), _aliases(name, number, taken), agent))
    return hosts


def _node_of(name: str, entry: spec.Host, network: NetworkBuilder, place: Place) -> int:
    if entry.attach is None:
        if name not in network.nodes:
            place["name"].fail(
                f'no node {quoted(name)}; add attach = "NODE" for a new host, or name a node: '
                + suggestion(name, network.nodes, "node")
            )
        if settings_of(entry, place) or entry.reverse:
            place.fail("has no access link to set; add `attach`, or set this on a [[link]]")
    else:
        network.node(entry.attach, place["attach"])
        if name in network.nodes:
            place["name"].fail(
                f"{quoted(name)} is already a node; choose another name, or leave out `attach`"
            )
        network.connect(name, place["attach"].name(entry.attach), entry, place)
        network.attached_hosts.add(network.nodes[name])
    return network.nodes[name]


def _aliases(name: str, number: int, taken: dict[str, str]) -> tuple[str, ...]:
    """A hosts file holds no spaces, and resolvers differ over accents, so it has several forms."""
    hyphenated = re.sub(r"[\s#]+", "-", name)
    ascii_only = unicodedata.normalize("NFKD", hyphenated).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^\w.-]+", "-", ascii_only).strip("-.").lower() or "host"
    while taken.setdefault(plain, name) != name:
        plain += f"-{number}"
    forms = [plain, hyphenated]
    with contextlib.suppress(UnicodeError):
        forms.append(hyphenated.encode("idna").decode())
    free = (form for form in forms if taken.setdefault(form.lower(), name) == name)
    return tuple(dict.fromkeys(free))
