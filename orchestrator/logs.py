"""Structured logs.

They go through the standard `orchestrator` logger, so that a host application can configure them.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog

_logger = logging.getLogger("orchestrator")

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    _logger,
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ],
)


class _QuietFileHandler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failed write, because the store already reports a full disk once."""


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append the log to a file as JSON lines while the context is open."""
    handler, level = _QuietFileHandler(path, encoding="utf-8"), _logger.level
    _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        _logger.removeHandler(handler)
        _logger.setLevel(level)
        with suppress(OSError):
            handler.close()
