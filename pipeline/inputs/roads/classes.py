"""Work out what a line layer's road classes mean.

A schema is one publisher's way of coding roads. The known ones are listed in schemas.yaml.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib.resources import files
from typing import Literal, NamedTuple

import pandas as pd
from ruamel.yaml import YAML

from pipeline.inputs.cells import as_code
from pipeline.inputs.headers import normalize_header
from pipeline.inputs.settings import RoadClass, RoadSource
from pipeline.inputs.tables import Table
from pipeline.settings import Settings

Direction = Literal["forward", "backward", "both", "closed"]
_MAX_CLASS_VALUES = 200
# The share of a column's rows whose values a schema must know. Less is needed if the column also
# has one of the schema's usual names.
_MIN_SHARE_BY_VALUES, _MIN_SHARE_BY_NAME = 0.8, 0.5
# A column with several of these has the last word of each street's name, and not its class.
_STREET_TYPES = {"drive", "dr", "court", "ct", "lane", "ln", "place", "pl", "circle", "cir"}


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


def read_classes(table: Table, source: RoadSource) -> list[RoadClasses]:
    """Find the column and schema that fit each other best, and read each row's road class.

    Args:
        table: The road layer.
        source: Its settings. A column that they name is taken even if no schema fits it, and their
            class for a value overrides any schema's.

    Returns:
        The best reading, and then that of any other column that has as good a claim.
    """
    stated = dict(source.classes or {})
    user_classes = dict(
        zip(class_values(pd.Series(list(stated), dtype=str)), stated.values(), strict=True)
    )
    if source.class_column is None:
        columns = table.columns
    elif source.class_column == "none":
        columns = []
    else:
        columns = [table.column(source.class_column, "class_column")]
    is_chosen = source.class_column is not None
    fits = [fit for c in columns if (fit := _best_fit(table, c, list(user_classes), is_chosen))]
    if not fits:
        blank = pd.Series(index=table.frame.index, dtype=str)
        column = next(iter(columns), None) if is_chosen else None
        return [RoadClasses(column, load_schemas().schemas[-1], blank, blank)]
    fits.sort(key=lambda fit: (fit.claim, fit.closeness), reverse=True)
    best, *rivals = (
        _classes_by(table, fit, user_classes) for fit in fits if fit.claim == fits[0].claim
    )
    return [best, *(rival for rival in rivals if rival.column not in best.further_columns)]


class _Fit(NamedTuple):
    """How well a schema fits a column. Of two, the one with the greater tuples fits better."""

    claim: tuple[bool, ...]
    closeness: tuple[float, ...]
    column: str
    schema: Schema


def _best_fit(table: Table, column: str, user_values: list[str], is_chosen: bool) -> _Fit | None:
    """Return the schema that fits a column best, or None if the column holds no road classes."""
    sample, header = class_values(table.sample(column)), compact_header(column)
    shares, is_filled = sample.value_counts(normalize=True), sample.notna().mean() > 0.5
    user_share = shares[shares.index.isin(user_values)].sum()
    fits_user, fits = bool(user_share > 0.5), []
    is_of_names = len(_STREET_TYPES & set(shares.index)) > 1 and not fits_user
    if (len(shares) > _MAX_CLASS_VALUES or is_of_names) and not is_chosen:
        return None
    for rank, schema in enumerate(schemas := load_schemas().schemas):
        is_common = schema is schemas[-1]
        is_named = header in schema.columns or (is_common and "class" in header)
        has_needed = any(fnmatchcase(value, schema.needs) for value in shares.index)
        if (schema.by_name and not is_named) or not has_needed:
            continue
        known = shares[[bool(schema.class_of(value)) for value in shares.index]]
        share = user_share + known.drop(user_values, errors="ignore").sum()
        if is_named:
            is_sure = share >= _MIN_SHARE_BY_NAME
        else:  # a few streets may be a "primary" snow route, which is no class
            is_sure = share >= _MIN_SHARE_BY_VALUES and len(shares) > 1 and is_filled
        if is_sure or is_chosen or fits_user or (is_named and is_common and share):
            is_specific = not is_common and known.sum() >= _MIN_SHARE_BY_VALUES
            claim = fits_user, bool(is_sure), bool(is_filled), is_named
            closeness = is_specific, round(share, 1), is_common, -rank
            fits.append(_Fit(claim, closeness, column, schema))
    return max(fits, key=lambda fit: (fit.claim, fit.closeness), default=None)


def _classes_by(table: Table, fit: _Fit, user_classes: Mapping[str, str]) -> RoadClasses:
    column, schema, common = fit.column, fit.schema, load_schemas().schemas[-1]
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


@cache
def load_schemas() -> SchemaFile:
    """Read schemas.yaml. Its last schema holds the common words that any layer may use."""
    text = files("pipeline.inputs.roads").joinpath("schemas.yaml").read_text(encoding="utf-8")
    return SchemaFile.model_validate(YAML(typ="safe", pure=True).load(text))


def compact_header(header: str) -> str:
    """Return a header in lower case with no spaces or marks, as schemas.yaml writes it."""
    return normalize_header(header).replace(" ", "")


def class_values(text: pd.Series) -> pd.Series:
    """Normalise coded values for matching: lower case, with 3.0 written as 3."""
    return as_code(text).str.replace(r"^(-\d+)\.0$", r"\1", regex=True)
