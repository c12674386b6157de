"""Match a study's addresses against its address points and roads, and say how that went."""

import re
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.errors import InputError
from pipeline.inputs.addresses.columns import (
    POSTCODE_HEADER,
    TOWN_HEADERS,
    address_columns,
    address_text,
    street_parts,
)
from pipeline.inputs.addresses.matching import Gazetteer
from pipeline.inputs.addresses.parsing import house_numbers, parse_addresses, postcodes, town_names
from pipeline.inputs.cells import parse_coordinates
from pipeline.inputs.positions import median_position, read_positions
from pipeline.inputs.records import Records
from pipeline.inputs.roads.classes import compact_header
from pipeline.inputs.roads.sources import is_tagged_file, read_roads, road_extent
from pipeline.inputs.settings import AddressSource, RoadSource, Source
from pipeline.inputs.shapes import shapes_of
from pipeline.inputs.tables import Table, errors_naming_file, open_table
from pipeline.messages import Fact, Note, counted, plural, warn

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
_MOST_MISSED = 0.1  # of a file's rows, before the misses may change the plan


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
    rows, shapes = ways.lines()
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


@dataclass(frozen=True)
class Locator:
    """Finds the positions of addresses. Its files are read only once there is one to find.

    Attributes:
        roads: The road file, whose names and ranges are used.
        points: A file of address points, which come first.
        corrections: A file with each wrong `address`, and its `correction` or its position.
    """

    roads: RoadSource | None
    points: AddressSource | None = None
    corrections: Source | None = None

    def __call__(self, addresses: pd.Series) -> pd.DataFrame:
        """Return each address's `lon` and `lat`, its `street`, and how it was matched.

        The result has the addresses' index. Where there is no position, `match` says why.
        """
        codes, distinct = pd.factorize(addresses)
        typed = pd.Series(distinct, dtype=str)
        fixes = self._corrections.reindex(_plain(typed)).reset_index(drop=True)
        found = self._match(fixes["correction"].fillna(typed).astype(str))
        found.loc[fixes["correction"].notna() & found["lon"].notna(), "match"] = "corrected address"
        is_given = fixes["lon"].notna()
        found.loc[is_given, ["lon", "lat"]] = fixes.loc[is_given, ["lon", "lat"]]
        found.loc[is_given, ["match", "street"]] = "corrected position", ""
        return found.iloc[codes].set_axis(addresses.index)

    def _match(self, addresses: pd.Series) -> pd.DataFrame:
        found = self._gazetteer.match(addresses)
        to_degrees = pyproj.Transformer.from_crs(self._crs, 4326, always_xy=True)
        degrees = np.array(to_degrees.transform(found["x"].tolist(), found["y"].tolist()))
        lon, lat = np.where(np.isfinite(degrees), degrees, np.nan).round(6)
        return found[["street", "match"]].assign(lon=lon, lat=lat)

    @cached_property
    def _crs(self) -> pyproj.CRS:
        return _local_crs(self.roads, self.points)

    @cached_property
    def _gazetteer(self) -> Gazetteer:
        nothing = pd.DataFrame(columns=SPAN_COLUMNS)
        streets = read_streets(self.roads, self._crs) if self.roads else (nothing, nothing)
        points = read_points(self.points, self._crs) if self.points else nothing
        return Gazetteer.of(*streets, points)

    @cached_property
    def _corrections(self) -> pd.DataFrame:
        """The `correction`, `lon` and `lat` for each address as `_plain` writes it."""
        if self.corrections is None:
            return pd.DataFrame({"correction": pd.Series(dtype=str), "lon": np.nan, "lat": np.nan})
        with errors_naming_file(self.corrections.path):
            table = open_table(self.corrections)
            names = {
                key: table.misspelt(key)
                for key in ("address", "correction", "longitude", "latitude")
            }
            if not names["address"] or not (
                names["correction"] or (names["longitude"] and names["latitude"])
            ):
                raise InputError(
                    "it needs the column address, and either correction or longitude and latitude. "
                    f"It has {', '.join(table.columns)}."
                )
            blank = pd.Series(index=table.frame.index, dtype=str)
            cells = pd.DataFrame({key: table.text(c) if c else blank for key, c in names.items()})
            fixes = cells[["correction"]].assign(
                lon=parse_coordinates(cells["longitude"]), lat=parse_coordinates(cells["latitude"])
            )
            is_position = (fixes["lon"].abs() <= 180) & (fixes["lat"].abs() <= 90)
            if (bad := cells[["longitude", "latitude"]].notna().any(axis=1) & ~is_position).any():
                raise InputError(
                    f"row {bad.idxmax() + 1} needs both a longitude and a latitude, in degrees."
                )
            fixes = fixes.assign(key=_plain(cells["address"])).dropna(subset="key")
            fixes = fixes.dropna(subset=["correction", "lon"], how="all").drop_duplicates()
            if (twice := fixes["key"].duplicated()).any():
                raise InputError(
                    f"row {twice.idxmax() + 1} corrects an earlier row's address in another way. "
                    "Remove one."
                )
        return fixes.set_index("key")


