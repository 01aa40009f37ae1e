"""Logs go through structlog to the standard logger "symbiod", so the application decides where."""

import logging

import structlog

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("symbiod"),
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_event_to=0),
    ],
    wrapper_class=structlog.stdlib.BoundLogger,
)
