"""Find where each row of a table is, and convert that to WGS84 longitude and latitude."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import prcoords
import pyproj
import shapely

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.addresses.columns import Locate, address_columns, address_text
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import extract, normalize_ascii, parse_coordinates
from pipeline.inputs.projections import crs_that_fits, projection_question
from pipeline.inputs.settings import AddressedSource, PointSource, SiteSource, datum_name
from pipeline.inputs.tables import Table
from pipeline.messages import Fact, Note, listed

Box = tuple[float, float, float, float]  # west, south, east, north
WGS84 = "EPSG:4326"
FAR_KM = 300  # no row of one city or region lies this far from the rest
_SAME_PLACE_KM = 0.2  # this allows for a copy that is rounded to 100 m
_ANTARCTIC_LATITUDE = -60
_STRAY_SHARE = 0.02  # a file is not turned if more of its rows than this lie well as they are
_DECIMAL = r"[-+]?\d+(?:\.\d+)?"
_ANGLE = r"[NSEW]?\s*-?\d+[°º][\d\s.'′’\"″”]*?[NSEW]?"
_PAIRS = (
    rf"[(\[]\s*(?P<a>{_DECIMAL})°?\s*[,;]\s*(?P<b>{_DECIMAL})°?\s*[)\]][\s}}]*$",
    r"^(?P<a>[-+]?\d+\.\d+)°?\s*[,;/\s]\s*(?P<b>[-+]?\d+\.\d+)°?$",
    r"^\(?(?P<a>[-+]?\d+,\d+)\s*(?:[;/\s]|,\s)\s*(?P<b>[-+]?\d+,\d+)\)?$",
    r"^\(?(?P<a>\d[^NS]*[NS])[\s,;]*(?P<b>\d[^EW]*[EW])\)?$",
    r"^\(?(?P<b>\d[^EW]*[EW])[\s,;]*(?P<a>\d[^NS]*[NS])\)?$",
    rf"^\(?(?P<a>{_ANGLE})\s*[,;]\s*(?P<b>{_ANGLE})\)?$",
    r"[=@/](?P<a>-?\d\d?\.\d{3,})(?:,|%2C)(?P<b>-?\d{1,3}\.\d{3,})",  # a link to a map
)
_MASK = r"^[-+]?[\d.,]*\d[.,]?[*xX#?]+$"
_WKT = r"(?is)(?P<wkt>(?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*Z?M?\s*\(.*\))"
_CONVERSIONS = {
    ("gcj02", "wgs84"): prcoords.gcj_wgs_bored,
    ("bd09", "wgs84"): prcoords.bd_wgs_bored,
    ("wgs84", "gcj02"): prcoords.wgs_gcj,
}


@dataclass(frozen=True)
class Positions:
    """The position of each row of a table.

    Attributes:
        lon: WGS84 longitudes in degrees, shape (rows,). NaN where a row has no usable position.
        lat: The latitudes, likewise.
        crs: The CRS that the file gave them in.
        columns: The settings that would choose the same columns; empty for a layer's geometry.
        states_crs: Whether the file itself says which CRS that is.
        matches: The `address` and the result of `Locate`, for the rows that were looked up.
    """

    lon: Floats
    lat: Floats
    crs: str
    columns: dict[str, Any]
    states_crs: bool = False
    matches: pd.DataFrame | None = None

    @property
    def column_names(self) -> list[str]:
        """The columns that the positions came from."""
        values = self.columns.values()
        return [
            name for value in values for name in (value if isinstance(value, list) else [value])
        ]


class DegreesError(InputError):
    """The positions are in degrees, though the CRS that was given is projected."""


class NoPositionsError(InputError):
    """A file has no coordinates."""


class OnlyAddressesError(InputError):
    """A file has only addresses, and there is nothing to match them against."""


def read_positions(
    table: Table, source: PointSource, near: Box | None, locate: Locate | None = None
) -> Positions:
    """Read each row's position from its coordinates, or else from its address.

    `near` is the extent of the study's other layers, which shows whether the whole file has its
    axes swapped. No single row is ever moved. The table gains any `notes` and `faults`.
    """
    columns = address_columns(table, source.address) if isinstance(source, AddressedSource) else []
    try:
        positions = _read_coordinates(table, source, near)
    except NoPositionsError:
        if not columns:
            raise
        if locate is None:
            raise OnlyAddressesError(
                f"found no coordinates among the columns {', '.join(table.columns)}. To match the "
                f"addresses in {listed(columns)}, give `--roads` or `--addresses`."
            ) from None
        nowhere = np.full(len(table.frame), np.nan)
        positions = Positions(nowhere, nowhere.copy(), WGS84, {})
    if not (columns and locate and np.isnan(positions.lon).any()):
        return positions
    if (addresses := address_text(table, columns)[np.isnan(positions.lon)].dropna()).empty:
        return positions
    matches = locate(addresses).assign(address=addresses)
    positions.lon[matches.index], positions.lat[matches.index] = matches["lon"], matches["lat"]
    setting = {"address": columns if len(columns) > 1 else columns[0]}
    return replace(positions, columns=positions.columns | setting, matches=matches)


def _read_coordinates(table: Table, source: PointSource, near: Box | None) -> Positions:
    """Read each row's position from a pair of columns, a single column or the geometry."""
    declared = None if source.crs == "auto" else source.crs
    projected = bool(declared and not datum_name(declared) and pyproj.CRS(declared).is_projected)
    columns = _position_columns(table, source, projected, near)
    stated = None
    if "x" in columns and not (declared or source.x) and (better := _better_pair(table, columns)):
        columns, declared, projected = *better, True
    if "x" in columns:
        x, y = (
            parse_coordinates(_fill_masked_digits(table.text(columns[axis])), projected)
            for axis in "xy"
        )
        if len(
            masked := table.sample(columns["x"]).loc[
                lambda cells: cells.str.contains(_MASK, na=False)
            ]
        ):
            table.faults.append(
                Note(
                    "positions are masked, and are put in the middle of what the mask hides.",
                    "Ask for the full ones.",
                    private=f"One is {masked.iloc[0]}.",
                )
            )
    elif "position" in columns:
        text = table.text(columns["position"])
        x, y = _parse_pairs(text, columns["position"], projected)
        codes = extract(text.dropna().head(1), r"^SRID=(?P<code>\d+);")["code"].dropna()
        stated = next((f"EPSG:{code}" for code in codes), None)
    else:
        assert table.geometry is not None
        x, y = points_of(table.geometry.to_numpy())
        stated = table.geometry.crs.to_string() if table.geometry.crs else None
    crs = declared or stated or WGS84
    # Exports write "unknown" as zero, or as -1 in both columns.
    blank = np.isnan(x + y) | ((abs(x) < 1e-6) & (abs(y) < 1e-6)) | ((x == -1) & (y == -1))
    if (one_zero := (x == 0) ^ (y == 0)).any() and not _near_an_axis(x, y):
        blank |= one_zero
    x, y = np.where(blank, np.nan, x), np.where(blank, np.nan, y)
    if near is not None and not (declared or stated):
        _ask_for_the_projection(x, y, near)
    check_crs_fits(x, y, crs, " and ".join(columns.values()) or "the geometry")
    if not table.faults and (metres := _rounding_grid_m(x, y, crs)):
        table.faults.append(
            Note(
                f"positions are rounded to a grid of about {metres / 1000:.2g} km, which hides "
                "where in it a call was.",
                "Ask for finer ones.",
            )
        )
    x, y, turned = _turned_as_a_whole(x, y, crs, near)
    if turned:
        table.notes.append(Fact(turned))
    lon, lat = to_wgs84(x, y, crs)
    if crs == WGS84:
        _check_swapped_rows(table, source, x, y, near)
    return Positions(lon, lat, crs, columns, states_crs=stated is not None)


