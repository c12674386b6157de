"""Read the residents, the zones and the risks, and bring them into the study's CRS and area."""

import re
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.errors import InputError
from pipeline.geometry import METRES_A_MILE, coordinates
from pipeline.inputs import headers
from pipeline.inputs.area import OUTSIDE
from pipeline.inputs.headers import normalize_header
from pipeline.inputs.positions import WGS84, Box
from pipeline.inputs.records import FILTERED, ShapeRecords, pick
from pipeline.inputs.settings import Inputs, PopulationSource, RiskSource
from pipeline.inputs.shapes import shapes_or_points
from pipeline.inputs.summary import InputAccount
from pipeline.inputs.tables import Table, errors_naming_file, open_table
from pipeline.inputs.text_files import OVERFLOW
from pipeline.messages import Fact, listed

GROUP_PREFIX = "by:"  # so that a user's column cannot be taken for one of ours
_PEOPLE = re.compile(
    r"((total|tot|usual|all) ?)?(population|pop|people|persons|residents|inhabitants)"
    r"( ?(total|tot|count|est|estimate|\d{2,4}))?|einwohner|habitants|人口|p001 ?0001|b01003 001e"
)
_NOT_A_GROUP = re.compile(
    r"(^|[ a-z])(id|fid|fips|fp|ce)( ?\d\d)?$|\b(code|name|tract|block|shape|area|acres?|length|"
    r"sq ?(mi|km)|hectares?|x|y|lat|lon|lng|latitude|longitude|easting|northing)\b"
    r"|\ba(land|water)\b|^(intpt|a(land|water))"
    r"|^(\w+ )?(hu|households?|(housing|hse) units|dwellings)$"  # counts tell only a tract's size
)
# What service is most often compared by. These come first where a file has too many columns.
_OF_EQUITY = re.compile(
    r"inc(ome)?\b|income|pov|depriv|\bimd|svi|vulnerab|disab|unemp|rent|minorit|white|black|hispanic"
    r"|latino|asian|race|ethnic|\bage|elder|senior|65|child|english|no veh"
)
_MOST_CLASSES, _MOST_COLUMNS = 12, 12
_CENSUS_BLANK = -1e8  # the US census writes a missing estimate as -666666666, or the like
_LIMIT = re.compile(r"(within|limit|target)( (s|sec|secs|seconds))?")
_LIMIT_IN_MINUTES = re.compile(r"(within|limit|target) (min|mins|minutes)")
_SHORTEST_S = 20  # a smaller number in a column with no unit is more likely minutes
DENSITY_ZONES = ("urban", "suburban", "rural")
_RISK_MARGIN_M = 2000  # a port or an airfield often lies just over the boundary


def read_population(source: PopulationSource, near: Box | None = None) -> ShapeRecords:
    """Read residents, given as polygons or points.

    Args:
        source: The file, and the settings for reading it.
        near: The study's extent in degrees, which helps to detect swapped coordinates.

    Returns:
        Rows with `people`, and a column of numbers or text for each of `by`, whose name begins with
        `GROUP_PREFIX`.

    Raises:
        InputError: The file cannot be read, or its number of people cannot be found or used.
    """
    with errors_naming_file(source.path):
        table = open_table(source, "Polygon")
        table.note_encoding(source)
        guesses = [c for c in table.columns if _PEOPLE.fullmatch(normalize_header(c))]
        if source.people is None and len(guesses) > 1:
            raise InputError(
                f"{' and '.join(guesses)} could each be the people. Name one in `people`."
            )
        if (column := pick(table, source.people, "people", guesses)) is None:
            raise InputError(
                "no column looks like a number of people. Name it in `people`. The columns are: "
                f"{', '.join(table.columns[:40])}."
            )
        text, chosen = table.text(column), table.selected(source)
        people = pd.Series(table.amounts(column, whole=True), text.index)
        is_blank = text.isna() | (people < _CENSUS_BLANK)
        if (rows := np.flatnonzero(chosen & ~is_blank & ~people.between(0, 1e8))).size:
            raise InputError(
                f"row {rows[0] + 1} has {column} '{text.iloc[rows[0]]}'. Give a number of 0 or "
                "more, or leave it blank."
            )
        shapes = shapes_or_points(table, source, near)
        faults = {
            "more cells than the header": table.overlong().to_numpy(),
            FILTERED: ~chosen,
            "no position": (shapes.isna() | shapes.is_empty).to_numpy(),
            "no number of people": is_blank.to_numpy(),
        }
        reason = np.select(list(faults.values()), list(faults), "")
        groups = _group_columns(table, source, column)
        columns = {"people": people} | {
            GROUP_PREFIX + name: values for name, values in groups.items()
        }
        layer = gpd.GeoDataFrame(columns, geometry=shapes.make_valid().to_numpy(), crs=WGS84)
        if not (layer := layer[reason == ""])["people"].any():
            raise InputError(f"no row has both a position and people in {column}. Check `people`.")
    rejected = {why: int((reason == why).sum()) for why in faults if why in reason}
    settings = {"people": column, "by": list(groups)}
    return ShapeRecords(
        layer, len(reason), rejected, settings, [*table.notes, *map(str, table.faults)]
    )


