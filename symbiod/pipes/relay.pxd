from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from posix.time cimport clock_gettime, clockid_t, timespec

from symbiod.sim.heap cimport Heap
from symbiod.sim.memory cimport Memory

cdef extern from "<poll.h>" nogil:
    struct pollfd:
        int fd
        short events
        short revents
    enum: POLLIN
    int ppoll(pollfd*, unsigned long, timespec*, void*)

cdef enum:
    SECOND_NS = 1_000_000_000

cdef struct Held:
    int64_t arrival_ns  # on the monotonic clock
    int interface  # that it came by, and then that it leaves by
    int size  # the frame follows


cdef class Relay:
    cdef uint8_t[::1] ring
    cdef size_t frame_bytes, offset
    cdef int sender
    cdef pollfd watched[3]  # the stop, one that is a subclass's own, and the ring
    cdef Memory memory
    cdef Heap heap
    cdef int64_t held_bytes, limit_bytes
    cdef int64_t seen_until_ns  # every frame that came before this has been admitted
    cdef int64_t unhurried_ns  # no frame needs attention sooner than this after its arrival
    cdef readonly int64_t overflows

    # What a subclass overrides.
    cdef void admit(self, Held* held) noexcept nogil
    cdef int64_t attend(self) noexcept nogil

    cdef void send_at(self, Held* held, int64_t at_ns) noexcept nogil
    cdef void forget(self, Held* held) noexcept nogil
    cdef void take_arrivals(self) noexcept nogil
    cdef void send_due(self) noexcept nogil
    cdef void wait(self, int64_t until_ns) noexcept nogil


cdef inline int64_t read_clock(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec * <int64_t>SECOND_NS + now.tv_nsec
