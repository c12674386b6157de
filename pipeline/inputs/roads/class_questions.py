"""Ask about a line layer's road classes, where they are in doubt and the answer matters.

A class matters most on a line with no speed limit, since it then sets the speed.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.roads.classes import RoadClasses, class_values, compact_header
from pipeline.inputs.settings import ASSUMED_SPEEDS_KMH, ROAD_CLASSES, RoadSource
from pipeline.inputs.tables import Table
from pipeline.messages import listed

_CLASS_HEADER = re.compile(r"class|hierarch|categ|funct|^(road|rd|route)typ")
_MOST_CLASSES = 40
# Shares of a layer's length. Its motorways, the worst thing to misread, are seldom under the first.
_UNKNOWN_SHARE, _RIVAL_SHARE = 0.01, 0.1
_FAR_APART_KMH = 30


def check_classes(
    table: Table,
    source: RoadSource,
    options: list[RoadClasses],
    weights: Floats,
    names: pd.Series,
) -> None:
    """Stop if two columns give far different classes, or much road has one that is not known.

    Args:
        table: The road layer.
        source: Its settings.
        options: The result of `read_classes`.
        weights: Each line's share of the layer's length, or 0 if it has a speed limit.
        names: What to call each line in a question.

    Raises:
        AmbiguousInputError: The user has to say.
    """
    best, *rivals = options
    for rival in rivals:
        differs = (
            _speeds_kmh(best.road_class) - _speeds_kmh(rival.road_class)
        ).abs() >= _FAR_APART_KMH
        if weights @ differs > _RIVAL_SHARE:
            readings = [
                _reading(
                    f"it is {each.column}",
                    {"class_column": each.column},
                    each.road_class,
                    weights,
                    names[differs],
                )
                for each in (best, rival)
            ]
            raise AmbiguousInputError(
                ReadingQuestion("Which column has the road classes?", readings)
            )
    # One who lists some classes means the rest to take the default.
    if source.classes or source.default_class or source.class_column == "none":
        return
    column = best.column or _column_named_for_classes(table)
    if column is None:
        return
    values = class_values(table.text(column))
    is_unknown = values.notna() & best.road_class.isna()
    if weights @ is_unknown > _UNKNOWN_SHARE:
        raise _unknown_question(column, values[is_unknown], best, weights, names)


def _column_named_for_classes(table: Table) -> str | None:
    named = (column for column in table.columns if _CLASS_HEADER.search(compact_header(column)))
    return next((c for c in named if 1 < table.sample(c).nunique() <= _MOST_CLASSES), None)


def _speeds_kmh(road_class: pd.Series) -> pd.Series:
    """Return each line's assumed speed, which is 0 if it is no road."""
    return road_class.fillna("residential").map(ASSUMED_SPEEDS_KMH).fillna(0)


def _reading(
    meaning: str, settings: dict[str, Any], road_class: pd.Series, weights: Floats, names: pd.Series
) -> Reading:
    road_class = road_class.fillna("residential")
    samples = [f"{name} is {road_class[row]}" for row, name in names.drop_duplicates()[:4].items()]
    mean_kmh = np.average(_speeds_kmh(road_class), weights=weights)
    return Reading(meaning, settings, samples, {"mean assumed speed": f"{mean_kmh:.0f} km/h"})


def _unknown_question(
    column: str,
    values: pd.Series,
    classes: RoadClasses,
    weights: Floats,
    names: pd.Series,
) -> AmbiguousInputError:
    """Ask about the unknown `values`, which are indexed by their lines."""
    unknown = list(values.value_counts().index)
    streets = dict.fromkeys(unknown, "residential")
    main_roads = dict.fromkeys(unknown, "primary")
    meaning = "they are main roads"
    if len(unknown) > 1 and classes.road_class.isna().all():
        main_roads[unknown[0]] = "residential"
        meaning = f"'{unknown[0]}' is for ordinary streets, and the others are main roads"
    firsts = values.drop_duplicates()
    examples = names[firsts.index] + " (" + firsts + ")"
    readings = [
        _reading(
            words,
            {"class_column": column, "classes": answer},
            classes.road_class.fillna(values.map(answer)),
            weights,
            examples,
        )
        for words, answer in (("they are ordinary streets", streets), (meaning, main_roads))
    ]
    asks = (
        f"What kinds of road are {listed(unknown[:12])}, in column {column}? In `classes`, each "
        f"may be {listed([*ROAD_CLASSES, 'ignore'], 'or')}."
    )
    return AmbiguousInputError(ReadingQuestion(asks, readings))
