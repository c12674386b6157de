"""Read roads from any line layer: work out what its columns mean and where its lines meet.

Lines meet at a shared vertex, and where one ends on another. Lines that only cross do not, since
one may be a bridge, unless the layer was plainly drawn with no vertices at its junctions.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError
from pipeline.network.osm_tags import layer_tags, way_attributes
from pipeline.network.schemas import (
    RoadClasses,
    Schema,
    class_values,
    compact_header,
    load_schemas,
    read_classes,
    speed_unit,
)
from pipeline.network.settings import Vehicle
from pipeline.network.ways import (
    NO_CLASS,
    SPEED_CODES,
    Ways,
    count_reasons,
    is_marked,
    parse_speeds,
)
from pipeline.reading.cells import parse_numbers
from pipeline.reading.positions import Box
from pipeline.reading.records import pick
from pipeline.reading.settings import RoadSource
from pipeline.reading.shapes import shapes_extent, shapes_of
from pipeline.reading.table import Table, open_table

_STRUCTURES = ["bridge", "tunnel", "pont", "pont-tunnel", "viaduct", "puente"]
# With any of these set, the layer is read by its columns and not by OSM's tags.
_COLUMN_SETTINGS = {
    "class_column",
    "classes",
    "direction_column",
    "directions",
    "speed_column",
    "speed_unit",
}
# Patterns for a column's name with no spaces or marks, the surest first.
_USUAL_NAMES = {
    "direction_column": (
        r"oneway(dir|code|cd|ind)?",
        r"senscir.*|sensdecirc.*|sens|traf(fic)?(dir|flow).*|dir(of)?travel|traveldir.*|directionality",
        r"direction",
    ),
    "speed_column": (
        r"maxspeed|(posted)?(speed|spd)(limit|lim|lmt)(mph|kmh|kph)?",
        r"(post(ed)?)?(speed|spd)(mph|kmh|kph)?|vitesse.*|mph|kph|kmh",
    ),
    "name": (r"name", r"(full|street|st|road|rd|fullst|fullstreet)name|street|nom|nomvoie|name1"),
    "bridge": (r"bridge",),
    "tunnel": (r"tunnel",),
}
_LOOKS_USEFUL = re.compile("speed|spd|oneway|class|funct?|surface|access|bridge|tunnel|level|elev")
_COMPASS = "[nsew]b?|[ns][ew]|north|south|east|west"
_TOLERANCE_M = 1.0  # a line that ends this near another meets it


@dataclass(frozen=True)
class _RoadAttributes:
    """What a layer's columns say about each of its rows.

    Attributes:
        attributes: The columns of `Ways.attributes`, with a row for each row of the layer.
        reason: Why each row is not a drivable road, or NaN where it is one.
        notes: What was assumed, for the user.
        read_as: The settings that would ask for the same reading.
    """

    attributes: pd.DataFrame
    reason: pd.Series
    notes: list[str]
    read_as: dict[str, str]


def read_lines(source: RoadSource, crs: pyproj.CRS, vehicle: Vehicle) -> Ways:
    """Read a line layer as ways in `crs`, with class, direction and speed from its columns.

    A layer exported from OpenStreetMap or Overture is read by its tags instead, unless the user's
    settings say how to read the columns.
    """
    table = open_table(source, "LineString")
    shapes, crossings = shapes_of(table, source), source.crossings
    if not _COLUMN_SETTINGS & source.model_dump(exclude_defaults=True).keys() and (
        tagged := layer_tags(table)
    ):
        note = f"the layer is read by the tags of {tagged[1]}, whose plain speeds are km/h"
        parsed = _RoadAttributes(*way_attributes(tagged[0], vehicle), [note], {})
        crossings = "separate" if crossings == "auto" else crossings  # its junctions are vertices
    else:
        parsed = _attributes_from_columns(table, source, shapes_extent(shapes))
    reason, shapes = parsed.reason, shapes.to_crs(crs)
    reason[~shapes.geom_type.isin(["LineString", "MultiLineString"]) | shapes.is_empty] = "no line"
    reason[~table.selected(source)] = "left out by the filter"
    used = np.flatnonzero(reason.isna())
    if not used.size:
        raise InputError(f"no row is a drivable line: {count_reasons(reason)}. Give a road layer.")
    lines, row = shapely.get_parts(shapes.to_numpy()[used], return_index=True)
    if not np.isfinite(shapely.get_coordinates(lines)).all():
        raise InputError("some lines lie far from the rest. Check `crs`, or leave them out.")
    ways = join_lines(lines, parsed.attributes.iloc[used[row]].reset_index(drop=True), crossings)
    ways.dropped, ways.read_as = count_reasons(reason), parsed.read_as
    ways.notes += table.notes + parsed.notes
    return ways


def _attributes_from_columns(table: Table, source: RoadSource, extent: Box) -> _RoadAttributes:
    """Read each row's class, direction, speed and name. `extent` helps to tell mph from km/h."""
    user_chose_column, notes = source.class_column not in (None, "none"), list[str]()
    named = [table.column(source.class_column or "", "class_column")] if user_chose_column else []
    classes = read_classes(
        table,
        named if source.class_column else table.columns,
        dict(source.classes or {}),
        user_chose_column,
    )
    columns = {"class_column": classes.column} | _find_columns(table, source, notes)
    blank = pd.Series(index=table.frame.index, dtype=str)
    text = {key: table.text(column) if column else blank for key, column in columns.items()}
    read_as = {key: name for key, name in columns.items() if name and key.endswith("column")}
    is_specific = classes.schema is not load_schemas().schemas[-1]
    notes += [
        f"column {name} was taken for the {key}"
        + (f", as in {classes.schema.name}" if key == "class_column" and is_specific else "")
        for key, name in columns.items()
        if name and getattr(source, key, "") is None
    ]
    if column := columns["speed_column"]:
        read_as["speed_unit"] = _choose_speed_unit(
            column, text["speed_column"], source, classes.schema, extent, notes
        )
    direction = _read_directions(
        text["direction_column"], source, classes.schema, columns["direction_column"]
    )
    attributes = pd.DataFrame(
        {
            "source_class": text["class_column"].str.lower() if classes.column else NO_CLASS,
            "road_class": classes.road_class.fillna("residential"),
            "forward": direction != "backward",
            "backward": direction != "forward",
            "speed_kmh": parse_speeds(text["speed_column"], read_as.get("speed_unit") == "mph"),
            "name": text["name"],
            "structure": is_marked(text["bridge"])
            | is_marked(text["tunnel"])
            | classes.values.isin(_STRUCTURES),
        }
    )
    reason = blank.copy()
    reason[direction == "closed"] = "closed to vehicles"
    reason[classes.road_class == "ignore"] = "not a road for vehicles"
    return _RoadAttributes(
        attributes, reason, notes + _assumption_notes(table, classes, columns), read_as
    )


