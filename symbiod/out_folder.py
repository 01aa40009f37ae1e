"""The folder of `--out`."""

import itertools
import tempfile
from pathlib import Path

from symbiod.errors import InputError, RunError
from symbiod.results import Record

RUN_FILES = ("summary.json", "[0-9]*-*.stdout", "[0-9]*-*.stderr")
SIMULATION_FILES = ("simulation.json", "flows.csv", "links.csv")


def prepare(folder: Path, patterns: tuple[str, ...]) -> None:
    """Earlier files of these names move to previous-1, previous-2 and so on: nothing is lost."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if earlier := [path for pattern in patterns for path in folder.glob(pattern)]:
            names = (folder / f"previous-{number}" for number in itertools.count(1))
            shelf = next(name for name in names if not name.exists())
            shelf.mkdir()
            for path in earlier:
                path.rename(shelf / path.name)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot keep results there: {error.strerror}; choose another folder"
        ) from None


def save(result: Record, path: Path) -> None:
    try:
        path.write_text(result.to_json() + "\n", encoding="utf-8")
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
