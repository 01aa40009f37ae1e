"""Tells a file's format by its content, whatever it is called."""

import contextlib
import itertools
import re
from collections.abc import Callable
from pathlib import Path

from symbiod.errors import InputError
from symbiod.formats import (
    brite,
    caida,
    capture,
    flow_sizes,
    gml,
    graphml,
    link_list,
    mahimahi,
    measurements,
    miniedit,
    ping,
)
from symbiod.formats.numbers import numeric_rows
from symbiod.formats.opening import decoded, head_of, whole_text
from symbiod.formats.table import MOST_TITLE_LINES
from symbiod.scenario.contents import Capture, Read

_OTHERS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    b"\x1f\x8b": "packed twice; unpack it first",
    b"BZh9": "packed twice; unpack it first",
}
_KNOWN = (
    "GML, GraphML, BRITE, MiniEdit, AS relationships, a CSV with the columns from and to, a "
    "Mahimahi trace, pcap, pcapng, a table of flow sizes, or ping's output"
)


def read(path: Path) -> Read:
    """Raises InputError."""
    head = head_of(path)
    if kind := capture.kind_of(head):
        with contextlib.closing(capture.Packets(path).batches()) as batches:
            next(batches, None)
        return Read(kind, Capture(path))
    for magic, what in _OTHERS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {what}")
    text = decoded(head)
    lines = text.split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    if header := measurements.header_of(lines):
        return measurements.read(header, path)
    reader = _reader(text, lines)
    text = whole_text(path)  # first, since its size may be the better reason to refuse it
    if reader is None:
        reader = caida.read if caida.ROW.search(text) else None  # its comments can be long
    if reader is None:
        problem = f"is none of the formats that symbiod reads: {_KNOWN}"
        raise InputError(f"{path}: {problem if text.strip() else 'is empty'}")
    return reader(text, path)


def _reader(head: str, lines: list[str]) -> Callable[[str, Path], Read] | None:
    if re.match(r"\s*<[?!\w]", head):
        return graphml.read
    if re.match(r'\s*\{\s*["}]|\s*\[\s*[\[{"]', head):
        return miniedit.read
    if gml.START.search(head):
        return gml.read
    if brite.START.search(head):
        return brite.read
    if ping.is_ping(head):
        return ping.read
    if caida.ROW.search(head) and not link_list.header_of(lines):
        return caida.read
    if link_list.header_of(lines):
        return link_list.read
    widths = [len(cells) for _, cells in itertools.islice(numeric_rows(head), 3)]
    if widths:
        return mahimahi.read if max(widths) == 1 else flow_sizes.read
    return None
