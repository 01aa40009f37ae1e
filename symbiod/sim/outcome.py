"""A simulator's counters, as the records that users get."""

from symbiod.results import FlowResult, LinkResult
from symbiod.scenario.model import Tcp
from symbiod.sim.simulator import Simulator


def flow_results(simulator: Simulator) -> list[FlowResult]:
    nodes = simulator.model.nodes
    table = simulator.flow_counters()
    names = (
        "bytes delivered_packets delay_ns last_delivery_ns retransmissions "
        "transfers transfer_ns finished"
    )
    results = []
    for flow, row in zip(simulator.model.flows, table[names.split()].tolist(), strict=True):
        size, packets, delay_ns, last_ns, retransmissions, transfers, transfer_ns, finished = row
        end_ns = simulator.now_ns
        if finished:  # a fixed size ends with its last byte, and the rest at `stop` or soon after
            sized = flow.pattern.size_bytes == size
            end_ns = last_ns if sized else min(max(last_ns, flow.stop_ns or 0), end_ns)
        results.append(
            FlowResult(
                from_=nodes[flow.source],
                to=nodes[flow.target],
                kind="tcp" if isinstance(flow.pattern, Tcp) else "udp",
                bytes=size,
                goodput_bps=8e9 * size / (end_ns - flow.start_ns) if size else 0.0,
                retransmissions=retransmissions,
                mean_delay_s=delay_ns / packets / 1e9 if packets else None,
                transfers=transfers,
                mean_transfer_s=transfer_ns / transfers / 1e9 if transfers else None,
            )
        )
    return results


def link_results(simulator: Simulator) -> list[LinkResult]:
    nodes = simulator.model.nodes
    table = simulator.link_counters()[["packets", "bytes", "waited_ns", "drops", "losses", "marks"]]
    return [
        LinkResult(
            from_=nodes[link.source],
            to=nodes[link.target],
            packets=packets,
            drops=drops,
            mean_queue_delay_s=waited_ns / max(1, packets + losses) / 1e9,
            bytes=size,
            marks=marks,
        )
        for link, (packets, size, waited_ns, drops, losses, marks) in zip(
            simulator.model.links, table.tolist(), strict=True
        )
    ]
