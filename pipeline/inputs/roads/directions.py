"""Find a line layer's column of one-way marks, and work out what each mark means."""

import re
from dataclasses import dataclass

import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.roads.classes import Schema, class_values, compact_header, load_schemas
from pipeline.inputs.settings import RoadSource
from pipeline.inputs.tables import Table
from pipeline.messages import listed

# Patterns for a column's name with no spaces or marks, the surest first.
_USUAL_NAMES = (
    r"(is)?oneway(dir|direction|code|cd|ind|flag|yn|type|street|st)?",
    r"senscir.*|sensdecirc.*|sens|traf(fic)?(dir|flow).*|dir(ection)?(of)?travel|traveldir.*"
    r"|directionality|flowdir.*",
)
_COMPASS = r"[nsew]b?|[ns][ew]|(north|south|east|west)(east|west)?(bound)?"
_ONE_WAY_WORDS = r"ft|tf|fromto|tofrom|(one|1)way.*|sens(direct|inverse)"
_MEANINGS = {
    "both": "two-way",
    "forward": "one-way, as the line is drawn",
    "backward": "one-way, against the line",
    "closed": "closed to vehicles",
}
# Most streets of any town are two-way, so a mark that most of them have is not likely one-way.
_MOST_STREETS, _FEWEST_LINES = 0.6, 10
_SAME_READING = 0.01  # the share of the road on which two columns may differ and still agree


@dataclass(frozen=True)
class Directions:
    """What one column says of the direction of each line.

    Attributes:
        column: The column, or None if the layer has none.
        marks: Each line's mark, as `_marks` writes it.
        meanings: The meaning of each mark that is understood: forward, backward, both or closed.
    """

    column: str | None
    marks: pd.Series
    meanings: dict[str, str]

    @property
    def of_lines(self) -> pd.Series:
        """Each line's direction. One with no mark is two-way."""
        return self.marks.map(self.meanings).astype(str).fillna("both")

    @property
    def is_one_way(self) -> pd.Series:
        """Whether each line may be driven in one direction only."""
        return self.of_lines.isin(["forward", "backward"])

    @property
    def unknown(self) -> list[str]:
        """The marks that are not understood, the commonest first."""
        return [mark for mark in self.marks.value_counts().index if mark not in self.meanings]


def read_directions(
    table: Table, source: RoadSource, schema: Schema, metres: Floats, names: pd.Series
) -> Directions:
    """Read the direction of each line.

    Args:
        table: The road layer.
        source: Its settings, which may name the column and give the meaning of marks.
        schema: The layer's schema, which may have marks of its own.
        metres: The length of each line, which is 0 for one that is not used.
        names: What to call each line in a question.

    Raises:
        AmbiguousInputError: A mark is not understood, or two columns disagree.
    """
    if source.direction_column is None:
        columns = _likely_columns(table)
    elif source.direction_column == "none":
        columns = []
    else:
        columns = [table.column(source.direction_column, "direction_column")]
    if not columns:
        return Directions(None, pd.Series(index=table.frame.index, dtype=str), {})
    first, *others = (_read_column(table, column, source, schema, metres) for column in columns)
    if first.unknown:
        raise _mark_question(first, source, metres, names)
    for other in (other for other in others if not other.unknown):
        differs = first.of_lines != other.of_lines
        if metres @ differs <= _SAME_READING * metres.sum() or not other.is_one_way.any():
            continue
        # A column of yes and no says which streets are one-way, and another may say which way.
        same_streets = (
            metres @ (first.is_one_way ^ other.is_one_way) <= _SAME_READING * metres.sum()
        )
        telling = [each for each in (first, other) if (each.of_lines == "backward").any()]
        if not (same_streets and len(telling) == 1):
            raise _column_question([first, other], metres, names[differs])
        first = telling[0]
    return first


def _marks(text: pd.Series) -> pd.Series:
    """Write marks so that From-To, from_to and FromTo are one. The minus of -1 is kept."""
    return class_values(text).str.replace(r"[\s_]|\b-", "", regex=True)


def _by_mark(meanings: dict[str, str]) -> dict[str, str]:
    return dict(zip(_marks(pd.Series(list(meanings), dtype=str)), meanings.values(), strict=True))


def _common_meanings() -> dict[str, str]:
    directions = load_schemas().directions
    return _by_mark({mark: meaning for meaning in directions for mark in directions[meaning]})


