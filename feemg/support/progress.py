"""Notes and progress go to the `feemg` logger; the command line turns them into bars or lines."""

import logging
from collections.abc import Iterable, Iterator

log = logging.getLogger("feemg")


def track[T](items: Iterable[T], label: str, total: int) -> Iterator[T]:
    """Yield `items`, and log how many have been dealt with."""
    log.info("%s: 0 of %d", label, total, extra={"progress": (label, 0, total)})
    for done, item in enumerate(items, 1):
        yield item
        log.info("%s: %d of %d", label, done, total, extra={"progress": (label, done, total)})
