from symbiod.pipes.relay import Relay

class Lanes(Relay):
    def __init__(self, seeds: dict[int, int]) -> None: ...
    def set(
        self, interface: int, delay_ns: int, jitter_ns: int, loss: float, mirrored: float
    ) -> None: ...
