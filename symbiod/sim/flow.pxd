from libc.stdint cimport int64_t, uint8_t, uint32_t

from symbiod.sim.chance cimport Chance, Sizes, random_bits
from symbiod.sim.core cimport Link
from symbiod.sim.engine cimport Engine

cdef struct FlowCounters:
    int64_t bytes  # payload that reached the target, each byte once
    int64_t delivered_packets
    int64_t delay_ns  # one way, summed over delivered packets
    int64_t last_delivery_ns
    int64_t sent_packets
    int64_t retransmissions
    int64_t cwnd  # like rtt_ns, of the connection that heard an ACK last
    int64_t rtt_ns
    int64_t transfers  # completed
    int64_t transfer_ns  # summed over them
    int64_t finished

cdef struct Flow:
    # What the connections of one source share.
    Link** out
    Link** back
    FlowCounters counters
    Chance chance
    uint8_t packet_flags


cdef inline uint32_t new_id(Flow* flow) noexcept nogil:
    """Never zero. Its two low bits are free, to tell one owner's timers apart."""
    return (<uint32_t>random_bits(&flow.chance) | 0x40000000U) & 0x7FFFFFFCU


cdef class Source:
    cdef Engine engine
    cdef Flow* flow

    cdef Sizes sizes_from(self, table)
