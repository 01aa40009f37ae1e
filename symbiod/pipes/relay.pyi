import mmap

class Relay:
    overflows: int
    def connect(
        self,
        ring: mmap.mmap,
        frame_bytes: int,
        receiver: int,
        sender: int,
        stop: int,
        limit_bytes: int,
    ) -> None: ...
    def run(self) -> None: ...
