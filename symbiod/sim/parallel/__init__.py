"""The same simulation on many MPI ranks, after MiniSSF.

`partition` gives each rank some nodes, and its `part` simulates them. Packets for other parts are
packed at the `border`, and `sync` exchanges them in time, by windows and null messages that
`tuning` mixes. `fleet` starts ranks with mpiexec, and has them make calls.
"""
