import numpy as np
from numpy.typing import NDArray

from symbiod.sim.engine import Engine

class Source:
    def __init__(self, engine: Engine, seed: int, twin: bool) -> None: ...
    def follow(self, out: tuple[int, ...], back: tuple[int, ...]) -> None: ...

def flow_counters(sources: list[Source]) -> NDArray[np.void]: ...
