"""Turns a pipe's simulated condition into the setting of the real pipe."""

import json
import os

from symbiod.pipes.equations import tracking_rate
from symbiod.pipes.wiring import Condition, Reading, Setting

K = json.loads(os.environ.get("TUNE", "{}"))


class Steering:
    """For one pipe."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._rate_bps = 0.0

    def setting(self, condition: Condition, reading: Reading) -> Setting:
        link = condition.unloaded
        if not link.rate_bps:
            return link
        real_wait_s = 8 * reading.backlog_bytes / (self._rate_bps or link.rate_bps)
        sending_s = 8 * condition.packet_bytes / condition.bottleneck_bps
        horizon_s = max(self._interval_s, K.get("h", 2) * condition.wait_s)
        packets_per_s = tracking_rate(
            condition.arrivals_per_s, condition.wait_s, real_wait_s + sending_s, horizon_s
        )
        floor_bps = max(
            condition.bottleneck_bps - condition.other_bps, link.rate_bps * K.get("f", 0.25)
        )
        self._rate_bps = min(
            max(8 * condition.packet_bytes * packets_per_s, floor_bps), link.rate_bps
        )
        added_s = condition.shared * max(0, condition.wait_s - sending_s - real_wait_s)
        return Setting(
            self._rate_bps,
            condition.buffer,
            link.delay_ns + round(1e9 * (added_s + condition.wait_elsewhere_s)),
            link.loss + condition.loss * (1 - link.loss),
            link.jitter_ns,
        )
