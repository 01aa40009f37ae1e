"""The delay line's loop: frames come from a ring, wait in a heap, and leave in batches."""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, clockid_t, timespec

from symbiod.sim.chance cimport Chance, uniform
from symbiod.sim.heap cimport Heap, heap_push, heap_remove_first, heap_start
from symbiod.sim.memory cimport Memory, allocate, allocate_zeroed, release, release_all

cdef extern from "<poll.h>" nogil:
    struct pollfd:
        int fd
        short events
        short revents
    enum: POLLIN
    int ppoll(pollfd*, unsigned long, timespec*, void*)

cdef extern from "<sys/socket.h>" nogil:
    struct iovec:
        void* iov_base
        size_t iov_len
    struct msghdr:
        void* msg_name
        unsigned msg_namelen
        iovec* msg_iov
        size_t msg_iovlen
    struct mmsghdr:
        msghdr msg_hdr
    enum: MSG_DONTWAIT
    int sendmmsg(int, mmsghdr*, unsigned, int)

cdef extern from "<linux/if_packet.h>" nogil:
    struct sockaddr_ll:
        int sll_ifindex
    struct tpacket2_hdr:
        uint32_t tp_status, tp_len, tp_snaplen, tp_sec, tp_nsec
        uint16_t tp_mac
    size_t TPACKET_ALIGN(size_t)

cdef extern from * nogil:
    enum: ACQUIRE "__ATOMIC_ACQUIRE"
    enum: RELEASE "__ATOMIC_RELEASE"
    uint32_t load_status "__atomic_load_n"(uint32_t*, int)
    void store_status "__atomic_store_n"(uint32_t*, uint32_t, int)

cdef enum:
    BATCH = 64
    SECOND_NS = 1_000_000_000

cdef struct Lane:
    # Another thread sets these three. Each is one word, so it is never read half written.
    int64_t delay_ns
    int64_t jitter_ns
    double loss
    int64_t last_release_ns
    int64_t overflows
    Chance chance
    sockaddr_ll address

cdef struct Held:
    Lane* lane
    size_t size  # the frame follows


