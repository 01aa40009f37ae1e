"""An accuracy case's programs, played by simulated flows."""

from collections.abc import Iterator

from benchmarks.cases import MEASURED_S, TRANSFER_BYTES, TRANSFERS, WARM_UP_S, Case
from symbiod import Traffic
from symbiod.scenario.model import Flow, Tcp
from symbiod.scenario.resolve import resolve
from symbiod.sim.flow import Source, flow_counters
from symbiod.sim.simulator import Simulator

STEP_NS = 10**7


def stand_ins(case: Case) -> list[Traffic]:
    """A ping is two thin streams, one each way. The work follows them."""
    ping = {"kind": "udp", "rate": "3920bps", "packet": "98B", "start": f"{WARM_UP_S}s"}
    traffic = [Traffic(from_="a", to="b", **ping), Traffic(from_="b", to="a", **ping)]
    work = {"from_": "a", "to": "b", "start": "0.3s"}
    if case.work == "udp":
        traffic.append(Traffic(kind="udp", rate=f"{case.amount * 1514 / 1472}Mbps", **work))
    elif case.work not in ("ping", "transfers"):
        traffic.append(Traffic(congestion=case.work, flows=case.amount, **work))
    return traffic


def play(
    case: Case, simulator: Simulator, sources: list[Source], values: dict[str, float]
) -> Iterator[None]:
    """Advances in short steps, and yields after each. Transfers join `sources` as they begin."""
    model = simulator.model
    ends = model.nodes.index("a"), model.nodes.index("b")
    warm_ns = WARM_UP_S * 10**9 * (case.work != "udp")
    warm_bytes, transfers = 0, 0
    while case.work == "transfers" or simulator.now_ns < (WARM_UP_S + MEASURED_S) * 10**9:
        simulator.advance(simulator.now_ns + STEP_NS)
        if simulator.now_ns == warm_ns:
            warm_bytes = flow_counters(sources[2:])["bytes"].sum()
        is_due = case.work == "transfers" and simulator.now_ns >= warm_ns
        if is_due and (not transfers or flow_counters(sources[-1:])["finished"][0]):
            if transfers == TRANSFERS:
                break
            transfers += 1
            pattern = Tcp("cubic", TRANSFER_BYTES)
            sources.append(
                simulator.start(Flow(f"{transfers}", *ends, simulator.now_ns, None, pattern))
            )
        yield
    counters = flow_counters(sources)
    span_s = (simulator.now_ns - warm_ns) / 1e9
    values["rtt_s"] = float(
        (counters["delay_ns"][:2] / counters["delivered_packets"][:2]).sum() / 1e9
    )
    values["goodput_bps"] = float(8 * (counters["bytes"][2:].sum() - warm_bytes) / span_s)
    values["completion_s"] = span_s - transfers * STEP_NS / 2e9


def simulated_alone(case: Case, seed: int) -> dict[str, float]:
    model = resolve(case.network(seed=seed, traffic=[*case.traffic, *stand_ins(case)]))
    simulator = Simulator(model)
    others = len(resolve(case.network()).flows)
    values: dict[str, float] = {}
    for _ in play(case, simulator, simulator.sources[others:], values):
        pass
    return values
