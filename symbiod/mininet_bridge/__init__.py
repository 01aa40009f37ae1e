"""The real side: Mininet hosts, the pipes between them, and the commands that run in them.

All of it lives in a `sandbox` of fresh namespaces. There an `emulation` builds the `hosts`, and the
`fabric` that holds every pipe and junction. `requirements` says what a machine needs for that.
"""
