"""The packet-level simulator. It is advanced to a time and asked for counters.

`simulator.Simulator` builds it from a model. Below that all is compiled: `engine` takes events from
the `calendar`; `core` has the packet, the timer and the one-event FIFO hop; `port` is the link that
has a queue discipline, loss or a schedule; `udp`, `tcp` and `captured` are the sources, and
`behaviour` has the models of nodes and links. `entities` run on a `stage`, and `parallel` spreads
it all over MPI ranks.
"""
