"""The simulator's half of the packet coupling: each real packet crosses the simulated queues.

The agent's questions drive the clock, so the two need not agree on the time.
"""

from libc.errno cimport EINTR, errno
from libc.stdint cimport int64_t

from symbiod.pipes.tickets cimport (
    DROPPED, MOST_HOSTS, Answer, Mailbox, Question, add_record, fetch, next_record, post
)
from symbiod.sim.calendar cimport add_event
from symbiod.sim.chance cimport Chance, uniform
from symbiod.sim.core cimport (
    ECN_CAPABLE, FRAME_BYTES, MARKED, REAL, TWIN, Endpoint, Link, Packet, World, discard, new_packet
)
from symbiod.sim.engine cimport Engine

cdef enum:
    DOORS = 1024  # a fair queue tells flows apart by the endpoint that they go to
    STEP_EVENTS = 20_000
    MOST_DITHER_NS = 1_000_000

cdef struct Door:
    Endpoint endpoint
    Mailbox* answers
    int connection

cdef struct Leg:
    Link** route
    int next_host
    int64_t last_arrival_ns, last_entry_ns
    double offset_ns


cdef class Answering:
    cdef Engine engine
    cdef int connection
    cdef Mailbox questions, answers
    cdef Door doors[DOORS]
    cdef Leg legs[MOST_HOSTS][MOST_HOSTS]
    cdef Chance chance
    cdef public bint stopping

    def __cinit__(self, Engine engine, int connection, Chance seed):
        cdef int door
        self.engine, self.connection, self.chance = engine, connection, seed
        engine.kept.append(self)
        for door in range(DOORS):
            self.doors[door] = Door(
                Endpoint(on_fate, 0x40000000 | door << 2), &self.answers, connection
            )

    def set_leg(self, int host, int target, tuple links, int next_host):
        """What leaves `host` for `target` crosses these links, to the next real host."""
        self.legs[host][target] = Leg(self.engine.route(links), next_host, 0, 0, 0)

    def serve(self, int64_t until_ns):
        """True when the simulator has come to this time. False once stopped or cut off."""
        cdef bint arrived
        with nogil:
            arrived = self.work(until_ns)
        if self.engine.world.memory.taken_bytes > self.engine.memory_limit_bytes:
            raise MemoryError
        return arrived

    cdef bint work(self, int64_t until_ns) noexcept nogil:
        cdef World* world = &self.engine.world
        cdef Question* question
        cdef ssize_t size
        while not self.stopping and world.memory.taken_bytes <= self.engine.memory_limit_bytes:
            question = <Question*>next_record(&self.questions, sizeof(Question))
            if question == NULL:
                post(&self.answers, self.connection, 0)
                size = fetch(&self.questions, self.connection, 0)
                if size == 0 or (size < 0 and errno != EINTR):
                    return False
            elif not self.engine.run(
                max(min(question.at_ns, until_ns), world.now_ns), STEP_EVENTS, False
            ):
                post(&self.answers, self.connection, 0)
            elif world.now_ns >= until_ns:
                return True
            else:
                if question.bytes:
                    self.inject(world, question)
                self.questions.start += sizeof(Question)
        return False

    cdef void inject(self, World* world, Question* question) noexcept nogil:
        cdef Leg* leg = &self.legs[question.host][question.target]
        cdef Packet* packet = new_packet(world)
        packet.route, packet.target = leg.route, &self.doors[question.flow % DOORS].endpoint
        packet.connection, packet.bytes = packet.target.id, question.bytes
        packet.flags = REAL | TWIN | (ECN_CAPABLE if question.ecn_capable else 0)
        packet.stamp_ns, packet.sequence = 0, <int64_t>leg.next_host << 32 | question.ticket
        if leg.route == NULL:
            packet.bytes = 0
            on_fate(world, packet.target, packet)
            return
        cdef double most_ns = dither_ns(world, leg.route)
        if world.now_ns - leg.last_arrival_ns > most_ns / 4:  # a burst stays together
            leg.offset_ns = uniform(&self.chance) * most_ns
        leg.last_arrival_ns = world.now_ns
        leg.last_entry_ns = max(leg.last_entry_ns + 1, world.now_ns + <int64_t>leg.offset_ns)
        add_event(&world.calendar, &world.memory, leg.last_entry_ns, 0, packet)


cdef double dither_ns(World* world, Link** route) noexcept nogil:
    """Up to a frame's time at a long queue, and none on an idle path.

    Simulated hosts answer after a varying time. A real flow that did not would lock into phase with
    a full queue, and escape most of its drops.
    """
    cdef double most_ns = 0
    while route[0] != NULL:
        most_ns = max(
            most_ns,
            min(FRAME_BYTES * route[0].ns_per_byte, (route[0].free_ns - world.now_ns) / 8.0),
        )
        route += 1
    return min(most_ns, MOST_DITHER_NS)


cdef void on_fate(World* world, Endpoint* endpoint, Packet* packet) noexcept nogil:
    cdef Door* door = <Door*>endpoint
    cdef Answer* answer = <Answer*>add_record(door.answers, sizeof(Answer))
    if answer == NULL:
        post(door.answers, door.connection, 0)
        answer = <Answer*>add_record(door.answers, sizeof(Answer))
    if answer != NULL:
        answer[0] = Answer(
            world.now_ns + packet.stamp_ns if packet.bytes else <int64_t>DROPPED,
            packet.sequence & 0xFFFFFFFFU, packet.sequence >> 32, packet.flags & MARKED != 0,
        )
    discard(world, packet)
