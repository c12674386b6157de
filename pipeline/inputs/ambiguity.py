"""The question that a reader asks when a file can be read in two ways that give different answers.

The question is data, so that a screen can show the readings side by side. Its sentence for the
terminal is made from the same data.
"""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.yaml_files import yaml_line


@dataclass(frozen=True)
class Reading:
    """One way to read a file.

    Attributes:
        meaning: What this reading takes the file to say, such as "the day comes first".
        settings: The keys and values that choose it, to be set beside the input's `path`.
        samples: A few of the file's values, each as this reading takes it.
        leads_to: The figures that follow from it, by name, such as {"median response": "312 s"}.
    """

    meaning: str
    settings: dict[str, Any]
    samples: list[str]
    leads_to: dict[str, str]


@dataclass(frozen=True)
class ReadingQuestion:
    """A choice between readings that only the user can make.

    Attributes:
        asks: The question, such as "Which column says when a unit arrived?".
        readings: The two or more answers.
        file: The file that it is about, once that is known.
    """

    asks: str
    readings: list[Reading]
    file: str | None = None

    def text(self) -> str:
        """Return the question and its readings as lines for the terminal."""
        lines = [f"{self.file}: {self.asks}" if self.file else self.asks]
        for number, reading in enumerate(self.readings, 1):
            figures = "; ".join(f"{name}: {value}" for name, value in reading.leads_to.items())
            keys = (f"`{key}: {yaml_line(value)}`" for key, value in reading.settings.items())
            lines += [
                f"  {number}. {reading.meaning[:1].upper()}{reading.meaning[1:]}.",
                f"     For example: {'; '.join(reading.samples)}",
                f"     It leads to: {figures}",
                f"     To choose it, set {' and '.join(keys)} beside the file's `path`.",
            ]
        return "\n".join(lines)


class AmbiguousInputError(InputError):
    """A file has two readings that give different answers, and its values do not decide.

    Attributes:
        question: The readings, for a program to show or to choose from.
        advice: How to give the answer to the command that was run, if it has a way of its own.
    """

    def __init__(self, question: ReadingQuestion, advice: str = "") -> None:
        """Keep both as arguments, so that the error can pass between processes."""
        super().__init__(question, advice)
        self.question, self.advice = question, advice

    def __str__(self) -> str:
        """Return the question as the terminal shows it."""
        return f"{self.question.text()}\n{self.advice}".strip()

    def with_flags(self, prefix: str = "") -> "AmbiguousInputError":
        """Return the same error with each answer as `--set` flags, whose keys get `prefix`."""
        lines = ["Or run this command again with one of these:"]
        for number, reading in enumerate(self.question.readings, 1):
            pairs = (f"{prefix}{key}={yaml_line(value)}" for key, value in reading.settings.items())
            lines.append(f"  {number}. {' '.join(f'--set {shlex.quote(pair)}' for pair in pairs)}")
        return AmbiguousInputError(self.question, "\n".join(lines))


def first_cells(cells: Iterable[object], count: int = 3) -> list[str]:
    """Return the first few cells that are not blank, as a reading's samples."""
    filled = (str(cell) for cell in cells if not pd.isna(cell))
    return list(islice(filled, count))
