"""A network's shape, whether it was published or generated."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Topology(NamedTuple):
    nodes: Sequence[str]
    cables: Sequence[tuple[str, str, int]]
    """Both ends, and the delay in nanoseconds that holds unless [network] states one."""
    access_cables: Sequence[tuple[str, str]] = ()
    """Each leaf, and its router."""
    demands: Mapping[tuple[str, str], float] | None = None
