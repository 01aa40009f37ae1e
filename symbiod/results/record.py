"""The base of every result."""

import msgspec
from msgspec import Struct


class Record(Struct, frozen=True):
    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self)).decode()
