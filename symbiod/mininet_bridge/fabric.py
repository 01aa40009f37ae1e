"""The pipes' interfaces and the junctions between them, all in the sandbox's own namespace.

A junction is a routing table that is chosen by the interface that a packet came in by. Nothing
speaks ARP: a frame goes to its sender's own MAC address, which the other end of the veth shares.
"""

import collections
import itertools
import socket
from collections.abc import Sequence

from symbiod.errors import RunError
from symbiod.mininet_bridge.tools import forwarding_sysctls, ip_batch, run_tool, set_sysctls
from symbiod.pipes.wiring import Route, Wiring

_PIPE_MAC, STRANGER_MAC = "02:00:00:00:01:00", "02:00:00:00:01:01"
_FIRST_TABLE = 1000


def host_port(host: int) -> str:
    return f"host{host}"


def mouth(pipe: int) -> str:
    return f"pipe{pipe}"


def bend(pipe: int) -> str:
    return f"bend{pipe}"


def prepare_namespace() -> None:
    """Before any interface is made, so that each inherits this."""
    set_sysctls(forwarding_sysctls("default") | {"ipv6.conf.default.disable_ipv6": 1})
    # Listing a host's sockets walks its whole table, which takes 3 ms if that is the machine's.
    set_sysctls({"ipv4.tcp_child_ehash_entries": 4096})


def has_netem() -> bool:
    ip_batch(["link add probe type veth peer name other"])
    try:
        run_tool("tc", "qdisc", "add", "dev", "probe", "root", "netem")
    except RunError:
        return False
    finally:
        ip_batch(["link delete probe"])
    return True


class Fabric:
    def __init__(self, wiring: Wiring, netem: bool) -> None:
        """The hosts' ports must exist. No packet finds a way until `route` is called."""
        self._wiring = wiring
        self._entries: dict[tuple[str, str], str] = {}
        pipes = range(len(wiring.pipes))
        ports = [host_port(host) for host in range(len(wiring.hosts))]
        bends = [bend(pipe) for pipe in pipes]
        entrances = ports + [mouth(pipe) for pipe in pipes] + (bends if netem else [])
        self._tables = {name: _FIRST_TABLE + index for index, name in enumerate(entrances)}
        lines = [
            f"link add {mouth(pipe)} address {_PIPE_MAC} type veth "
            f"peer name {bend(pipe)} address {_PIPE_MAC if netem else STRANGER_MAC}"
            for pipe in pipes
        ]
        lines += [f"link set {name} arp off up" for name in dict.fromkeys(entrances + bends)]
        lines += [f"rule add priority 1 iif {name} table {n}" for name, n in self._tables.items()]
        if netem:
            lines += [f"route add default dev {name} table {self._tables[name]}" for name in bends]
        ip_batch(lines)
        self.ends = [
            (socket.if_nametoindex(mouth(pipe)), socket.if_nametoindex(bend(pipe)))
            for pipe in pipes
        ]

    def route(self, routes: Sequence[Route]) -> None:
        """Changes only what differs. Entries that fall out of use stay, for packets under way."""
        exits: dict[str, dict[str, str]] = collections.defaultdict(dict)
        for route in routes:
            target = self._wiring.hosts[route.target].address
            for entrance, way_out in itertools.pairwise(self._interfaces_along(route)):
                exits[entrance][target] = way_out
        lines = []
        for entrance, by_target in exits.items():
            if (entrance, "default") not in self._entries:
                usual = collections.Counter(by_target.values()).most_common(1)[0][0]
                lines += self._entry(entrance, "default", usual)
            for target, way_out in by_target.items():
                usual = self._entries[entrance, "default"]
                if self._entries.get((entrance, target), usual) != way_out:
                    lines += self._entry(entrance, target, way_out)
        if lines:
            ip_batch(lines)

    def _entry(self, entrance: str, target: str, way_out: str) -> list[str]:
        self._entries[entrance, target] = way_out
        return [f"route replace {target} dev {way_out} table {self._tables[entrance]}"]

    def _interfaces_along(self, route: Route) -> list[str]:
        """A packet comes back in by the interface that it left by, from a pipe or a real router."""
        names = [host_port(route.source)]
        for pipe in route.pipes:
            names.append(mouth(pipe))
            if (host := self._wiring.pipes[pipe].to_host) is not None:
                names.append(host_port(host))
        return names
