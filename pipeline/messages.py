"""The log that stages and commands speak through, and small pieces of their sentences."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("pipeline")
BRIEF = logging.INFO + 5  # a stage shows the messages below this level only if it is verbose


def announce(sentence: str) -> None:
    """Log what a stage has done, or what it is waiting for. Details go to `log.info`."""
    log.log(BRIEF, sentence)


@dataclass(frozen=True)
class Note:
    """A finding that a chief must know of, and what the analyst can do about it.

    The log gives all of it. The report gives the cause, and its appendix adds the fix.

    Attributes:
        cause: What was found, in plain words that name no setting.
        fix: What to do about it, with the names of the settings.
        private: What only the log may say, since it could show where a call was.
    """

    cause: str
    fix: str = ""
    private: str = ""

    def __str__(self) -> str:
        return sentences(self.cause, self.fix, self.private)


class Fact(str):
    """A note that says how a file was read, and leaves nothing for the user to do."""


def warn(subject: str, notes: Iterable[Note | str]) -> None:
    """Log each note on a file or a layout as a sentence. All but a `Fact` are warnings."""
    for note in notes:
        level = logging.INFO if isinstance(note, Fact) else logging.WARNING
        log.log(level, f"In {subject}, {str(note).removesuffix('.')}.")


def sentences(*parts: str) -> str:
    """Join sentences, of which some may be empty."""
    return " ".join(filter(None, parts))


def counted(counts: dict[str, int]) -> str:
    """Return counts by reason as text, such as "803 no position, 24 partial month"."""
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items()) or "none"


def left_out(counts: dict[str, int], noun: str) -> str:
    """Say how many of something are left out, and why. The text is empty if none is."""
    total = sum(counts.values())
    verb = "is" if total == 1 else "are"
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())
    return f" {plural(total, noun)} {verb} left out ({reasons})." if total else ""


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 station" or "3 stations"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], conjunction: str = "and") -> str:
    """Return names as "Ash, Birch and Cedar". With none, the text is empty."""
    *others, last = list(names) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


@contextmanager
def quiet_solver(least_level: int = logging.ERROR) -> Iterator[None]:
    """Drop the solver's messages below a level, since its progress would bury the result."""
    logger = logging.getLogger("pipeline.model")
    level = logger.level
    logger.setLevel(max(level, least_level))
    try:
        yield
    finally:
        logger.setLevel(level)
