"""Work out what a line layer's road classes mean, and the unit of its speeds.

A schema is one publisher's way of coding roads. The known ones are listed in schemas.yaml.
"""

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
from pipeline.reading.headers import normalize_header
from pipeline.reading.settings import RoadClass
from pipeline.reading.table import Table
from pipeline.settings import Settings

Direction = Literal["forward", "backward", "both", "closed"]
_MAX_CLASS_VALUES = 200
# The share of a column's rows whose values a schema must know. Less is needed if the column also
# has one of the schema's usual names.
_MIN_SHARE_BY_VALUES, _MIN_SHARE_BY_NAME = 0.8, 0.5
_FASTEST_MPH = 85
_BORDER_DEGREES = 1.0  # this near a country that posts mph, the values must settle the unit


class ClassColumn(Settings):
    """The usual names of a column of road classes, and the values of each class in it."""

    columns: list[str]
    classes: dict[RoadClass | Literal["ignore"], list[str]]

    def class_of(self, value: str) -> str | None:
        """Return the road class of a value from `class_values`, or None if it is not listed."""
        patterns = ((name, pattern) for name, listed in self.classes.items() for pattern in listed)
        return next((name for name, pattern in patterns if fnmatchcase(value, pattern)), None)


class Schema(ClassColumn):
    """One publisher's way of coding roads: an entry of schemas.yaml, which explains the fields."""

    name: str
    refined_by: list[ClassColumn] = []  # noqa: RUF012
    rural_too: list[str] = []  # noqa: RUF012
    by_name: bool = False
    needs: str = "*"
    directions: dict[str, Direction] = {}  # noqa: RUF012 - pydantic copies defaults
    speed_unit: Literal["kmh", "mph"] | None = None


class SchemaFile(Settings):
    """The contents of schemas.yaml."""

    schemas: list[Schema]
    directions: dict[Direction, list[str]]
    direction_columns: dict[str, dict[str, Direction]]
    mph_places: dict[Literal["in_fives", "in_tens"], list[str]]


@dataclass(frozen=True)
class RoadClasses:
    """The road classes that were read from a layer.

    Attributes:
        column: The column that holds them, or None if no column fits.
        schema: The schema that fits the column best.
        values: Each row's value in that column, as `class_values` gives it.
        road_class: Each row's road class or "ignore", and NaN where the value is unknown.
        further_columns: The other columns that decided some classes.
    """

    column: str | None
    schema: Schema
    values: pd.Series
    road_class: pd.Series
    further_columns: tuple[str, ...] = ()

    @property
    def may_be_rural(self) -> pd.Series:
        """Whether each row is of a class that holds town streets and country roads alike."""
        values, patterns = self.values.dropna().unique(), self.schema.rural_too
        mixed = [value for value in values if any(fnmatchcase(value, p) for p in patterns)]
        return self.values.isin(mixed) & (self.road_class == "residential")


def read_classes(
    table: Table, columns: list[str], user_classes: dict[str, str], user_chose_column: bool
) -> RoadClasses:
    """Find the column and schema that fit each other best, and read each row's road class.

    Args:
        table: The road layer.
        columns: The columns that could hold the classes.
        user_classes: The user's road class for some values, which overrides any schema's.
        user_chose_column: Whether the user named the column, which is then taken even if no schema
            fits it.
    """
    user_values = class_values(pd.Series(list(user_classes), dtype=str))
    user_classes = dict(zip(user_values, user_classes.values(), strict=True))
    common, options = load_schemas().schemas[-1], []
    for column in columns:
        value_shares = class_values(table.sample(column)).value_counts(normalize=True)
        if len(value_shares) > _MAX_CLASS_VALUES and not user_chose_column:
            continue
        user_share = value_shares[value_shares.index.isin(list(user_classes))].sum()
        for rank, schema in enumerate(load_schemas().schemas):
            named = compact_header(column) in schema.columns
            if (schema.by_name and not named) or not any(
                fnmatchcase(value, schema.needs) for value in value_shares.index
            ):
                continue
            schema_shares = value_shares[
                [bool(schema.class_of(value)) for value in value_shares.index]
            ]
            share = user_share + schema_shares.drop(list(user_classes), errors="ignore").sum()
            needed = _MIN_SHARE_BY_NAME if named else _MIN_SHARE_BY_VALUES
            confident = share >= needed and (named or len(value_shares) > 1)
            fits_user = user_share > 0.5
            if (
                confident
                or user_chose_column
                or fits_user
                or (named and schema is common and share)
            ):
                specific = schema is not common and schema_shares.sum() >= _MIN_SHARE_BY_VALUES
                score = fits_user, confident, named, specific, round(share, 1), schema is common
                options.append(((*score, -rank), column, schema))
    blank = pd.Series(index=table.frame.index, dtype=str)
    if not options:
        return RoadClasses(columns[0] if user_chose_column else None, common, blank, blank)
    _, column, schema = max(options, key=lambda option: option[0])
    values = class_values(table.text(column))
    meanings = {
        value: user_classes.get(value) or schema.class_of(value) or common.class_of(value)
        for value in values.dropna().unique()
    }
    road_class, further = values.map(meanings).astype(str), []
    # A further column ranks the ordinary roads. Of the others, it can only rule one out.
    is_open = ~values.isin(list(user_classes)) & (road_class != "ignore")
    is_ordinary = is_open & ~road_class.isin(["motorway", "ramp", "service"])
    for refinement in schema.refined_by:
        for other in (c for c in table.columns if compact_header(c) in refinement.columns):
            codes = class_values(table.text(other))
            finer = codes.map({code: refinement.class_of(code) for code in codes.dropna().unique()})
            applies = (is_ordinary & finer.notna()) | (is_open & (finer == "ignore"))
            road_class = road_class.mask(applies, finer).astype(str)
            further.append(other)
    return RoadClasses(column, schema, values, road_class, tuple(further))


def speed_unit(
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
        InputError: The place and the values do not settle it.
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
    examples = ", ".join(f"{value:g}" for value in values[np.argsort(-counts, kind="stable")[:5]])
    raise InputError(
        f"the speeds in column {column} ({examples}) could be km/h or mph in this place. Add the "
        "setting `speed_unit: mph` or `speed_unit: kmh`."
    )


@cache
def load_schemas() -> SchemaFile:
    """Read schemas.yaml. Its last schema holds the common words that any layer may use."""
    text = files("pipeline.network").joinpath("schemas.yaml").read_text(encoding="utf-8")
    return SchemaFile.model_validate(YAML(typ="safe", pure=True).load(text))


def compact_header(header: str) -> str:
    """Return a header in lower case with no spaces or marks, as schemas.yaml writes it."""
    return normalize_header(header).replace(" ", "")


def class_values(text: pd.Series) -> pd.Series:
    """Normalise coded values for matching: lower case, with 3.0 written as 3."""
    return as_code(text).str.replace(r"^(-\d+)\.0$", r"\1", regex=True)
