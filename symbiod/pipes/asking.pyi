from collections.abc import Sequence

from symbiod.pipes.relay import Relay

class Asking(Relay):
    sample_below: int
    def __init__(
        self, ports: Sequence[int], connection: int, period_ns: int, multiplier: int
    ) -> None: ...
    def start(self) -> None: ...
    def take_samples(self) -> list[dict[str, int]]: ...
