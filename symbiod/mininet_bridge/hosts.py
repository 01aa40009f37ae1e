"""Mininet hosts: their one interface, their kernel settings, and the names they know."""

import ctypes
import fcntl
import socket
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mininet.net import Mininet
from mininet.node import Node

from symbiod.mininet_bridge.fabric import host_port
from symbiod.mininet_bridge.tools import (
    forwarding_sysctls,
    ip_batch,
    run_tool,
    set_sysctls,
    sysctl_path,
)
from symbiod.netns import HOST_INTERFACE, inside_network_of
from symbiod.pipes.wiring import Wiring
from symbiod.scenario.model import Host

_SIOCETHTOOL = 0x8946
_OFFLOADS = {"tx": 0x17, "tso": 0x1F, "gso": 0x24, "gro": 0x2C}


def start_hosts(wiring: Wiring) -> Mininet:
    """Each host is joined to its port in the calling namespace."""
    _cover_name_files(wiring.hosts)
    Mininet.inited = True  # or it would raise sysctls across the whole machine
    net = Mininet(controller=None, build=False)
    fabric = Node("fabric", inNamespace=False)
    for index in range(len(wiring.hosts)):
        node = net.addHost(f"h{index}", ip=None)
        mac = f"02:00:00:00:00:{index + 1:02x}"
        names = {"intfName1": HOST_INTERFACE, "intfName2": host_port(index)}
        net.addLink(node, fabric, addr1=mac, addr2=mac, **names)
        with inside_network_of(node.pid):
            _configure(index, wiring)
    return net


def _configure(index: int, wiring: Wiring) -> None:
    sysctls: dict[str, object] = {f"ipv6.conf.{HOST_INTERFACE}.disable_ipv6": 1}
    # These would shrink along with the host's own table of sockets.
    sysctls |= {"ipv4.tcp_max_tw_buckets": 65536, "ipv4.tcp_max_syn_backlog": 2048}
    for name in ("ipv4.tcp_rmem", "ipv4.tcp_wmem"):
        least, usual, most = map(int, sysctl_path(name).read_text().split())
        sysctls[name] = f"{least} {usual} {max(most, wiring.socket_buffer_bytes)}"
    if len(wiring.pipes) > 20:  # each pipe may take up to four off the TTL
        sysctls["ipv4.ip_default_ttl"] = 255
    set_sysctls(forwarding_sysctls(HOST_INTERFACE) | sysctls)
    _turn_offloads_off()
    ip_batch(
        [
            "link set lo up",
            f"link set {HOST_INTERFACE} arp off",
            f"address add {wiring.hosts[index].address}/24 dev {HOST_INTERFACE}",
            *(f"rule add iif lo to {address} unreachable" for address in _strangers(index, wiring)),
        ]
    )


def _strangers(index: int, wiring: Wiring) -> list[str]:
    """Hosts that the scenario's `pairs` leave out. Sending to one fails at once."""
    known = {index} | {route.target for route in wiring.routes if route.source == index}
    return [host.address for other, host in enumerate(wiring.hosts) if other not in known]


def _turn_offloads_off() -> None:
    """So that frames are whole, checksummed and at most 1,514 bytes."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for command in _OFFLOADS.values():
            value = ctypes.create_string_buffer(struct.pack("II", command, 0))
            request = struct.pack("16sP16x", HOST_INTERFACE.encode(), ctypes.addressof(value))
            fcntl.ioctl(handle, _SIOCETHTOOL, request)


def _cover_name_files(hosts: Sequence[Host]) -> None:
    """Only inside the sandbox's mount namespace, which the hosts then copy."""
    lines = ["127.0.0.1 localhost", "::1 localhost"]
    lines += [" ".join((host.address, *host.aliases)) for host in hosts]
    if not any(socket.gethostname().lower() in host.aliases for host in hosts):
        lines.append(f"127.0.1.1 {socket.gethostname()}")
    for path, text in (("/etc/hosts", "\n".join(lines)), ("/etc/resolv.conf", "")):
        if Path(path).exists():
            with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
                print(text, file=file, flush=True)
                Path(file.name).chmod(0o644)
                run_tool("mount", "--no-mtab", "--bind", file.name, path)
