"""Tell from schemas.yaml what a layer's road classes mean, and the unit of its speeds."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
import pandas as pd
import shapely
from ruamel.yaml import YAML

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.reading.cells import as_code
from pipeline.reading.headers import plain
from pipeline.reading.settings import RoadClass
from pipeline.reading.table import Table
from pipeline.settings import Settings

Direction = Literal["forward", "backward", "both", "closed"]
_MOST_VALUES = 200
# The share of a column's rows that must be known, without and with one of the schema's names.
_BY_VALUES, _BY_NAME = 0.8, 0.5
_FASTEST_MPH = 85
_BORDER_DEGREES = 1.0


class Schema(Settings):
    """One entry of schemas.yaml, which explains the fields."""

    name: str
    columns: list[str]
    classes: dict[RoadClass | Literal["ignore"], list[str]]
    by_name: bool = False
    needs: str = "*"
    directions: dict[str, Direction] = {}  # noqa: RUF012 - pydantic copies defaults
    speed_unit: Literal["kmh", "mph"] | None = None

    def class_of(self, value: str) -> str | None:
        """For a value as `class_values` gives it."""
        patterns = ((name, own) for name, listed in self.classes.items() for own in listed)
        return next((name for name, own in patterns if fnmatchcase(value, own)), None)


class Known(Settings):
    """The whole of schemas.yaml."""

    schemas: list[Schema]
    directions: dict[Direction, list[str]]
    mph_places: dict[Literal["in_fives", "in_tens"], list[str]]


@cache
def known() -> Known:
    """Read once."""
    text = files("pipeline.network").joinpath("schemas.yaml").read_text(encoding="utf-8")
    return Known.model_validate(YAML(typ="safe", pure=True).load(text))


@dataclass(frozen=True)
class Classes:
    """The column that was chosen, if any, and each row's value and class (blank if unknown)."""

    column: str | None
    schema: Schema
    values: pd.Series
    road_class: pd.Series


def squeezed(header: str) -> str:
    """As schemas.yaml writes the names of columns."""
    return plain(header).replace(" ", "")


def class_values(text: pd.Series) -> pd.Series:
    """In lower case, with 3.0 as 3."""
    return as_code(text).str.replace(r"^(-\d+)\.0$", r"\1", regex=True)


def read_classes(table: Table, columns: list[str], own: dict[str, str], given: bool) -> Classes:
    """The best of `columns`. `own` are the user's meanings; a `given` column is always taken."""
    own = dict(zip(class_values(pd.Series(list(own), dtype=str)), own.values(), strict=True))
    common, options = known().schemas[-1], []
    for column in columns:
        counts = class_values(table.sample(column)).value_counts(normalize=True)
        if len(counts) > _MOST_VALUES and not given:
            continue
        mine = counts[counts.index.isin(list(own))].sum()
        for schema in known().schemas:
            named = squeezed(column) in schema.columns
            if (schema.by_name and not named) or not any(
                fnmatchcase(v, schema.needs) for v in counts.index
            ):
                continue
            known_to_it = counts[[bool(schema.class_of(value)) for value in counts.index]]
            share = mine + known_to_it.drop(list(own), errors="ignore").sum()
            sure = share >= (_BY_NAME if named else _BY_VALUES) and (named or len(counts) > 1)
            if sure or given or mine > 0.5 or (named and schema is common and share):
                specific = schema is not common and known_to_it.sum() >= _BY_VALUES
                merit = mine > 0.5, sure, named, specific, round(share, 1), schema is common
                options.append((merit, column, schema))
    blank = pd.Series(index=table.frame.index, dtype=str)
    if not options:
        return Classes(columns[0] if given else None, common, blank, blank)
    _, column, schema = max(options, key=lambda option: option[0])
    values = class_values(table.text(column))
    meanings = {
        v: own.get(v) or schema.class_of(v) or common.class_of(v) for v in values.dropna().unique()
    }
    return Classes(column, schema, values, values.map(meanings).astype(str))


def speed_unit(
    column: str, limits: Floats, schema: Schema, lon: float, lat: float
) -> tuple[str, str]:
    """kmh or mph, and why. `limits` are the numbers that carry no unit, less any codes."""
    name = squeezed(column)
    if "mph" in name or "kmh" in name or "kph" in name:
        return "mph" if "mph" in name else "kmh", "its name says so"
    if schema.speed_unit:
        return schema.speed_unit, f"{schema.name} gives it so"
    distance, custom = min(
        (shapely.distance(shapely.from_wkt(place), shapely.Point(lon, lat)), custom)
        for custom, places in known().mph_places.items()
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
    usual, in_fives = values[counts.argmax()], (limits % 10 == 5).mean() > 0.2
    like_kmh = not in_fives and (usual >= 40 if custom == "in_fives" else usual in (50, 80))
    if not like_kmh and (distance == 0 or (in_fives and custom == "in_fives")):
        return "mph", "limits are posted in mph here, and its values fit"
    if like_kmh and distance > 0:
        return "kmh", "its values are those of km/h, near a border with mph"
    common = ", ".join(f"{value:g}" for value in values[np.argsort(-counts, kind="stable")[:5]])
    raise InputError(
        f"the speeds in column {column} ({common}) could be km/h or mph in this place. Add the "
        "setting `speed_unit: mph` or `speed_unit: kmh`."
    )