def _plain(addresses: pd.Series) -> pd.Series:
    words = addresses.str.normalize("NFKC").str.casefold().str.replace(r"[\s.,]+", " ", regex=True)
    return words.str.strip()


def _local_crs(roads: RoadSource | None, points: AddressSource | None) -> pyproj.CRS:
    """Return a CRS in metres that is centred on the reference."""
    if roads:
        west, south, east, north = road_extent(roads)
        lon, lat = (west + east) / 2, (south + north) / 2
    else:
        assert points is not None
        with errors_naming_file(points.path):
            positions = read_positions(open_table(points), points, None)
        lon, lat = median_position(positions.lon, positions.lat)
    return pyproj.CRS(proj="tmerc", lon_0=(lon + 180) % 360 - 180, lat_0=lat, datum="WGS84")


def note_matches(records: Records) -> None:
    """Add the counts of each kind of match and miss to a file's notes."""
    if (matches := records.matches).empty:
        return
    is_found = matches["lon"].notna()
    if is_found.any():
        ways = counted(matches.loc[is_found, "match"].value_counts().to_dict())
        records.notes.append(Fact(f"{plural(is_found.sum(), 'row')} placed by address: {ways}"))
    if missed := int((~is_found).sum()):
        reasons = matches.loc[~is_found, "match"].str.removeprefix("no match: ").value_counts()
        cause = (
            f"the addresses of {missed:,} of the {records.rows:,} rows could not be placed "
            f"({counted(reasons.to_dict())})."
        )
        fix = "Correct them in inputs.address_corrections"
        if (
            reasons.index[0] == "no such number"
            and not is_found[matches["match"].str.contains("range|point")].any()
        ):
            fix += ", or give house numbers in inputs.addresses"
        if missed > _MOST_MISSED * records.rows:
            records.faults.append(Note(cause, f"{fix}."))
        else:
            records.notes.append(f"{cause} {fix}")


def match_table(files: dict[str, Records]) -> pd.DataFrame:
    """Return how each row that was looked up was matched, for files by their keys under inputs."""
    columns = ["input", "row", "address", "match", "street", "longitude", "latitude"]
    tables = [
        records.matches.assign(input=key) for key, records in files.items() if len(records.matches)
    ]
    if not tables:
        return pd.DataFrame(columns=columns)
    return pd.concat(tables).rename(columns={"lon": "longitude", "lat": "latitude"})[columns]


def miss_table(matches: pd.DataFrame) -> pd.DataFrame:
    """Return each address that was not placed, the commonest first, as a form for corrections."""
    missed = matches[matches["longitude"].isna()]
    misses = missed.groupby(missed["address"].str.casefold(), sort=False).agg(
        address=("address", "first"),
        rows=("row", "size"),
        reason=("match", "first"),
        street=("street", "first"),
    )
    misses["reason"] = misses["reason"].astype(str).str.removeprefix("no match: ")
    misses = misses.sort_values("rows", ascending=False, kind="stable")
    return misses.assign(correction="", longitude="", latitude="").reset_index(drop=True)
