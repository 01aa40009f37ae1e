"""TCP with Linux's behaviour, counted in segments.

`source` opens connections. A `sender` keeps a `scoreboard` (SACK, RACK) and `estimates` (RTT,
delivery rate), and asks a congestion control from `controls` for its window.
"""
