"""Logs go through structlog to the standard logger "symbiod", so the application decides where.

Each record's message is plain text, and its `fields` attribute has the same as a dictionary.
"""

import logging
from typing import Any

import structlog

_as_text = structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_event_to=0)


def _with_fields(logger: Any, method: str, event: Any) -> tuple[tuple[str], dict[str, Any]]:
    return (_as_text(logger, method, dict(event)),), {"extra": {"fields": event}}


log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("symbiod"),
    processors=[structlog.stdlib.filter_by_level, _with_fields],
    wrapper_class=structlog.stdlib.BoundLogger,
)
