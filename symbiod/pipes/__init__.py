"""Pipes: the few real queues that stand for the simulated network.

On the daemon, `downscale` finds the pipes and a `gauge` reads their (p, λ, w) off the simulator. On
an agent, `steering` turns that into a setting by the `equations`, and a `bank` applies it: the rate
by a kernel shaper, delay and loss by netem or by our `delay_line`.
"""
