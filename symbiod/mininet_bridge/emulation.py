"""One machine's hosts and pipes. Make it only inside a sandbox, whose end takes it down."""

import resource
from collections.abc import Sequence

import psutil

from symbiod.mininet_bridge import fabric
from symbiod.mininet_bridge.hosts import start_hosts
from symbiod.pipes.bank import PipeBank
from symbiod.pipes.wiring import Setting, Wiring

_DESCRIPTORS = 8192


class Emulation:
    def __init__(
        self, wiring: Wiring, settings: Sequence[Setting], seed: int, *, allow_netem: bool = True
    ) -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _DESCRIPTORS)), hard))
        fabric.prepare_namespace()
        netem = allow_netem and fabric.has_netem()
        self.delay_stage = "netem" if netem else "delay line"
        self.net = start_hosts(wiring)
        self.fabric = fabric.Fabric(wiring, netem)
        self.pipes = PipeBank(self.fabric.ends, settings, netem, seed)
        self.fabric.route(wiring.routes)  # last, so that no packet ever passes unshaped

    def host_pid(self, host: int) -> int:
        return int(self.net.hosts[host].pid)

    def in_host(self, host: int, argv: Sequence[str]) -> list[str]:
        return ["mnexec", "-a", str(self.host_pid(host)), *argv]

    def host_bytes(self) -> list[tuple[int, int]]:
        """What each host sent and received, which is the reverse at its port."""
        counters = psutil.net_io_counters(pernic=True, nowrap=False)
        ports = (counters.get(fabric.host_port(host)) for host in range(len(self.net.hosts)))
        return [(port.bytes_recv, port.bytes_sent) if port else (0, 0) for port in ports]