def _ask_for_the_projection(x: Floats, y: Floats, near: Box) -> None:
    """Offer the CRSs that put a file by the other layers, if its positions are not degrees."""
    if (np.maximum(abs(x), abs(y)) > 180).sum() <= np.isfinite(x + y).sum() / 2:
        return
    west, south, east, north = near
    middle = ((west + east) / 2 + 180) % 360 - 180, (south + north) / 2
    if question := projection_question(x, y, middle, partial(in_box, box=near, margin=0)):
        raise AmbiguousInputError(question)


def to_wgs84(x: Floats, y: Floats, crs: str) -> tuple[Floats, Floats]:
    """Convert x and y in `crs` to longitudes and latitudes, NaN where they are off the globe."""
    if datum := datum_name(crs):
        x, y = convert_datum(np.where(abs(y) <= 90, x, np.nan), y, datum, "wgs84")
    elif crs != WGS84:
        x, y = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True).transform(x, y)
    valid = (abs(x) <= 180) & (abs(y) <= 90)
    return np.where(valid, x, np.nan), np.where(valid, y, np.nan)


def convert_datum(lon: Floats, lat: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Convert positions between WGS84 and the offset datums of Chinese maps.

    Args:
        lon: Longitudes in degrees, shape (points,).
        lat: Latitudes in degrees, shape (points,).
        source: Their datum: "gcj02", "bd09" or "wgs84".
        target: "wgs84" for a Chinese source, or "gcj02" for a source in WGS84.

    Returns:
        The converted longitudes and latitudes. NaN stays NaN.
    """
    known = np.isfinite(lon) & np.isfinite(lat)
    points = lat[known] + 1j * lon[known]
    # The shift changes by under half a metre in 100 m, so a large file shares it among neighbours.
    anchors, position = np.unique(
        points.round(3) if len(points) > 50_000 else points, return_inverse=True
    )
    convert = _CONVERSIONS[source, target]
    moved = np.array(
        [complex(*convert((anchor.real, anchor.imag), False)) for anchor in anchors.tolist()]
    )
    result = np.full(len(lon), complex(np.nan, np.nan))
    result[known] = points + (moved - anchors)[position]
    return result.imag, result.real


def check_crs_fits(x: Floats, y: Floats, crs: str, columns: str) -> None:
    """Raise InputError if degrees are declared as projected, or the reverse."""
    known = np.flatnonzero(np.isfinite(x + y))
    if not known.size:
        return
    small = np.maximum(abs(x[known]), abs(y[known])) <= 180
    geographic = bool(datum_name(crs)) or pyproj.CRS(crs).is_geographic
    if geographic and small.mean() < 0.5:
        row = known[~small][0]
        raise InputError(
            f"the positions in {columns} are not degrees (row {row + 1}: {x[row]:.10g}, "
            f"{y[row]:.10g}), and nothing says which projected CRS they are in. Add the setting "
            "`crs`, as in `crs: EPSG:27700` (or --crs); the publisher's metadata names it."
        )
    if not geographic and small.all():
        raise DegreesError(
            f"the positions in {columns} look like degrees ({x[known[0]]:.10g}, "
            f"{y[known[0]]:.10g}), but the CRS {crs} is projected. Set `crs: EPSG:4326`."
        )


def points_of(shapes: Any) -> tuple[Floats, Floats]:
    """Return the x and y of each shape: its centroid, or the first point of a multipoint."""
    multi = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    centres = shapely.centroid(np.where(multi, shapely.get_geometry(shapes, 0), shapes))
    centres[shapely.is_empty(centres)] = None
    return shapely.get_x(centres), shapely.get_y(centres)


def unwrap_longitudes(lon: Floats) -> Floats:
    """Make longitudes continuous across the antimeridian, so that 179 and -179 are 179 and 181.

    Args:
        lon: Longitudes in degrees. They are unchanged unless they lie on both sides of it.
    """
    known = np.asarray(lon)[np.isfinite(lon)]
    astride = (known > 170).any() and (known < -170).any() and (abs(known) > 170).mean() > 0.5
    return np.asarray(lon % 360 if astride else lon)


def extent_of(lon: Floats, lat: Floats) -> Box:
    """Return the west, south, east and north of some points, ignoring NaN.

    Args:
        lon: Longitudes in degrees. If they straddle the antimeridian, the east is over 180.
        lat: Latitudes in degrees.
    """
    lon = unwrap_longitudes(lon)
    return (
        float(np.nanmin(lon)),
        float(np.nanmin(lat)),
        float(np.nanmax(lon)),
        float(np.nanmax(lat)),
    )


def median_position(lon: Floats, lat: Floats) -> tuple[float, float]:
    """Return the median longitude and latitude of some points, ignoring NaN.

    Args:
        lon: Longitudes in degrees. If they straddle the antimeridian, the median may be over 180.
        lat: Latitudes in degrees.
    """
    return float(np.nanmedian(unwrap_longitudes(lon))), float(np.nanmedian(lat))


def km_between(lon: Floats, lat: Floats, other_lon: Any, other_lat: Any) -> Floats:
    """Return roughly how far each point is from another, or from one for all, shape (points,)."""
    east = ((lon - other_lon + 180) % 360 - 180) * np.cos(np.radians(other_lat))
    return np.asarray(111.2 * np.hypot(east, lat - other_lat))


def in_box(lon: Floats, lat: Floats, box: Box, margin: float = 0.3) -> Bools:
    """Return whether each point is in a box or near it, shape (points,).

    Args:
        lon: Longitudes in degrees, shape (points,).
        lat: Latitudes in degrees, shape (points,).
        box: West, south, east and north, in degrees. It may straddle the antimeridian.
        margin: How far outside the box a point may be, in degrees.
    """
    west, south, east, north = box
    within = (lon - west + margin) % 360 <= east - west + 2 * margin
    return within & (lat >= south - margin) & (lat <= north + margin)


def _position_columns(
    table: Table, source: PointSource, projected: bool, near: Box | None
) -> dict[str, str]:
    """Return the columns that hold the positions, by setting; empty to use the geometry."""
    if source.x and source.y and source.x != source.y:
        return {"x": table.column(source.x, "x"), "y": table.column(source.y, "y")}
    if name := source.position or source.x:
        return {"position": table.column(name, "position")}
    if table.geometry is not None:
        return {}
    options = [{"x": x, "y": y} for x, y in _column_pairs(table.columns)]
    paired = r"\d[.,°]\d.*[\s,;/].*\d[.,°]|\d[°º].*\d|[(\[]\s*-?\d"
    singles = [
        column for column in table.columns if table.sample(column, 500).str.contains(paired).any()
    ]
    options += [{"position": column} for column in singles]

    def score(option: dict[str, str]) -> tuple[bool, bool, bool, float]:
        x, y = _sampled(table, option, projected)
        known = np.isfinite(x + y) & (x != 0)
        degrees = (np.maximum(abs(x), abs(y))[known] <= 180).sum() > known.sum() / 2
        needed = 0 if "x" in option else table.sample(option["position"], 500).notna().sum() / 4
        usable = known.any() and known.sum() >= needed
        locates_row = not any(map(headers.OTHER_PLACE, option.values()))
        return bool(usable), degrees != projected, locates_row, round(known.mean() * 20)

    scores = [score(option) for option in options]
    if not options or not max(scores)[0]:
        raise NoPositionsError(
            f"found no coordinates among the columns {', '.join(table.columns)}. If they are "
            "there, name them with `x` and `y`, or `position`. If the file has only addresses, "
            "name their column with `address`."
        )
    ties = [option for option, rank in zip(options, scores, strict=True) if rank == max(scores)]
    is_in_crs = max(scores)[1]
    if len(ties) == 1 or not is_in_crs:
        return ties[0]
    crs = source.crs if source.crs and source.crs != "auto" else WGS84
    return _best_by_place(table, ties, crs, projected, near)


def _sampled(table: Table, columns: dict[str, str], projected: bool) -> tuple[Floats, Floats]:
    """Return the x and y that some columns give in a sample of the rows."""
    samples = [table.sample(column, 500) for column in columns.values()]
    if "position" in columns:
        return _parse_pairs(samples[0], columns["position"], projected)
    x, y = (parse_coordinates(_fill_masked_digits(sample), projected) for sample in samples)
    return x, y


def _best_by_place(
    table: Table, options: list[dict[str, str]], crs: str, projected: bool, near: Box | None
) -> dict[str, str]:
    """Choose among equally full positions by where they lie, or ask if that does not decide.

    A pair with few different places is a station's or a district's, or is rounded.
    """
    places, lies_well = [], []
    for option in options:
        x, y = _sampled(table, option, projected)
        lon, lat = to_wgs84(np.where((x == 0) & (y == 0), np.nan, x), y, crs)
        places.append((lon, lat))
        lies_well.append(bool(_lie_well(lon, lat, near).sum() > np.isfinite(lon).sum() / 2))
    counts = [len(np.unique((lon + 1j * lat)[np.isfinite(lon)])) for lon, lat in places]
    left = [number for number, is_good in enumerate(lies_well) if is_good or not any(lies_well)]
    most = max(counts[number] for number in left)
    first, *others = (number for number in left if 3 * counts[number] >= most)
    rivals = [
        number
        for number in others
        if np.mean(km_between(*places[number], *places[first]) > _SAME_PLACE_KM) > 0.1
    ]
    if not (rivals and any(lies_well)):
        return options[first]
    readings = []
    for number in (first, *rivals):
        lon, lat = (axis[np.isfinite(axis)] for axis in places[number])
        west, south, east, north = extent_of(lon, lat)
        leads_to = {
            "extent": f"longitude {west:.4f} to {east:.4f}, latitude {south:.4f} to {north:.4f}",
            "different places": f"{counts[number]:,} in {len(lon):,} rows",
        }
        samples = [f"{x:.5f}, {y:.5f}" for x, y in zip(lon[:3], lat[:3], strict=True)]
        meaning = f"the position is in {listed(options[number].values())}"
        readings.append(Reading(meaning, options[number], samples, leads_to))
    raise AmbiguousInputError(ReadingQuestion("Which columns give each row's position?", readings))


def _better_pair(table: Table, chosen: dict[str, str]) -> tuple[dict[str, str], str] | None:
    """Return a projected pair and its CRS, if it gives the same places with fewer flaws.

    The degrees may be blank, lack their sign, or be wrong in some rows. The rows in which both
    pairs are sound tell the CRS.
    """
    pairs = [
        pair
        for pair in _column_pairs(table.columns)
        if not any(map(headers.OTHER_PLACE, pair)) and pair != tuple(chosen.values())
    ]
    lon, lat = (parse_coordinates(table.sample(chosen[axis])) for axis in "xy")
    has_degrees = (abs(lon) <= 180) & (abs(lat) <= 90) & (lon != 0)
    if not (pairs and has_degrees.any()):
        return None
    middle = median_position(lon[has_degrees], lat[has_degrees])
    is_stray = has_degrees & (km_between(lon, lat, *middle) > FAR_KM)
    others = {
        pair: [parse_coordinates(table.sample(column), large=True) for column in pair]
        for pair in pairs
    }
    for pair, (x, y) in sorted(others.items(), key=lambda item: np.isnan(item[1]).sum()):
        is_projected = np.isfinite(x + y) & (np.maximum(abs(x), abs(y)) > 180)
        if (both := is_projected & has_degrees & ~is_stray).sum() < 3:
            continue
        east, north = _correlation(lon[both], x[both]), _correlation(lat[both], y[both])
        if min(abs(east), abs(north)) < 0.9:  # these are other places, such as the stations'
            continue
        east = -1 if east < 0 and (lon[both] > 0).all() else 1
        north = -1 if north < 0 and (lat[both] > 0).all() else 1
        # A row that is far off in both pairs is really there.
        away = np.hypot(x - np.median(x[both]), y - np.median(y[both]))
        is_wrong = is_stray & (away <= 2 * away[both].max())
        if min(east, north) < 0:
            flaw = "lack their minus sign"
        elif is_wrong.any():
            row = table.sample(chosen["x"]).index[is_wrong.argmax()] + 1
            flaw = f"lie far from the rest in row {row}"
        elif is_projected.mean() > has_degrees.mean() + 0.02:
            flaw = "are blank in more rows"
        else:
            continue
        crs = crs_that_fits(x[both], y[both], east * lon[both], north * lat[both])
        names, degrees = listed(pair), listed(chosen.values())
        if crs:
            table.notes.append(Fact(f"{degrees} {flaw}, so {names} are used, which are in {crs}"))
            return {"x": pair[0], "y": pair[1]}, crs
        table.faults.append(
            Note(f"{degrees} {flaw}, to judge by {names}.", "To use those, give their `crs`.")
        )
        return None
    return None


def _correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else 0


def _column_pairs(columns: list[str]) -> list[tuple[str, str]]:
    """Return the pairs of columns whose names suggest an x and its y."""
    pairs = []
    for x_meaning, y_meaning in headers.AXES:
        xs = [column for column in columns if x_meaning(column) and not y_meaning(column)]
        ys = [column for column in columns if y_meaning(column) and not x_meaning(column)]
        alike = [(x, y) for x in xs for y in ys if x_meaning.remainder(x) == y_meaning.remainder(y)]
        lone = len(xs) == len(ys) == 1 and x_meaning is not headers.EASTING
        pairs += alike or ([(xs[0], ys[0])] if lone else [])
    return pairs


def _parse_pairs(text: pd.Series, header: str, projected: bool) -> tuple[Floats, Floats]:
    """Return x and y from cells that hold both, as WKT or as a pair such as "(lat, lon)"."""
    text = normalize_ascii(text)
    x, y = np.full((2, len(text)), np.nan)
    wkt = extract(text, _WKT)["wkt"]
    if (is_wkt := wkt.notna().to_numpy()).any():
        x[is_wkt], y[is_wkt] = points_of(
            shapely.from_wkt(wkt[is_wkt].to_numpy(object), on_invalid="ignore")
        )
    for number, pattern in enumerate(_PAIRS):
        unparsed = np.isnan(x) & text.notna().to_numpy()
        if not unparsed.any():
            break
        parts = extract(text[unparsed], pattern)
        first, second = parse_coordinates(parts["a"]), parse_coordinates(parts["b"])
        # People write the latitude first; GeoJSON and projected pairs have x first.
        x_first = text[unparsed].str.contains("coordinates").to_numpy() | (abs(first) > 90)
        # A town may lie across 90 degrees, so the rows past it speak for those just short of it.
        if (is_past := abs(first) > 90).any():
            x_first |= abs(first - np.median(first[is_past])) < 3
        x_first |= header.endswith("coordinates") & text[unparsed].str.startswith("[").to_numpy()
        x_first |= number < 3 and (projected or headers.LONGITUDE_FIRST(header))
        x[unparsed], y[unparsed] = (
            np.where(x_first, first, second),
            np.where(x_first, second, first),
        )
    return x, y


def _near_an_axis(x: Floats, y: Floats) -> bool:
    """Return whether a coordinate of zero could be real, as at Greenwich or on the equator."""
    return any(abs(np.nanmedian(np.append(axis[axis != 0], 0))) < 1 for axis in (x, y))


def _lie_well(lon: Floats, lat: Floats, near: Box | None) -> Bools:
    """Return whether each point is by the study's other layers or, with none, where people live."""
    return lat > _ANTARCTIC_LATITUDE if near is None else in_box(lon, lat, near)


def _turned_as_a_whole(
    x: Floats, y: Floats, crs: str, near: Box | None
) -> tuple[Floats, Floats, str]:
    """Swap or sign all the coordinates alike, if only that puts the file where it can be.

    Returns:
        The x and y, and what was done to them in words, or no text.
    """
    known = np.flatnonzero(np.isfinite(x + y))
    rows = known[:: max(len(known) // 2000, 1)]

    def share_that_fits(east: Floats, north: Floats) -> float:
        return float(_lie_well(*to_wgs84(east[rows], north[rows], crs), near).mean())

    if not len(rows) or share_that_fits(x, y) > _STRAY_SHARE:
        return x, y, ""
    turns = [(y, x, "the two coordinates are the other way round in the whole file")]
    if near is not None and crs == WGS84:
        unsigned = "the coordinates lack their minus sign, and are given it"
        turns += [(-x, y, unsigned), (x, -y, unsigned), (-x, -y, unsigned)]
    return next((turn for turn in turns if share_that_fits(*turn[:2]) > 0.5), (x, y, ""))


def _check_swapped_rows(
    table: Table, source: PointSource, lon: Floats, lat: Floats, near: Box | None
) -> None:
    """Name the rows that lie far from the rest, and would lie among them the other way round.

    Raises:
        InputError: Such a row is a study's station or site, which must not go missing.
    """
    if np.isfinite(lon).sum() < 2:
        return
    middle = median_position(lon, lat)
    if near is not None:
        middle = (near[0] + near[2]) / 2, (near[1] + near[3]) / 2
    is_far = (km_between(lon, lat, *middle) > FAR_KM) | (abs(lat) > 90)
    is_swapped = is_far & (km_between(lat, lon, *middle) < FAR_KM / 3)
    if not is_swapped.any() or not (is_swapped := is_swapped & table.selected(source, True)).any():
        return
    numbers = (
        np.flatnonzero(is_swapped) + 1 if table.file_rows is None else table.file_rows[is_swapped]
    )
    more = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    problem = f"the longitude and latitude seem swapped in row {numbers[0]}{more}"
    if near is not None and isinstance(source, SiteSource):
        raise InputError(f"{problem}. Mend the file, or leave the row out with `where_not`.")
    table.faults.append(Note(f"{problem}. A study leaves such a row out until it is mended."))


def _fill_masked_digits(text: pd.Series) -> pd.Series:
    """Replace masked digits with the middle of the range that they hide: 430*** is 430500."""
    if not text.head(2000).str.contains(_MASK, na=False).any():
        return text
    parts = extract(text, r"^(?P<known>[-+]?[\d.,]*\d[.,]?)[*xX#?](?P<rest>[*xX#?]*)$")
    return (parts["known"] + "5" + parts["rest"].str.replace(".", "0", regex=True)).fillna(text)


def _rounding_grid_m(x: Floats, y: Floats, crs: str) -> float:
    """Return the spacing in metres of a coarse grid that nearly all positions lie on, or 0."""
    geographic = bool(datum_name(crs)) or pyproj.CRS(crs).is_geographic
    steps = (
        ((1, 111_000), (0.1, 11_100), (0.01, 1110))
        if geographic
        else ((10_000, 10_000), (1000, 1000), (500, 500))
    )
    spots = np.column_stack([x, y])[np.isfinite(x + y)][:: max(len(x) // 5000, 1)]
    if len(np.unique(spots, axis=0)) < 10:
        return 0
    for step, metres in steps:
        ratio = (spots - spots[0]) / step
        if (abs(ratio - ratio.round()) < 1e-4).all(axis=1).mean() > 0.9:
            return metres
    return 0
