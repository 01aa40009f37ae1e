"""The daemon, its agents, and what passes between them.

`service` (for `serve`) and `local` (for `run`) each hold a `daemon`, whose `lobby` gathers agents
for a `session`. The session keeps the clock, a simulated side, the agents' `seats` and an
`observer`, which feeds the verdict, the recording and the viewers. `front_door` and `control` let
people in, and `client` is their end.
"""
