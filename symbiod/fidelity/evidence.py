"""What an agent reports about its own faithfulness."""

from msgspec import Struct


class DelaySample(Struct, frozen=True, array_like=True):
    """One packet across one pipe."""

    pipe: int
    modelled_ns: int
    error_ns: int
    """Measured less modelled."""
    added_ns: int = 0
    """In the packet coupling, the part of the error that it spent waiting for its answer."""


class Pressure(Struct, frozen=True):
    """The machine since the last such report. Shares are of that time."""

    span_ns: int
    busy: float
    """Of the cores that we may use."""
    stolen: float
    """By the hypervisor, from the core that lost most."""
    runnable_per_core: float
    waiting: float
    """For a core, by the process of ours that waited most."""
    strace: float
    """Of a core, by the busiest strace."""
    throttled_hosts: list[int]
    """Those whose own interface has a qdisc that holds or drops packets."""


class Evidence(Struct, frozen=True):
    overflows: int = 0
    """Packets that the delay line could not hold or pass, since the start."""
    delays: list[DelaySample] = []
    pressure: Pressure | None = None
