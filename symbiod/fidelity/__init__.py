"""Whether a run can be trusted.

On an agent, the `monitor` times packets that its `taps` sample, and `pressure` watches the machine.
On the daemon, the `verdict` judges their `evidence`: the `delays`, the `volumes` of real and twin
traffic, and the clock's lag. `all_real` and `measures` are the two halves of `symbiod verify`.
"""
