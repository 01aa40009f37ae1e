# What a TCP packet carries beyond the common fields.
#
# Data: `sequence` is the segment's number, `stamp_ns` its send time.
# ACK: `sequence` is the next segment expected, `stamp_ns` the echoed send time (RFC 7323), and
# `blocks` are SACK ranges counted from `sequence`. If the last block is unused, it holds the
# one-way delay in microseconds, which a real sender works out from the timestamps.

cdef enum:
    SYN = 8
    FIN = 16  # on data: the last segment
    DUPLICATE = 16  # on an ACK: caused by a segment that had arrived before (RFC 2883)
    WINDOW_REDUCED = 32
    ECN_ECHO = 64  # on an ACK
    PUSH = 64  # on data: it ends a batch, and is acknowledged at once

cdef enum:
    HEADER_BYTES = 66  # Ethernet, IPv4, and TCP with timestamps
    SYN_BYTES = 74
