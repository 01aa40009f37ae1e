"""The `symbiod_session` fixture, which pytest finds by itself once symbiod is installed."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

import symbiod

if TYPE_CHECKING:
    from symbiod.api.arguments import PathLike


@pytest.fixture
def symbiod_session(request: pytest.FixtureRequest) -> Iterator[Callable[..., "symbiod.Session"]]:
    """Call it like `symbiod.session`. What it brings up ends with the test.

    A relative path counts from the test's folder if the file is there.
    """
    with contextlib.ExitStack() as sessions:

        def bring_up(scenario: "symbiod.Scenario | PathLike", **options: Any) -> "symbiod.Session":
            if isinstance(scenario, str | Path) and (request.path.parent / scenario).exists():
                scenario = request.path.parent / scenario
            return sessions.enter_context(symbiod.session(scenario, **options))

        yield bring_up
