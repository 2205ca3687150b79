"""Warnings for the user. Each is logged when it arises, and kept for the result of the run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("gridgossip")

_kept: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(sentence: str) -> None:
    """Tell the user of something that was ignored, guessed or may mislead. One run says each only once."""
    if (kept := _kept.get()) is not None:
        if sentence in kept:
            return
        kept.append(sentence)
    logger.warning(sentence)


@contextmanager
def kept_in(warnings: list[str]) -> Iterator[list[str]]:
    """Add every warning from within the block to this list."""
    token = _kept.set(warnings)
    try:
        yield warnings
    finally:
        _kept.reset(token)


@contextmanager
def said_once() -> Iterator[None]:
    """Log each message only the first time, as every run of a study would repeat it."""
    seen: set[int] = set()

    def is_new(record: logging.LogRecord) -> bool:
        known = len(seen)
        seen.add(hash(record.getMessage()))
        return len(seen) > known

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Put the warnings in a list, and log nothing."""
    warnings: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.getMessage() not in warnings:
            warnings.append(record.getMessage())
        return False

    logger.addFilter(keep)
    try:
        yield warnings
    finally:
        logger.removeFilter(keep)