cdef class Relay:
    """Sends each frame back out of the interface by which it came, late or never."""

    cdef uint8_t[::1] ring
    cdef size_t frame_bytes, offset
    cdef int sender
    cdef pollfd watched[2]
    cdef Memory memory
    cdef Heap heap
    cdef Lane** lanes  # by interface
    cdef int lane_count
    cdef int64_t held_bytes, limit_bytes
    cdef mmsghdr messages[BATCH]
    cdef iovec parts[BATCH]

    def __cinit__(self, ring, frame_bytes, receiver, sender, stop, seeds, limit_bytes):
        """`seeds` has one for each interface. `run` ends once the descriptor `stop` is readable."""
        self.ring, self.frame_bytes, self.limit_bytes = ring, frame_bytes, limit_bytes
        self.sender = sender
        self.watched[0], self.watched[1] = pollfd(receiver, POLLIN, 0), pollfd(stop, POLLIN, 0)
        heap_start(&self.heap, &self.memory)
        self.lane_count = max(seeds, default=0) + 1
        self.lanes = <Lane**>allocate_zeroed(&self.memory, self.lane_count * sizeof(Lane*))
        cdef int interface
        for interface, seed in seeds.items():
            self.lanes[interface] = <Lane*>allocate_zeroed(&self.memory, sizeof(Lane))
            self.lanes[interface].chance = <uint64_t>seed

    def __dealloc__(self):
        release_all(&self.memory)

    def set(self, int interface, int64_t delay_ns, int64_t jitter_ns, double loss):
        cdef Lane* lane = self.lanes[interface]
        lane.delay_ns, lane.jitter_ns, lane.loss = delay_ns, jitter_ns, loss

    def overflows(self, int interface):
        return self.lanes[interface].overflows

    def run(self):
        with nogil:
            while not self.watched[1].revents:
                self.take_arrivals()
                self.send_due()
                self.wait()

    cdef void take_arrivals(self) noexcept nogil:
        cdef int64_t now_ns = read_clock(CLOCK_MONOTONIC), wall_ns = read_clock(CLOCK_REALTIME)
        cdef int64_t age_ns
        cdef tpacket2_hdr* header
        for _ in range(4 * BATCH):
            header = <tpacket2_hdr*>&self.ring[self.offset]
            if not load_status(&header.tp_status, ACQUIRE):
                return
            # The kernel's stamp takes our own wake-up out of the delay. It is on a clock that steps.
            age_ns = wall_ns - <int64_t>header.tp_sec * SECOND_NS - header.tp_nsec
            self.hold(header, now_ns - (age_ns if 0 < age_ns < SECOND_NS else 0))
            store_status(&header.tp_status, 0, RELEASE)
            self.offset = (self.offset + self.frame_bytes) % self.ring.shape[0]

    cdef void hold(self, tpacket2_hdr* header, int64_t arrival_ns) noexcept nogil:
        cdef sockaddr_ll* address = <sockaddr_ll*>(<char*>header + TPACKET_ALIGN(sizeof(header[0])))
        cdef int interface = address.sll_ifindex
        cdef Lane* lane = self.lanes[interface] if interface < self.lane_count else NULL
        if lane == NULL or (lane.loss > 0 and uniform(&lane.chance) < lane.loss):
            return
        if self.held_bytes > self.limit_bytes or header.tp_snaplen < header.tp_len:
            lane.overflows += 1
            return
        cdef int64_t release_ns = arrival_ns + lane.delay_ns
        if lane.jitter_ns:
            release_ns += <int64_t>((2 * uniform(&lane.chance) - 1) * lane.jitter_ns)
        lane.last_release_ns = max(release_ns, lane.last_release_ns + 1)
        lane.address = address[0]
        cdef Held* held = <Held*>allocate(&self.memory, sizeof(Held) + header.tp_len)
        held[0] = Held(lane, header.tp_len)
        memcpy(held + 1, <char*>header + header.tp_mac, held.size)
        self.held_bytes += held.size
        heap_push(&self.heap, &self.memory, lane.last_release_ns, 0, held)

    cdef void send_due(self) noexcept nogil:
        cdef int64_t now_ns = read_clock(CLOCK_MONOTONIC)
        cdef Held* batch[BATCH]
        cdef int count = 0, done = 0, sent
        while count < BATCH and self.heap.size and self.heap.items[0].rank <= now_ns:
            batch[count] = <Held*>self.heap.items[0].what
            heap_remove_first(&self.heap)
            self.parts[count] = iovec(batch[count] + 1, batch[count].size)
            self.messages[count].msg_hdr.msg_name = &batch[count].lane.address
            self.messages[count].msg_hdr.msg_namelen = sizeof(sockaddr_ll)
            self.messages[count].msg_hdr.msg_iov = &self.parts[count]
            self.messages[count].msg_hdr.msg_iovlen = 1
            count += 1
        while done < count:
            sent = sendmmsg(self.sender, &self.messages[done], count - done, MSG_DONTWAIT)
            if sent <= 0:
                batch[done].lane.overflows += 1
            done += max(sent, 1)
        for done in range(count):
            self.held_bytes -= batch[done].size
            release(&self.memory, batch[done], sizeof(Held) + batch[done].size)

    cdef void wait(self) noexcept nogil:
        cdef int64_t left_ns = SECOND_NS
        if self.heap.size:
            left_ns = max(0, self.heap.items[0].rank - read_clock(CLOCK_MONOTONIC))
        cdef timespec timeout = timespec(left_ns // SECOND_NS, left_ns % SECOND_NS)
        ppoll(self.watched, 2, &timeout, NULL)


cdef inline int64_t read_clock(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec * <int64_t>SECOND_NS + now.tv_nsec
