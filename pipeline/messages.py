"""What stages and commands tell the user."""

import logging
from collections.abc import Iterable

log = logging.getLogger("pipeline")


def warn(subject: str, notes: Iterable[str]) -> None:
    """A warning for each note on a file or a layout."""
    for note in notes:
        log.warning(f"{subject}: {note}")


def counted(counts: dict[str, int]) -> str:
    """Such as "803 no position, 24 partial month"."""
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items()) or "none"
