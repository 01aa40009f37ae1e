"""The delay line as netem's stand-in: each frame goes back out as it came, late or never."""

from libc.stdint cimport int64_t, uint64_t

from symbiod.pipes.relay cimport Held, Relay
from symbiod.sim.chance cimport Chance, Quota, new_quota, picks, uniform
from symbiod.sim.memory cimport allocate_zeroed

cdef enum:
    MOST_UNHURRIED_NS = 5_000_000  # the ring must not fill meanwhile

cdef struct Lane:
    # Another thread sets these four. Each is one word, so it is never read half written.
    int64_t delay_ns
    int64_t jitter_ns
    double loss
    double mirrored_loss
    Quota quota
    int64_t last_release_ns
    Chance chance


cdef class Lanes(Relay):
    cdef Lane** lanes  # by interface
    cdef int lane_count

    def __init__(self, seeds):
        """`seeds` has one for each interface."""
        cdef int interface
        self.lane_count = max(seeds, default=0) + 1
        self.lanes = <Lane**>allocate_zeroed(&self.memory, self.lane_count * sizeof(Lane*))
        for interface, seed in seeds.items():
            self.lanes[interface] = <Lane*>allocate_zeroed(&self.memory, sizeof(Lane))
            self.lanes[interface].chance = <uint64_t>seed
            self.lanes[interface].quota = new_quota(&self.lanes[interface].chance)

    def set(self, int interface, int64_t delay_ns, int64_t jitter_ns, double loss, double mirrored):
        cdef Lane* lane = self.lanes[interface]
        cdef int64_t least_ns = MOST_UNHURRIED_NS
        lane.delay_ns, lane.jitter_ns, lane.loss = delay_ns, jitter_ns, loss
        lane.mirrored_loss = mirrored
        for interface in range(self.lane_count):
            lane = self.lanes[interface]
            if lane != NULL:
                least_ns = min(least_ns, lane.delay_ns - lane.jitter_ns)
        self.unhurried_ns = least_ns

    cdef void admit(self, Held* held) noexcept nogil:
        cdef Lane* lane = self.lanes[held.interface] if held.interface < self.lane_count else NULL
        if lane == NULL or loses(lane):
            self.forget(held)
            return
        cdef int64_t release_ns = held.arrival_ns + lane.delay_ns
        if lane.jitter_ns:
            release_ns += <int64_t>((2 * uniform(&lane.chance) - 1) * lane.jitter_ns)
        lane.last_release_ns = max(release_ns, lane.last_release_ns + 1)
        self.send_at(held, lane.last_release_ns)


cdef inline bint loses(Lane* lane) noexcept nogil:
    if lane.mirrored_loss > 0 and picks(&lane.quota, &lane.chance, lane.mirrored_loss):
        return True
    return lane.loss > 0 and uniform(&lane.chance) < lane.loss
