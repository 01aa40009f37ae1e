from libc.stdint cimport int64_t

from symbiod.sim.core cimport World
from symbiod.sim.flow cimport Flow
from symbiod.sim.tcp.connection cimport Options, Sender


cdef Sender* new_connection(World* world, Flow* flow, Options* options) noexcept nogil
cdef void connect(World* world, Sender* sender) noexcept nogil
cdef void establish(World* world, Sender* sender, int64_t rtt_ns) noexcept nogil
cdef void write(World* world, Sender* sender, int64_t size_bytes) noexcept nogil
cdef void close(World* world, Sender* sender) noexcept nogil
