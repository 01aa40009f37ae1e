"""The packet-level simulator. It is advanced to a time and asked for counters.

`simulator.Simulator` builds it from a model. Below that all is compiled: `engine` takes events from
the `calendar`; `core` has the packet, the timer and the one-event FIFO hop; `port` is the link that
has a queue discipline, loss or a schedule; `udp` and `tcp` are the sources.
"""
