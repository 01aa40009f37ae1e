"""One machine's hosts and pipes. Make it only inside a sandbox, whose end takes it down."""

import resource
import socket
from collections.abc import Sequence

import psutil

from symbiod.mininet_bridge import fabric
from symbiod.mininet_bridge.hosts import start_hosts
from symbiod.mininet_bridge.tools import ip_batch
from symbiod.pipes.bank import PipeBank
from symbiod.pipes.wiring import Setting, Wiring

_DESCRIPTORS = 8192


class Emulation:
    def __init__(self, wiring: Wiring) -> None:
        """The hosts reach nothing until pipes are laid, so no packet ever passes unshaped."""
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
        fabric.prepare_namespace()
        self._wiring = wiring
        self.net = start_hosts(wiring)
        self.host_pids = [int(host.pid) for host in self.net.hosts]

    def lay_pipes(
        self, settings: Sequence[Setting], seed: int, *, allow_netem: bool = True
    ) -> tuple[fabric.Fabric, PipeBank]:
        netem = allow_netem and fabric.has_netem()
        junctions = fabric.Fabric(self._wiring, netem)
        pipes = PipeBank(junctions.ends, settings, netem, seed)
        junctions.route(self._wiring.routes)
        return junctions, pipes

    def strand_frames_at_ports(self) -> list[int]:
        """In place of pipes: the delay line gets every frame. Gives the ports' indices."""
        ports = [fabric.host_port(host) for host in range(len(self.host_pids))]
        ip_batch(f"link set {port} address {fabric.STRANGER_MAC}" for port in ports)
        return [socket.if_nametoindex(port) for port in ports]

    def in_host(self, host: int, argv: Sequence[str]) -> list[str]:
        return ["mnexec", "-a", str(self.host_pids[host]), *argv]

    def host_bytes(self) -> list[tuple[int, int]]:
        """What each host sent and received, which is the reverse at its port."""
        counters = psutil.net_io_counters(pernic=True, nowrap=False)
        ports = (counters.get(fabric.host_port(host)) for host in range(len(self.net.hosts)))
        return [(port.bytes_recv, port.bytes_sent) if port else (0, 0) for port in ports]
