"""The log that stages and commands speak through, and small pieces of their sentences."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("pipeline")
progress_log = logging.getLogger("firesite_progress")
BRIEF = logging.INFO + 5  # a stage shows the messages below this level only if it is verbose


def announce(sentence: str) -> None:
    """Log what a stage has done, or what it is waiting for. Details go to `log.info`."""
    log.log(BRIEF, sentence)


def report_progress(share: float, doing: str) -> None:
    """Tell a screen how far a long search has come, from 0 to 1. The terminal shows none of it."""
    progress_log.info(doing, extra={"share": share})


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


def format_value(value: float | None, kind: str) -> str:
    """Format a number for the reader.

    Args:
        value: The number. None is shown as "n/a".
        kind: "share" for a fraction to show as a percentage, "minutes" or "seconds" for a time in
            that unit, or "mean" for one decimal. Any other kind is shown as a whole number.
    """
    forms = {"share": "{:.1%}", "minutes": "{:.2f} min", "seconds": "{:,.0f} s", "mean": "{:.1f}"}
    return "n/a" if value is None else forms.get(kind, "{:,.0f}").format(value)


def format_change(value: float, kind: str, unit: bool = True) -> str:
    """Format a change with its sign, which is left off if the change rounds to zero.

    Args:
        value: The change.
        kind: "share" for a fraction to show in percentage points, "minutes" or "seconds" for a time
            in that unit to show in seconds, or "money".
        unit: Whether to add the unit.
    """
    number, name = {
        "share": (f"{100 * value:+.1f}", " points"),
        "minutes": (f"{60 * value:+.0f}", " s"),
        "seconds": (f"{value:+.0f}", " s"),
        "money": (f"{value:+,.0f}", ""),
    }[kind]
    return (number if number.strip("+-0.") else number[1:]) + (name if unit else "")


def calls_text(calls: float) -> str:
    """Return a change in calls with its sign, and with a decimal if it is under 10."""
    return f"{calls:+,.0f}" if abs(calls) >= 10 else f"{calls:+.1f}".replace("-0.0", "+0.0")


def capitalised(text: str) -> str:
    """Give text a capital first letter, and leave the names within it as they are."""
    return text[:1].upper() + text[1:]


def money_text(amount: float, currency: str | None) -> str:
    """Return a sum for a reader, such as "4.5 million USD" or "12,300"."""
    text = f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"
    if abs(amount) >= 1e6:
        text = f"{round(amount / 1e6, 2):,g} million"
    return f"{text} {currency}" if currency else text
