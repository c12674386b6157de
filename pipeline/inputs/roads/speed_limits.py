"""Find a line layer's column of speed limits, and work out their unit."""

import re
from dataclasses import dataclass

import numpy as np
import shapely

from pipeline.arrays import Floats
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import parse_numbers
from pipeline.inputs.positions import Box
from pipeline.inputs.roads.classes import Schema, compact_header, load_schemas
from pipeline.inputs.roads.ways import KMH_PER_MPH, SPEED_CODES, parse_speeds
from pipeline.inputs.settings import RoadSource
from pipeline.inputs.tables import Table
from pipeline.messages import Fact

# Patterns for a column's name with no spaces or marks, the surest first.
_USUAL_NAMES = (
    r"maxspeed|(posted)?(speed|spd)(limit|lim|lmt)(mph|kmh|kph)?",
    r"(post(ed)?)?(speed|spd)(mph|kmh|kph)?|vitesse.*|mph|kph|kmh",
)
_SAME_SPEED_KMH, _SAME_READING = 5, 0.1  # two columns agree if few lines differ by more
_FASTEST_MPH = 85
_BORDER_DEGREES = 1.0  # this near a country that posts mph, the values must settle the unit


@dataclass(frozen=True)
class SpeedLimits:
    """The speed limits that were read from a layer.

    Attributes:
        column: The column that holds them, or None if there is none.
        unit: The unit of its plain numbers, "kmh" or "mph".
        kmh: Each line's limit, or NaN where it has no sane one.
        notes: How they were read, for the user.
    """

    column: str | None
    unit: str | None
    kmh: Floats
    notes: list[str]


def read_speed_limits(table: Table, source: RoadSource, schema: Schema, extent: Box) -> SpeedLimits:
    """Read each line's speed limit. The layer's `extent` in degrees helps to tell mph from km/h.

    Raises:
        AmbiguousInputError: The unit is in doubt, or two columns with as good a claim disagree.
    """
    if source.speed_column is None:
        columns = _likeliest_columns(table)
    elif source.speed_column == "none":
        columns = []
    else:
        columns = [table.column(source.speed_column, "speed_column")]
    if not columns:
        return SpeedLimits(None, None, np.full(len(table.frame), np.nan), [])
    options = [_read_column(table, column, source, schema, extent) for column in columns]
    best, *rivals = sorted(options, key=lambda option: np.isnan(option.kmh).sum())
    for rival in rivals:
        if (differs := np.abs(best.kmh - rival.kmh) > _SAME_SPEED_KMH).mean() > _SAME_READING:
            readings = [
                Reading(
                    f"it is {each.column}",
                    {"speed_column": each.column},
                    [
                        f"row {row + 1} has {each.kmh[row]:.0f} km/h"
                        for row in np.flatnonzero(differs)[:3]
                    ],
                    {"median limit": f"{np.nanmedian(each.kmh):.0f} km/h"},
                )
                for each in (best, rival)
            ]
            raise AmbiguousInputError(
                ReadingQuestion("Which column has the speed limits?", readings)
            )
    return best


def _likeliest_columns(table: Table) -> list[str]:
    for pattern in _USUAL_NAMES:
        named = [c for c in table.columns if re.fullmatch(pattern, compact_header(c))]
        if filled := [column for column in named if table.text(column).notna().any()]:
            return filled
    return []


def _read_column(
    table: Table, column: str, source: RoadSource, schema: Schema, extent: Box
) -> SpeedLimits:
    text, notes = table.text(column), list[str]()
    numbers = parse_numbers(text)
    coded = np.isin(numbers, SPEED_CODES) | (numbers < 0)
    if coded.any():
        codes = ", ".join(f"{code:g}" for code in np.unique(numbers[coded])[:6])
        notes.append(
            Fact(f"{coded.sum():,} speeds are codes for unknown ({codes}), and take their class's")
        )
    limits = numbers[~coded & (numbers >= 5) & (numbers <= 150)]
    unit, why = str(source.speed_unit), "speed_unit says so"
    if unit == "auto":
        lon, lat = (extent[0] + extent[2]) / 2, (extent[1] + extent[3]) / 2
        unit, why = _speed_unit(column, limits, schema, lon, lat)
    how = f"as {unit.replace('kmh', 'km/h')}: {why}"
    if not len(limits):
        how = "by their own units, such as mph or km/h"
    notes.append(Fact(f"the speeds in {column} are read {how}"))
    return SpeedLimits(
        column, unit if len(limits) else None, parse_speeds(text, unit == "mph"), notes
    )


def _speed_unit(
    column: str, limits: Floats, schema: Schema, lon: float, lat: float
) -> tuple[str, str]:
    """Decide whether a column of speed limits is in km/h or mph.

    Args:
        column: The column's name, which may state the unit.
        limits: Its numbers that carry no unit, without any codes for unknown.
        schema: The layer's schema, which may fix the unit.
        lon: The longitude of the layer's centre, in degrees.
        lat: Its latitude.

    Returns:
        "kmh" or "mph", and the reason in words for the user.

    Raises:
        AmbiguousInputError: The place and the values do not settle it.
    """
    name = compact_header(column)
    if "mph" in name or "kmh" in name or "kph" in name:
        return "mph" if "mph" in name else "kmh", "its name says so"
    if schema.speed_unit:
        return schema.speed_unit, f"{schema.name} gives it so"
    distance, convention = min(
        (shapely.distance(shapely.from_wkt(place), shapely.Point(lon, lat)), convention)
        for convention, places in load_schemas().mph_places.items()
        for place in places
    )
    if distance > _BORDER_DEGREES or not len(limits):
        return "kmh", "limits are posted in km/h here"
    if (limits > _FASTEST_MPH).mean() > 0.005:
        return "kmh", f"limits up to {limits.max():g} cannot be mph"
    converted = np.abs(limits / 8.04672 - np.round(limits / 8.04672)) < 0.1
    if (converted & (limits % 5 > 0)).mean() > 0.2:
        return "kmh", "its values are mph limits that were converted"
    values, counts = np.unique(limits, return_counts=True)
    commonest, in_fives = values[counts.argmax()], (limits % 10 == 5).mean() > 0.2
    like_kmh = not in_fives and (
        commonest >= 40 if convention == "in_fives" else commonest in (50, 80)
    )
    if not like_kmh and (distance == 0 or (in_fives and convention == "in_fives")):
        return "mph", "limits are posted in mph here, and its values fit"
    if like_kmh and distance > 0:
        return "kmh", "its values are those of km/h, near a border with mph"
    examples = values[np.argsort(-counts, kind="stable")[:5]]
    readings = [
        Reading(
            f"they are in {words}",
            {"speed_unit": unit},
            [f"{value:g} {words}" for value in examples],
            {"median limit": f"{np.median(limits) * kmh:.0f} km/h"},
        )
        for unit, words, kmh in (("mph", "mph", KMH_PER_MPH), ("kmh", "km/h", 1))
    ]
    asks = f"The speeds in column {column} could be km/h or mph in this place. Which are they?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))