def _group_columns(table: Table, source: PopulationSource, people: str) -> dict[str, pd.Series]:
    """Return the columns that divide the people into groups, as numbers or else as text."""
    names = [table.column(name, "by") for name in source.by or ()]
    if source.by is None:
        taken = (people, OVERFLOW, source.x, source.y, source.position)
        names = [
            c
            for c in table.columns
            if c not in taken and not _NOT_A_GROUP.search(normalize_header(c))
        ]
    groups = {}
    for name in names:
        text = table.text(name)
        numbers = pd.Series(table.amounts(name), text.index)
        is_numeric = numbers.count() >= 0.8 * text.count()
        values = numbers.mask(numbers < _CENSUS_BLANK) if is_numeric else text
        if source.by or 1 < values.nunique() <= (np.inf if is_numeric else _MOST_CLASSES):
            groups[name] = values
    if source.by or len(groups) <= _MOST_COLUMNS:
        return groups
    ranked = sorted(groups, key=lambda name: not _OF_EQUITY.search(normalize_header(name)))
    table.notes.append(
        f"service is compared by {_MOST_COLUMNS} of the {len(groups)} columns that could serve, "
        f"and not by {listed(ranked[_MOST_COLUMNS:][:40])}. Name the ones that matter in `by`"
    )
    return {name: values for name, values in groups.items() if name in ranked[:_MOST_COLUMNS]}


