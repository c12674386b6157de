"""Read what addresses are matched against: address points, and the roads' names and ranges."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.addresses.parsing import house_numbers, parse_addresses, postcodes, town_names
from pipeline.errors import InputError
from pipeline.messages import Fact, warn
from pipeline.network.schemas import compact_header
from pipeline.network.sources import is_tagged_file, read_roads
from pipeline.reading.addresses import (
    POSTCODE_HEADER,
    TOWN_HEADERS,
    address_columns,
    address_text,
    street_parts,
)
from pipeline.reading.positions import read_positions
from pipeline.reading.settings import AddressSource, RoadSource
from pipeline.reading.shapes import shapes_of
from pipeline.reading.table import Table, errors_naming_file, open_table

# A range's column is named by its side and its end, in either order, among words for "number".
_FILLER = "address|addr|add|hnum|hn|num|no|nr|range|rng|borne|house"
_SIDES = {"left": "l|lf|lt|left|g|gauche", "right": "r|rt|right|d|droite"}
_ENDS = {"first": "f|fr|from|low|lo|min|begin|start|debut|deb", "last": "t|to|high|hi|max|end|fin"}
_FULL_NAMES = (
    r"full(st|street)?name|(st|street)namefull",
    r"street|(st|street|road|rd)name|name1?|road|nom|nomvoie|sttnaam|straatnaam|strassenname",
    r"nom(1|voie|collaboratif)?g(auche)?|(st)?label(name)?",
)
# `is_joined` marks the numbers that were written as 37-01, and are held as 3701.
SPAN_COLUMNS = ["name", "first", "last", "is_joined", "postcode", "town", "geometry"]


def read_points(source: AddressSource, crs: pyproj.CRS) -> pd.DataFrame:
    """Return the address points, as `SPAN_COLUMNS` whose first and last numbers are the same.

    Raises:
        InputError: The file has no addresses with a house number and a position.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        positions = read_positions(table, source, None)
        if not (columns := address_columns(table, source.address)):
            raise InputError(
                f"found no addresses among the columns {', '.join(table.columns)}. Name theirs "
                "with `address`, as in `address: [number, street]`."
            )
        selected = table.selected(source)
        text = address_text(table, columns)[np.isfinite(positions.lon) & selected]
        parsed = parse_addresses(text.dropna(), lambda words: not re.search(r"\d$|^\d+ ", words))
        if (parsed := parsed.dropna(subset="number")).empty:
            raise InputError(f"{', '.join(columns)} holds no house numbers. Check `address`.")
    if unused := int(selected.sum()) - len(parsed):
        note = f"{unused:,} of the rows lack a position or a house number, and are not used"
        warn("addresses", [Fact(note)])
    lon, lat = positions.lon[parsed.index], positions.lat[parsed.index]
    points = gpd.points_from_xy(lon, lat, crs=4326).to_crs(crs)
    # 12-14 is two houses, but a street that has 37-01 or 37-15 is numbered as in Queens.
    name, after_hyphen = parsed["streets"].str[0], parsed["joined"] % 100
    is_no_range = (parsed["joined"] // 100 == parsed["number"]) & ~(
        after_hyphen - parsed["number"] % 100
    ).between(1, 20)
    is_joined = is_no_range.groupby(name).transform("mean").gt(0.5) & parsed["joined"].notna()
    number = parsed["joined"].where(is_joined, parsed["number"])
    spans = parsed.assign(name=name, first=number, last=number, is_joined=is_joined)
    return spans.assign(geometry=np.asarray(points))[SPAN_COLUMNS]


