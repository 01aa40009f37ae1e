"""The delay line's loop: frames come from a ring, wait in a heap, and leave in batches."""

from libc.string cimport memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME

from symbiod.sim.heap cimport heap_push, heap_remove_first, heap_start
from symbiod.sim.memory cimport allocate, release, release_all

cdef extern from "<arpa/inet.h>" nogil:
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
    uint16_t htons(uint16_t)

cdef extern from "<linux/if_packet.h>" nogil:
    struct sockaddr_ll:
        uint16_t sll_protocol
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
    ETH_P_IP = 0x0800
    # Waking costs more than passing a frame on, so frames this close together leave together.
    LEAST_SLEEP_NS = 50_000
    # A core is slow to leave a long sleep, so that one ends early and the rest is spun away.
    LONG_SLEEP_NS = 5_000_000
    SPIN_NS = 300_000


cdef class Relay:
    def connect(self, ring, frame_bytes, receiver, sender, stop, limit_bytes):
        """`run` ends once the descriptor `stop` is readable."""
        self.ring, self.frame_bytes, self.limit_bytes = ring, frame_bytes, limit_bytes
        self.sender = sender
        self.watched[0], self.watched[2] = pollfd(stop, POLLIN, 0), pollfd(receiver, POLLIN, 0)

    def __cinit__(self):
        self.watched[1].fd = -1
        heap_start(&self.heap, &self.memory)

    def __dealloc__(self):
        release_all(&self.memory)

    def run(self):
        cdef int64_t until_ns
        with nogil:
            while not self.watched[0].revents:
                self.take_arrivals()
                until_ns = self.attend()
                self.send_due()
                self.wait(min(until_ns, self.heap.items[0].rank) if self.heap.size else until_ns)

    cdef void admit(self, Held* held) noexcept nogil:
        """Takes a frame over, for `send_at` or `forget`."""
        self.forget(held)

    cdef int64_t attend(self) noexcept nogil:
        """Called once a round. Gives the time by which it wants the next."""
        return self.seen_until_ns + SECOND_NS

    cdef void send_at(self, Held* held, int64_t at_ns) noexcept nogil:
        heap_push(&self.heap, &self.memory, at_ns, 0, held)

    cdef void forget(self, Held* held) noexcept nogil:
        self.held_bytes -= held.size
        release(&self.memory, held, sizeof(Held) + held.size)

    cdef void take_arrivals(self) noexcept nogil:
        cdef int64_t now_ns = read_clock(CLOCK_MONOTONIC), wall_ns = read_clock(CLOCK_REALTIME)
        cdef int64_t age_ns
        cdef tpacket2_hdr* header
        cdef sockaddr_ll* address
        cdef Held* held
        for _ in range(4 * BATCH):
            header = <tpacket2_hdr*>&self.ring[self.offset]
            if not load_status(&header.tp_status, ACQUIRE):
                self.seen_until_ns = now_ns
                return
            # The kernel's stamp takes our own waking out of the delay, but its clock can step.
            age_ns = wall_ns - <int64_t>header.tp_sec * SECOND_NS - header.tp_nsec
            self.seen_until_ns = now_ns - (age_ns if 0 < age_ns < SECOND_NS else 0)
            if self.held_bytes > self.limit_bytes or header.tp_snaplen < header.tp_len:
                self.overflows += 1
            else:
                address = <sockaddr_ll*>(<char*>header + TPACKET_ALIGN(sizeof(tpacket2_hdr)))
                held = <Held*>allocate(&self.memory, sizeof(Held) + header.tp_len)
                held[0] = Held(self.seen_until_ns, address.sll_ifindex, header.tp_len)
                memcpy(held + 1, <char*>header + header.tp_mac, held.size)
                self.held_bytes += held.size
                self.admit(held)
            store_status(&header.tp_status, 0, RELEASE)
            self.offset = (self.offset + self.frame_bytes) % self.ring.shape[0]

    cdef void send_due(self) noexcept nogil:
        cdef int64_t now_ns = read_clock(CLOCK_MONOTONIC)
        cdef Held* batch[BATCH]
        cdef mmsghdr messages[BATCH]
        cdef iovec parts[BATCH]
        cdef sockaddr_ll addresses[BATCH]
        cdef msghdr* message
        cdef int count = 0, done = 0, sent
        while count < BATCH and self.heap.size and self.heap.items[0].rank <= now_ns:
            batch[count] = <Held*>self.heap.items[0].what
            heap_remove_first(&self.heap)
            parts[count] = iovec(batch[count] + 1, batch[count].size)
            memset(&addresses[count], 0, sizeof(sockaddr_ll))
            addresses[count].sll_protocol = htons(ETH_P_IP)
            addresses[count].sll_ifindex = batch[count].interface
            message = <msghdr*>memset(&messages[count], 0, sizeof(mmsghdr))
            message.msg_name, message.msg_namelen = &addresses[count], sizeof(sockaddr_ll)
            message.msg_iov, message.msg_iovlen = &parts[count], 1
            count += 1
        while done < count:
            sent = sendmmsg(self.sender, &messages[done], count - done, MSG_DONTWAIT)
            self.overflows += sent <= 0
            done += max(sent, 1)
        for done in range(count):
            self.forget(batch[done])

    cdef void wait(self, int64_t until_ns) noexcept nogil:
        cdef int64_t now_ns = read_clock(CLOCK_MONOTONIC)
        cdef int64_t left_ns = max(until_ns - now_ns, LEAST_SLEEP_NS) if until_ns > now_ns else 0
        cdef bint arrivals_can_wait = now_ns + left_ns <= self.seen_until_ns + self.unhurried_ns
        cdef bint spins = (
            left_ns > LONG_SLEEP_NS and self.heap.size and self.heap.items[0].rank == until_ns
        )
        left_ns -= spins * SPIN_NS
        cdef timespec timeout = timespec(left_ns // SECOND_NS, left_ns % SECOND_NS)
        if ppoll(self.watched, 2 if arrivals_can_wait else 3, &timeout, NULL) == 0 and spins:
            while read_clock(CLOCK_MONOTONIC) < until_ns:
                pass