def _likely_columns(table: Table) -> list[str]:
    """Return the filled columns whose names or values are those of one-way marks."""
    named = [
        column
        for pattern in (*_USUAL_NAMES, "|".join(load_schemas().direction_columns), "direction")
        for column in table.columns
        if re.fullmatch(pattern, compact_header(column))
    ]
    known, found = ["n", *_common_meanings()], []
    for column in dict.fromkeys(named + table.columns):
        marks = _marks(table.sample(column).dropna().drop_duplicates())
        has_such_values = marks.isin(known).all() and marks.str.fullmatch(_ONE_WAY_WORDS).any()
        # A bearing is the N of N Main Street, or a carriageway's "northbound".
        is_bearing = marks.str.fullmatch(_COMPASS).all() and set(marks) - {"n"}
        if is_bearing and "oneway" not in compact_header(column):
            continue
        if (column in named or has_such_values) and table.text(column).notna().any():
            found.append(column)
    return found


def _read_column(
    table: Table, column: str, source: RoadSource, schema: Schema, metres: Floats
) -> Directions:
    """Read a column's marks, with the meanings that its values settle or that are stated."""
    marks = _marks(table.text(column)).where(metres > 0)
    shares = marks.value_counts() / max((metres > 0).sum(), 1)
    meanings = _common_meanings()
    if "y" in shares or shares.get("n", 0) > 0.5:  # otherwise, N may be Esri's "no travel"
        meanings["n"] = "both"
    # T and F are "to" and "from" where another mark says "both", and else may be true and false.
    if not any(meanings.get(mark) == "both" for mark in shares.index):
        del meanings["t"], meanings["f"]
        if shares.get("f", 0) > _MOST_STREETS:
            meanings |= {"t": "forward", "f": "both"}
    if shares.get("1", 0) > _MOST_STREETS and marks.count() >= _FEWEST_LINES and "-1" not in shares:
        del meanings["1"]
    meanings |= load_schemas().direction_columns.get(compact_header(column), {})
    meanings |= schema.directions | _by_mark(dict(source.directions or {}))
    return Directions(column, marks, {m: meanings[m] for m in shares.index if m in meanings})


def _one_way_share(directions: Directions, metres: Floats) -> dict[str, str]:
    open_m = metres @ (directions.of_lines != "closed")
    figures = {"one-way road": f"{metres @ directions.is_one_way / max(open_m, 1):.0%}"}
    if open_m < metres.sum() - 1:
        figures["closed road"] = f"{1 - open_m / metres.sum():.0%}"
    return figures


def _examples(directions: Directions, names: pd.Series) -> list[str]:
    """Say how a few of the named lines are read."""
    meanings = directions.of_lines[names.index].map(_MEANINGS)
    rows = directions.marks[names.index].fillna("").drop_duplicates().index[:3]
    return [f"{names[row]} is {meanings[row]}" for row in rows]


def _mark_question(
    directions: Directions, source: RoadSource, metres: Floats, names: pd.Series
) -> AmbiguousInputError:
    """Ask what the commonest unknown mark means. T and F are asked about together."""
    column, unknown = directions.column, directions.unknown
    if set(unknown) <= {"t", "f"}:
        answers = {
            "T is true and F is false": {"t": "forward", "f": "both"},
            "F is from the line's start, and T is towards it": {"t": "backward", "f": "forward"},
        }
    else:
        answers = {
            f"'{unknown[0]}' is {words}": {unknown[0]: key} for key, words in _MEANINGS.items()
        }
    readings = []
    for meaning, answer in answers.items():
        read = Directions(column, directions.marks, directions.meanings | answer)
        settings = {"direction_column": column, "directions": (source.directions or {}) | answer}
        examples = _examples(read, names[directions.marks.isin(list(answer))])
        readings.append(Reading(meaning, settings, examples, _one_way_share(read, metres)))
    ignored = Directions(column, directions.marks, {})
    readings.append(
        Reading(
            "the column does not say which streets are one-way",
            {"direction_column": "none"},
            _examples(ignored, names[directions.marks.isin(unknown)]),
            _one_way_share(ignored, metres),
        )
    )
    asks = f"Column {column} has marks of unknown meaning: {listed(unknown[:10])}. What are they?"
    return AmbiguousInputError(ReadingQuestion(asks, readings))


def _column_question(
    rivals: list[Directions], metres: Floats, names: pd.Series
) -> AmbiguousInputError:
    readings = [
        Reading(
            f"it is {rival.column}",
            {"direction_column": rival.column},
            _examples(rival, names),
            _one_way_share(rival, metres),
        )
        for rival in rivals
    ]
    return AmbiguousInputError(ReadingQuestion("Which column says what is one-way?", readings))