def _find_columns(table: Table, source: RoadSource, notes: list[str]) -> dict[str, str | None]:
    """Return the columns of direction, speed, name, bridge and tunnel; None for any not there."""
    chosen = {}
    for key, patterns in _USUAL_NAMES.items():
        matches = [
            column
            for pattern in patterns
            for column in table.columns
            if re.fullmatch(pattern, compact_header(column))
        ]
        if key == "direction_column":
            marks = {column: table.sample(column).dropna().str.lower() for column in table.columns}
            matches += [
                column
                for column, cells in marks.items()
                if cells.isin(["ft", "tf"]).any() and cells.isin(["ft", "tf", "b", "n"]).all()
            ]
            # In an address, a direction is the N of N Main Street.
            matches = [column for column in matches if not _holds_compass_points(marks[column])]
        matches = [column for column in dict.fromkeys(matches) if table.text(column).notna().any()]
        chosen[key] = pick(table, getattr(source, key, None), key, matches)
        if len(matches) > 1 and getattr(source, key, "") is None:
            notes.append(f"{' and '.join(matches[1:])} could be the {key} too; set it to choose")
    return chosen


def _holds_compass_points(marks: pd.Series) -> bool:
    return bool(marks.str.fullmatch(_COMPASS).all() and marks.nunique() > 1)


def _choose_speed_unit(
    column: str, text: pd.Series, source: RoadSource, schema: Schema, extent: Box, notes: list[str]
) -> str:
    """Return "kmh" or "mph" for a column of speeds, and add the reason to `notes`."""
    numbers = parse_numbers(text)
    coded = np.isin(numbers, SPEED_CODES) | (numbers < 0)
    if coded.any():
        codes = ", ".join(f"{code:g}" for code in np.unique(numbers[coded])[:6])
        notes.append(
            f"{coded.sum():,} speeds are codes for unknown ({codes}), and take their class's"
        )
    limits = numbers[~coded & (numbers >= 5) & (numbers <= 150)]
    unit, why = str(source.speed_unit), "speed_unit says so"
    if unit == "auto":
        lon, lat = (extent[0] + extent[2]) / 2, (extent[1] + extent[3]) / 2
        unit, why = speed_unit(column, limits, schema, lon, lat)
    if len(limits):
        notes.append(f"the speeds in {column} are read as {unit.replace('kmh', 'km/h')}: {why}")
    else:
        notes.append(f"the speeds in {column} are read by their own units, such as mph or km/h")
    return unit


def _assumption_notes(
    table: Table, classes: RoadClasses, columns: dict[str, str | None]
) -> list[str]:
    """Return warnings about the classes and directions assumed, and about unused columns."""
    notes, unknown = [], classes.values[classes.road_class.isna()].value_counts().index
    if classes.column is None:
        categorical = [
            column
            for column in table.columns
            if column not in columns.values() and 1 < table.sample(column).nunique() <= 40
        ]
        notes.append(
            "no column of road classes was recognised, so every line counts as a residential "
            "street, motorways and stairs too; set `class_column` and `classes`"
            + (f" (perhaps from {', '.join(categorical[:8])})" if categorical else "")
        )
    elif len(unknown):
        notes.append(
            f"the classes {', '.join(unknown[:12])} count as residential; set `classes` to say more"
        )
    if classes.column and (unclassed := classes.values.isna().sum()):
        notes.append(f"{unclassed:,} lines have no class and count as residential")
    if not columns["direction_column"]:
        notes.append("the layer has no direction column, so every road is two-way")
    if unused := [
        column
        for column in table.columns
        if _LOOKS_USEFUL.search(compact_header(column)) and column not in columns.values()
    ]:
        notes.append(f"these columns look useful, and are not used: {', '.join(unused[:12])}")
    return notes


