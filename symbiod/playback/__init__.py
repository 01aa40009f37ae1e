"""Measured overlays, and what a flow of messages would have met on them.

After Wagner, "The Playback Network Simulator" (2016). The `prober` writes a `probe_log` on each
node, and `modelling` turns the logs into each link's latency and loss, with the `skew` taken out.
`problems` finds the bad periods, `routing` chooses graphs by them, and `comparison` sends messages
through the compiled `flow` for each scheme.
"""
