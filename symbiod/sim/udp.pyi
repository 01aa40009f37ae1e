import numpy as np
from numpy.typing import NDArray

from symbiod.scenario.model import Udp
from symbiod.sim.flow import Source

class UdpSource(Source):
    def start(
        self, pattern: Udp, sizes: NDArray[np.float64] | None, start_ns: int, stop_ns: int
    ) -> None: ...
    def spread(self, payload_bytes: int, frames: int, span_ns: int) -> None: ...
