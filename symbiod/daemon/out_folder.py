"""The folder of `--out`."""

import itertools
import tempfile
from pathlib import Path

from msgspec.structs import replace

from symbiod.errors import InputError
from symbiod.results import Summary

SUMMARY_FILE = "summary.json"


def prepare(folder: Path) -> None:
    """An earlier run's files move to previous-1, previous-2 and so on, so nothing is lost."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        patterns = (SUMMARY_FILE, "[0-9]*-*.stdout", "[0-9]*-*.stderr")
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


def save(summary: Summary, folder: Path) -> Summary:
    """If it cannot be written, the summary says so, and the caller still has it."""
    try:
        (folder / SUMMARY_FILE).write_text(summary.to_json() + "\n", encoding="utf-8")
    except OSError as error:
        problem = f"{folder / SUMMARY_FILE}: cannot write it: {error.strerror}"
        return replace(summary, ok=False, error=summary.error or problem)
    return summary
