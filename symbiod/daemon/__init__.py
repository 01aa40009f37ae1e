"""The closed loop.

A `session` keeps the `simulated` side on the clock and talks to each `agent`, in `messages` over a
`transport`. `local` is `symbiod run`: one session, and one agent on this machine.
"""