def read_streets(source: RoadSource, crs: pyproj.CRS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the named lines of a road file, and the ranges of house numbers along them.

    Returns:
        The lines, with `name` and `geometry`. Then a row of `SPAN_COLUMNS` for each side that has a
        range, which runs from the line's start to its end.
    """
    if is_tagged_file(source):
        return _named_ways(source, crs), pd.DataFrame(columns=SPAN_COLUMNS)
    with errors_naming_file(source.path):
        table = open_table(source, "LineString")
        shapes = shapes_of(table, source).to_crs(crs).line_merge(directed=True).to_numpy()
    if (names := _names(table)) is None:
        return _named_ways(source, crs), pd.DataFrame(columns=SPAN_COLUMNS)
    is_named = (names.notna() & (shapely.length(shapes) > 0)).to_numpy()
    lines, sides = pd.DataFrame({"name": names, "geometry": shapes}), list[pd.DataFrame]()
    for side, marks in (*_SIDES.items(), ("both", "")):
        ends = {end: _range_column(table, marks, words) for end, words in _ENDS.items()}
        if all(ends.values()) and not (side == "both" and sides):
            cells = {end: table.text(str(column)) for end, column in ends.items()}
            spans = lines.assign(
                first=house_numbers(cells["first"]),
                last=house_numbers(cells["last"]),
                is_joined=cells["last"].str.contains(r"\d-\d", na=False),
                postcode=postcodes(_of_side(table, (POSTCODE_HEADER,), marks)),
                town=town_names(_of_side(table, TOWN_HEADERS, marks)),
            )
            sides.append(spans[is_named])
    ranges = pd.concat(sides, ignore_index=True) if sides else pd.DataFrame(columns=SPAN_COLUMNS)
    # Layers write 0 or -1 for a side with no houses.
    has_houses = (ranges[["first", "last"]].min(axis=1) >= 0) & (
        ranges[["first", "last"]].max(axis=1) > 0
    )
    return lines[is_named], ranges.loc[has_houses, SPAN_COLUMNS].dropna(subset=["first", "last"])


def _named_ways(source: RoadSource, crs: pyproj.CRS) -> pd.DataFrame:
    ways = read_roads(source, crs)
    is_line = np.bincount(ways.way)[ways.way] > 1
    rows, line = np.unique(ways.way[is_line], return_inverse=True)
    shapes = shapely.linestrings(ways.xy[is_line], indices=line)
    return pd.DataFrame(
        {"name": ways.attributes["name"].to_numpy()[rows], "geometry": shapes}
    ).dropna()


def _names(table: Table) -> pd.Series | None:
    """Return each line's whole name, from its parts if the layer has those, or else None."""
    parts = {part: column for part, column in street_parts(table).items() if part != "number"}
    if bare := _called(table, "(st|street)name"):
        parts["street"] = bare[0]
    whole = [column for name in _FULL_NAMES for column in _called(table, name)]
    is_in_parts = "street" in parts and bool(parts.keys() & {"type", "pre_type"})
    if is_in_parts and not _called(table, _FULL_NAMES[0]):
        return address_text(table, list(parts.values()))
    columns = [
        c for c in (*whole, *filter(None, [parts.get("street")])) if table.text(c).notna().any()
    ]
    return table.text(columns[0]) if columns else None


def _of_side(table: Table, headers: tuple[str, ...], side: str) -> pd.Series:
    """Return the column that has one of these headers, for one side of the street or for both."""
    forms = (f"({side})({{}})", f"({{}})({side})", "{}")
    found = [c for header in headers for form in forms for c in _called(table, form.format(header))]
    return table.text(found[0]) if found else pd.Series(index=table.frame.index, dtype=str)


def _range_column(table: Table, side: str, end: str) -> str | None:
    filler = f"(?:{_FILLER})*"
    pattern = f"{filler}(?:(?:{side}){filler}(?:{end})|(?:{end}){filler}(?:{side})){filler}"
    # With no side, a bare "from" could be anything.
    found = [c for c in _called(table, pattern) if side or re.search(_FILLER, compact_header(c))]
    return next(iter(found), None)


def _called(table: Table, pattern: str) -> list[str]:
    return [column for column in table.columns if re.fullmatch(pattern, compact_header(column))]
