from libc.stdint cimport int64_t, uint32_t

from symbiod.sim.core cimport Endpoint, Timer, World
from symbiod.sim.flow cimport Flow

cdef struct Run:
    # Segments that arrived beyond a hole.
    int64_t start
    int64_t end

cdef struct Receiver:
    Endpoint endpoint
    Endpoint* sender
    Flow* flow
    int64_t expected
    int64_t echo_ns
    int64_t last_data_ns
    int64_t last_ack_ns
    uint32_t one_way_us
    int unacknowledged
    int quick_acks
    int run_count
    int jitter_ns
    bint echoing
    bint exact_echo
    Timer delayed_ack
    Run* runs  # in order
    int run_room
    int64_t recent[3]  # a segment of each run that grew last
    int64_t last_segment
    int64_t opened_ns


cdef void start_receiver(
    World* world, Receiver* receiver, Flow* flow, Endpoint* sender, bint exact_echo, int jitter_ns
) noexcept nogil
cdef void end_receiver(World* world, Receiver* receiver) noexcept nogil
