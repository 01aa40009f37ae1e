"""What became of each command, and what it printed."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from symbiod.daemon.messages import Ended, Output
from symbiod.errors import RunError
from symbiod.results import CommandResult
from symbiod.scenario.model import Command, Model

TAIL_BYTES = 64 << 10
STREAMS = ("stdout", "stderr")


@dataclass
class _Entry:
    command: Command
    files: dict[str, Path]
    tails: dict[str, bytes] = field(default_factory=lambda: dict.fromkeys(STREAMS, b""))
    started_ns: int | None = None
    end: Ended | None = None

    @property
    def outcome(self) -> Literal["done", "failed", "stopped", "not started"]:
        if self.started_ns is None:
            return "not started"
        if self.end is None or self.end.stopped:
            return "stopped"
        return "failed" if self.end.status else "done"


class CommandLog:
    def __init__(self, model: Model, folder: Path | None) -> None:
        self._hosts = model.hosts
        self._entries = []
        for index, command in enumerate(model.commands):
            program = re.sub(
                r"[^\w-]+", "-", command.line.split()[0].rpartition("/")[2], flags=re.A
            )
            stem = f"{index}-{model.hosts[command.host].aliases[0][:60]}-{program[:30]}"
            files = {name: folder / f"{stem}.{name}" for name in STREAMS} if folder else {}
            self._entries.append(_Entry(command, files))

    def started(self, index: int, at_ns: int) -> None:
        self._entries[index].started_ns = at_ns
        for path in self._entries[index].files.values():
            _append(path, b"")

    def printed(self, output: Output) -> None:
        entry = self._entries[output.command]
        entry.tails[output.stream] = (entry.tails[output.stream] + output.data)[-TAIL_BYTES:]
        if entry.files:
            _append(entry.files[output.stream], output.data)

    def ended(self, end: Ended) -> None:
        self._entries[end.command].end = end

    @property
    def foreground_is_over(self) -> bool:
        return all(entry.end or entry.command.background for entry in self._entries)

    @property
    def any_failed(self) -> bool:
        return any(e.outcome == "failed" and not e.command.background for e in self._entries)

    def results(self) -> list[CommandResult]:
        return [
            CommandResult(
                host=self._hosts[entry.command.host].name,
                command=entry.command.line,
                background=entry.command.background,
                outcome=entry.outcome,
                exit_status=entry.end.status if entry.end else None,
                started_s=None if entry.started_ns is None else entry.started_ns / 1e9,
                ended_s=entry.end.at_ns / 1e9 if entry.end else None,
                stdout=entry.tails["stdout"].decode(errors="replace"),
                stderr=entry.tails["stderr"].decode(errors="replace"),
                files=[path.name for path in entry.files.values() if entry.started_ns is not None],
            )
            for entry in self._entries
        ]


def _append(path: Path, data: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(data)
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
