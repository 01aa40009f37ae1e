import mmap

class Relay:
    def __init__(
        self,
        ring: mmap.mmap,
        frame_bytes: int,
        receiver: int,
        sender: int,
        stop: int,
        seeds: dict[int, int],
        limit_bytes: int,
    ) -> None: ...
    def set(self, interface: int, delay_ns: int, jitter_ns: int, loss: float) -> None: ...
    def overflows(self, interface: int) -> int: ...
    def run(self) -> None: ...