def read_risks(source: RiskSource, near: Box | None = None) -> ShapeRecords:
    """Read the risks. A polygon is timed at a point amid it.

    Args:
        source: The file, and the settings for reading it.
        near: The study's extent in degrees, which helps to detect swapped coordinates.

    Returns:
        Points with `row`, a `name` that no other has, and `within_s`, which may be NaN.

    Raises:
        InputError: The file cannot be read, or a row that the filter keeps cannot be used.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        table.note_encoding(source)
        plain = {column: headers.normalize_header(column) for column in table.columns}
        in_minutes = [column for column in plain if _LIMIT_IN_MINUTES.fullmatch(plain[column])]
        name = pick(table, source.name, "name", list(filter(headers.NAME, table.columns)))
        text = pd.Series(index=table.frame.index, dtype=str)
        within_s, column = pd.Series(np.nan, text.index), None
        if isinstance(source.within_s, float):
            within_s[:] = source.within_s
        else:
            guesses = [column for column in plain if _LIMIT.fullmatch(plain[column])] + in_minutes
            if column := pick(table, source.within_s, "within_s", guesses):
                text = table.text(column)
                within_s[:] = table.amounts(column) * (60 if column in in_minutes else 1)
        has_no_unit = column is not None and " " not in plain[column]
        shapes, chosen = shapes_or_points(table, source, near), table.selected(source)
        faults = {
            "has more cells than the header. Quote any cell that holds a comma": table.overlong(),
            "has no position. Give one, or leave the row out with `where_not`": (
                shapes.isna() | shapes.is_empty
            ),
            f"has a {column} that is no number of seconds. Give one such as 300, or none": (
                text.notna() & ~(within_s > (_SHORTEST_S if has_no_unit else 0))
            ),
        }
        for problem, bad in faults.items():
            if (rows := np.flatnonzero(np.asarray(bad) & chosen)).size:
                raise InputError(f"row {rows[0] + 1} {problem}.")
    row = pd.Series(np.arange(len(text)) + 1, text.index)
    numbered = "Risk " + row.astype(str)
    names = table.names(name).fillna(numbered) if name else numbered
    layer = gpd.GeoDataFrame(
        {"row": row, "name": names, "within_s": within_s},
        geometry=shapes.make_valid().representative_point().to_numpy(),
        crs=WGS84,
    )[chosen]
    repeats = layer["name"].duplicated(keep=False)
    layer["name"] = layer["name"].mask(
        repeats, layer["name"] + " (row " + layer["row"].astype(str) + ")"
    )
    rejected = {} if chosen.all() else {FILTERED: int((~chosen).sum())}
    settings = {key: value for key, value in (("name", name), ("within_s", column)) if value}
    notes = [*table.notes, *map(str, table.faults)]
    if blank := int(layer["within_s"].isna().sum()):
        notes.append(Fact(f"{blank:,} have no `within_s`, and take the first standard's limit"))
    return ShapeRecords(layer, len(chosen), rejected, settings, notes)


@dataclass(frozen=True)
class PeopleAndRisks:
    """The residents and risks in the study area. A layer has no rows if its input is not given.

    Attributes:
        population: Polygons or points, with the columns of `read_population`.
        risks: Points, with the columns of `read_risks`.
        accounts: What became of each file's rows, by its key under `inputs`.
    """

    population: gpd.GeoDataFrame
    risks: gpd.GeoDataFrame
    accounts: dict[str, InputAccount]


def ingest_people_and_risks(
    inputs: Inputs, area: shapely.Geometry, crs: pyproj.CRS, extent: Box
) -> PeopleAndRisks:
    """Read inputs.population and inputs.risks, and keep the rows in the study area.

    Raises:
        InputError: A file cannot be used, or has no row in the area.
    """
    accounts: dict[str, InputAccount] = {}

    def in_area(key: str, records: ShapeRecords, margin_m: float) -> gpd.GeoDataFrame:
        layer, notes = records.layer.to_crs(crs), list(records.notes)
        near = np.zeros(len(layer), dtype=bool)
        near[layer.sindex.query(area.buffer(margin_m) if margin_m else area, "intersects")] = True
        if not near.any():
            raise InputError(
                f"No row of inputs.{key} lies in the study area. Check its `crs`, and that it is "
                "of the same city."
            )
        outside = {} if near.all() else {OUTSIDE: int((~near).sum())}
        if outside and "name" in layer:
            notes.append(f"not timed, as {OUTSIDE}: {', '.join(layer.loc[~near, 'name'][:10])}")
        accounts[key] = InputAccount(
            rows=records.rows,
            kept=int(near.sum()),
            rejected=records.rejected | outside,
            read_as=records.settings,
            notes=notes,
        )
        return layer[near].reset_index(drop=True)

    population = gpd.GeoDataFrame({"people": pd.Series(dtype=float)}, geometry=[], crs=crs)
    columns = {"row": int, "name": str, "within_s": float}
    risks = gpd.GeoDataFrame(
        {k: pd.Series(dtype=v) for k, v in columns.items()}, geometry=[], crs=crs
    )
    if inputs.population:
        population = in_area("population", read_population(inputs.population, extent), 0)
    if inputs.risks:
        risks = in_area("risks", read_risks(inputs.risks, extent), _RISK_MARGIN_M)
    return PeopleAndRisks(population, risks, accounts)


def density_zones(population: gpd.GeoDataFrame, source: PopulationSource) -> gpd.GeoDataFrame:
    """Return a row for each of `DENSITY_ZONES` that the study has, with its `name`.

    A polygon's density is its own. Points are counted in squares of one mile.
    """
    shapes, people = population.geometry.to_numpy(), population["people"].to_numpy()
    if not population.area.all():
        xy = coordinates(population)
        edges = [
            METRES_A_MILE
            * np.arange(axis.min() // METRES_A_MILE - 1, axis.max() // METRES_A_MILE + 3)
            for axis in xy.T
        ]
        people = np.histogram2d(xy[:, 0], xy[:, 1], edges, weights=people)[0].ravel()
        west, south = (
            side.ravel() for side in np.meshgrid(edges[0][:-1], edges[1][:-1], indexing="ij")
        )
        shapes = shapely.box(west, south, west + METRES_A_MILE, south + METRES_A_MILE)
    density = (people / shapely.area(shapes) * METRES_A_MILE**2).round(6)
    is_dense = [density > source.urban_density, density >= source.suburban_density]
    names = np.select(is_dense, DENSITY_ZONES[:2], DENSITY_ZONES[2])
    zones = gpd.GeoDataFrame(
        {"name": names}, geometry=shapely.buffer(shapes, 0), crs=population.crs
    )
    return zones.dissolve("name", as_index=False)