def _read_directions(
    marks: pd.Series, source: RoadSource, schema: Schema, column: str | None
) -> pd.Series:
    """Translate each row's one-way mark into forward, backward, both or closed."""
    marks = class_values(marks)
    meanings = {mark: name for name, listed in load_schemas().directions.items() for mark in listed}
    if (marks == "y").any():
        meanings["n"] = "both"
    if not source.directions and marks.isin(["t", "f"]).any() and not (marks == "b").any():
        del meanings["t"], meanings["f"]  # true and false, or to and from?
    user_meanings = {mark.lower(): meaning for mark, meaning in (source.directions or {}).items()}
    direction = marks.map(meanings | schema.directions | user_meanings)
    if (unknown := marks[direction.isna()].dropna().unique()).size:
        raise InputError(
            f"column {column} has one-way marks of unknown meaning: {', '.join(unknown[:10])}. "
            f"Add, for example, `directions: {{{unknown[0]}: forward}}` (forward, backward, both "
            "or closed), or `direction_column: none`."
        )
    return direction.fillna("both")


def join_lines(lines: Any, attributes: pd.DataFrame, crossings: str) -> Ways:
    """Return the lines as ways that share a vertex wherever they meet.

    `crossings` says whether lines that cross with no shared vertex meet: "join", "separate", or
    "auto" to join them if such crossings are common in the layer.
    """
    xy, way = shapely.get_coordinates(lines, return_index=True)
    is_end = (np.diff(way, prepend=-1) != 0) | (np.diff(way, append=-1) != 0)
    starts = np.flatnonzero(way[1:] == way[:-1])
    segments = shapely.linestrings(np.stack([xy[starts], xy[starts + 1]], axis=1))
    tree, segment_way = shapely.STRtree(segments), way[starts]
    is_structure = attributes["structure"].to_numpy(bool)

    ends = shapely.points(xy[is_end])
    end, segment = tree.query(ends, "dwithin", _TOLERANCE_M)
    touching = (way[is_end][end] != segment_way[segment]) & ~is_structure[segment_way[segment]]
    cut, cut_points = segment[touching], ends[end[touching]]

    notes = []
    if crossings != "separate":
        at_grade = ~is_structure & ~attributes["road_class"].isin(["motorway", "ramp"]).to_numpy()
        first, second = tree.query(segments, "crosses")
        meet = (
            at_grade[segment_way[first]]
            & at_grade[segment_way[second]]
            & (segment_way[first] != segment_way[second])
        )
        first, second = first[meet], second[meet]
        junctions = len(np.unique(np.round(shapely.get_coordinates(cut_points)), axis=0))
        if crossings == "join" or len(first) / 2 > max(junctions / 2, 2):
            points = shapely.centroid(shapely.intersection(segments[first], segments[second]))
            cut, cut_points = np.append(cut, first), np.append(cut_points, points)
            notes.append(f"{len(first) // 2:,} crossings with no shared vertex were made junctions")

    # Each cut becomes a vertex of its segment, ordered by its distance along it.
    along = np.append(
        np.zeros(len(xy)), shapely.line_locate_point(segments[cut], cut_points) + 1e-9
    )
    order = np.lexsort((along, np.append(np.arange(len(xy)), starts[cut])))
    xy = np.vstack([xy, shapely.get_coordinates(cut_points)])[order]
    way = np.append(way, segment_way[cut])[order]
    is_end_or_cut = np.append(is_end, np.ones(len(cut), dtype=bool))[order]
    return Ways(
        attributes,
        way,
        _vertex_keys(xy, is_end_or_cut, is_structure[way] & ~is_end_or_cut),
        xy,
        notes=notes,
    )


def _vertex_keys(xy: Floats, is_end_or_cut: Bools, inside_structure: Bools) -> Ints:
    """Return a key for each vertex, shared by the vertices that are one place on the network.

    Those are vertices that coincide, or that lie within 1 m of a line's end or of a cut. A vertex
    in the middle of a bridge or tunnel joins nothing.
    """
    first, second = KDTree(xy).query_pairs(_TOLERANCE_M, output_type="ndarray").T
    coincide = np.abs(xy[first] - xy[second]).max(axis=1, initial=0) < 0.01
    linked = (
        (coincide | is_end_or_cut[first] | is_end_or_cut[second])
        & ~inside_structure[first]
        & ~inside_structure[second]
    )
    links = sparse.coo_array(
        (np.ones(linked.sum()), (first[linked], second[linked])), (len(xy),) * 2
    )
    return np.asarray(connected_components(links, directed=False)[1])
