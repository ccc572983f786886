"""What a function logs in another process reaches the handlers that the caller has set up."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class LoggerSetup(NamedTuple):
    name: str  # empty for the root
    level: int
    propagate: bool
    has_handlers: bool


class LogEntry(NamedTuple):
    """A log record's attributes, for the handlers of one of the caller's loggers."""

    logger: str
    attributes: dict[str, Any]


def logger_setups() -> list[LoggerSetup]:
    """Those of this process's loggers that are not as new."""
    loggers = {"": logging.root, **logging.root.manager.loggerDict}
    setups = (
        LoggerSetup(name, logger.level, logger.propagate, bool(_own_handlers(logger)))
        for name, logger in loggers.items()
        if isinstance(logger, logging.Logger)
    )
    return [setup for setup in setups if setup.level or setup.has_handlers or not setup.propagate]


def mirror_loggers(setups: list[LoggerSetup]) -> None:
    """Set the caller's levels here, and forward from each logger that has handlers there."""
    for setup in setups:
        logger = logging.getLogger(setup.name)
        if not _own_handlers(logger):
            logger.setLevel(setup.level)
            logger.propagate = setup.propagate
            logger.handlers = [_Forwarder(setup.name)] if setup.has_handlers else []


def deliver(entry: LogEntry) -> None:
    record = logging.makeLogRecord(entry.attributes)
    for handler in logging.getLogger(entry.logger).handlers:
        if record.levelno >= handler.level:
            handler.handle(record)


_sinks: dict[int, Callable[[LogEntry], object]] = {}  # by the thread that evaluates


@contextmanager
def forwarding(sink: Callable[[LogEntry], object]) -> Iterator[None]:
    """Within the block, ``sink`` gets what this thread logs."""
    _sinks[threading.get_ident()] = sink
    try:
        yield
    finally:
        del _sinks[threading.get_ident()]


def _own_handlers(logger: logging.Logger) -> list[logging.Handler]:
    return [h for h in logger.handlers if not isinstance(h, logging.NullHandler | _Forwarder)]


class _Forwarder(logging.Handler):
    def __init__(self, logger: str) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        # A module that adds handlers when it is imported has added them here too.
        if _own_handlers(logging.getLogger(self._logger)):
            return
        sinks = _sinks.copy()  # a thread that the function has started borrows another's
        sink = sinks.get(threading.get_ident()) or next(iter(sinks.values()), None)
        try:
            self.format(record)  # which stores the message and the traceback as text
            attributes = {
                key: value if type(value) in (bool, int, float, type(None)) else str(value)
                for key, value in vars(record).items()
            } | {"msg": record.message, "args": None, "exc_info": None}
            if sink is not None:
                sink(LogEntry(self._logger, attributes))
        except Exception:
            self.handleError(record)
