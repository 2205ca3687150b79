"""Warnings in a study, where every run would repeat them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("gridgossip")


@contextmanager
def said_once() -> Iterator[None]:
    """Log each message only the first time."""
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
