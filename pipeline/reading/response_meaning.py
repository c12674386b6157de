"""Settle what a column of responses means: what it counts from, and what its zeros are."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.messages import Fact
from pipeline.reading import headers
from pipeline.reading.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.reading.cells import as_text
from pipeline.reading.table import Table

_FEWEST_ZEROS = 3
# A few units come upon a call, and are there in no time. More than this are a pile.
_PILE_OF_ZEROS, _PILE_SHARE = 5, 0.05
_PILE_OF_MINUTES = 0.2  # the zeros for each other response, where all are in whole minutes
_SHORTEST_DRIVE_S = 30
_SHORTEST_CALL_HANDLING_S = 10  # below this, it does not matter what a response counts from
_WHOLE_RESPONSE = headers.HeaderPattern("total overall", "alarm call")


def median_response(seconds: Floats) -> str:
    """Return the median of some responses in words, for a reading's figures."""
    return f"{np.nanmedian(seconds):,.0f} s" if np.isfinite(seconds).any() else "none"


def are_zeros_blanks(
    table: Table, column: str, seconds: Floats, dispatch_s: Floats, is_duration: bool
) -> bool:
    """Return whether the responses of 0 s in a column stand for units that never arrived.

    Args:
        table: The file's rows. A note is added if they do.
        column: The column of responses.
        seconds: Its values, shape (rows,).
        dispatch_s: The seconds from the alarm to each row's dispatch, or NaN.
        is_duration: Whether the column holds durations, and not moments.

    Raises:
        AmbiguousInputError: There is a pile of zeros, and nothing shows what they are.
    """
    is_zero, is_timed = seconds == 0, seconds > 0
    if is_zero.sum() < _FEWEST_ZEROS or not is_timed.any():
        return False
    evidence = _label_of_zeros(table, is_zero, is_timed)
    if not evidence and not (seconds[is_timed] % 60).any():
        # Whole minutes make a zero of a quick response, but then make ones and twos as well.
        quick = (seconds[is_timed] <= 120).sum()
        if is_zero.sum() > max(_PILE_OF_ZEROS, 5 * quick, _PILE_OF_MINUTES * is_timed.sum()):
            raise AmbiguousInputError(_zero_question(table, column, seconds))
        return False
    if not evidence and np.mean(dispatch_s[is_zero] > 0) > 0.8:
        evidence = "they would come before the dispatch"
    is_pile = is_zero.sum() >= max(_PILE_OF_ZEROS, _PILE_SHARE * np.isfinite(seconds).sum())
    if not evidence and is_pile:
        raise AmbiguousInputError(_zero_question(table, column, seconds))
    if not evidence and is_duration and seconds[is_timed].min() >= _SHORTEST_DRIVE_S:
        evidence = f"no other is under {_SHORTEST_DRIVE_S} s"
    if evidence:
        table.notes.append(
            Fact(f"the {is_zero.sum():,} zeros in {column} are blanks, since {evidence}")
        )
    return bool(evidence)


def _label_of_zeros(table: Table, is_zero: Bools, is_timed: Bools) -> str:
    """Say which column marks out the rows with a zero, as "Cancelled" would, or return no text."""
    zeros, timed = (
        np.flatnonzero(rows)[:: max(rows.sum() // 500, 1)] for rows in (is_zero, is_timed)
    )
    for column in table.columns:
        own, others = (
            as_text(table.frame[column].iloc[rows]).value_counts() / len(rows)
            for rows in (zeros, timed)
        )
        is_word = own.index.str.contains("[^0-9:. /-]{3}") & ~own.index.str.contains(r"\d:\d")
        is_telling = others.reindex(own.index, fill_value=0) < own / 20
        labels = own[is_word & is_telling & (own * len(zeros) > 1.5)].head(5)
        if labels.sum() >= 0.8:
            return f"{column} marks their rows out"
    return ""


def _zero_question(table: Table, column: str, seconds: Floats) -> ReadingQuestion:
    rows = np.flatnonzero(seconds == 0)
    cells = first_cells(table.frame[column].iloc[rows])
    readings = []
    for is_blank, meaning, sense in (
        (True, "a zero is a blank: the unit never arrived, or was not timed", "no arrival"),
        (False, "those units really were there at once", "0 s"),
    ):
        kept = np.where(is_blank & (seconds == 0), np.nan, seconds)
        samples = [
            f"{cell} in row {row + 1} is {sense}" for cell, row in zip(cells, rows, strict=False)
        ]
        leads_to = {
            "median response": median_response(kept),
            "arrivals": f"{np.isfinite(kept).sum():,}",
        }
        readings.append(Reading(meaning, {"zero_is_blank": is_blank}, samples, leads_to))
    return ReadingQuestion(
        f"{column} gives {len(rows):,} responses of 0 s. What are they?", readings
    )


def start_of_duration(column: str, seconds: Floats, dispatch_s: Floats, en_route_s: Floats) -> str:
    """Return what a column of response durations counts from: "alarm" or "dispatch".

    A response from the alarm ends after the unit set off, and is longer where the call took longer
    to dispatch. The arrays have shape (rows,), and the last two count from the alarm.

    Raises:
        AmbiguousInputError: The values do not show which it is.
    """
    both = (seconds > 0) & (dispatch_s >= 0)
    if not both.any() or np.median(dispatch_s[both]) < _SHORTEST_CALL_HANDLING_S:
        return "alarm"
    responses, handling = seconds[both], dispatch_s[both]
    if (responses < np.fmax(handling, en_route_s[both])).sum() >= max(3, 0.02 * len(responses)):
        return "dispatch"
    if _WHOLE_RESPONSE(column):
        return "alarm"
    if len(responses) > 10 and np.ptp(handling):
        # Of the two readings, the true one leaves a drive that owes nothing to the call's handling.
        drives = {"alarm": responses - handling, "dispatch": responses}
        ties = {start: _dependence(drive, handling) for start, drive in drives.items()}
        if max(ties.values()) > 3 and max(ties.values()) > 3 * min(ties.values()):
            return min(ties, key=lambda start: ties[start])
    readings = [
        Reading(
            f"it counts from the {start}",
            {"arrival": column, "arrival_from": start},
            [
                f"{own:.0f} s is an arrival {whole:.0f} s after the alarm"
                for own, whole in zip(responses[:3], since_alarm, strict=False)
            ],
            {"median response": median_response(since_alarm)},
        )
        for start, since_alarm in (("alarm", responses), ("dispatch", responses + handling))
    ]
    asks = f"Does {column} count from the alarm, or from the unit's dispatch?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))


def _dependence(one: Floats, other: Floats) -> float:
    """Return the size of two columns' rank correlation, in standard errors."""
    if not np.ptp(one):
        return 0
    ranks = [pd.Series(values).rank() for values in (one, other)]
    return float(abs(np.corrcoef(ranks)[0, 1]) * np.sqrt(len(one)))
