"""Pipes: the few directed links that stand for the whole network on the real side.

`downscale` finds them, and `wiring` describes them to an agent. `condition` turns the simulator's
counters into (p, λ, w), and `equations` turns that into a setting for the kernel. `shaper` and the
delay line apply it.
"""
