"""A user's Python, from their code or from a file that their scenario names."""

import os
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any


def run_file(path: Path, **given: object) -> dict[str, Any]:
    """Gives its globals. It may import from its own folder. Raises ValueError."""
    sys.path.insert(0, folder := str(path.absolute().parent))
    try:
        return runpy.run_path(str(path), dict(given), path.stem)
    except (Exception, SystemExit) as error:
        raise ValueError(blame(error, path.name)) from None
    finally:
        sys.path.remove(folder)


def blame(error: BaseException, otherwise: str) -> str:
    """What a user's code raised, and its last line outside symbiod and the libraries."""
    not_theirs = str(Path(__file__).parent.parent), sys.prefix, sys.base_prefix, "<", "symbiod/"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(not_theirs)]
    where = f"{Path(theirs[-1].filename).name}, line {theirs[-1].lineno}" if theirs else otherwise
    return f"{where}: {type(error).__name__}: {error}"


class Plugin:
    """A function, or a class whose instances can be called. Recordings hold only its name."""

    def __init__(
        self, path: Path | None = None, name: str = "", function: Callable[..., Any] | None = None
    ) -> None:
        self.path, self._function = path, function
        self.name = name or getattr(function, "__name__", type(function).__name__)

    def load(self) -> Callable[..., Any]:
        """Raises ValueError."""
        if self._function is None:
            if self.path is None:
                raise ValueError(f"the model {self.name} was part of a program, and is not here")
            self._function = run_file(self.path).get(self.name)
        if not callable(self._function):
            raise ValueError(f"{self.path} has no function or class {self.name}")
        return self._function

    def __bytes__(self) -> bytes:
        return os.fsencode(f"{self.path or ''}:{self.name}")

    @classmethod
    def from_bytes(cls, data: bytes) -> "Plugin":
        path, _, name = os.fsdecode(data).rpartition(":")
        return cls(Path(path) if path else None, name)
