from libc.stdint cimport int64_t

from symbiod.sim.core cimport Link, World


cdef class Engine:
    cdef World world
    cdef Link* links
    cdef readonly int link_count
    cdef int64_t memory_limit_bytes
    cdef dict routes
    cdef list kept  # objects that the structs point to

    cdef Link** route(self, tuple links) except NULL
    cdef bint run(self, int64_t until_ns, int64_t events, bint while_unfinished) noexcept nogil
