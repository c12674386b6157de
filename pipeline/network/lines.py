"""Read roads from any line layer, and work out what its columns mean."""

import re
from dataclasses import dataclass
from itertools import chain

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from shapely.ops import substring

from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.network.junctions import join_lines
from pipeline.network.osm_tags import layer_tags, way_attributes
from pipeline.network.overture import overture_tags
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
_LEVEL = r"z?(lev|level|lvl|elev)(co|code)?"
# Patterns for a column's name with no spaces or marks, the surest first.
_USUAL_NAMES = {
    "direction_column": (
        r"oneway(dir|code|cd|ind)?",
        r"senscir.*|sensdecirc.*|sens|traf(fic)?(dir|flow).*|dir(of)?travel|traveldir.*|directionality",
        "|".join(load_schemas().direction_columns),
        r"direction",
    ),
    "speed_column": (
        r"maxspeed|(posted)?(speed|spd)(limit|lim|lmt)(mph|kmh|kph)?",
        r"(post(ed)?)?(speed|spd)(mph|kmh|kph)?|vitesse.*|mph|kph|kmh",
    ),
    "name": (
        r"name",
        r"(full|street|st|road|rd|fullst|fullstreet)name|street|nom|nomvoie|name1",
        "nom(1|voie|collaboratif)?g(auche)?|sttnaam|straatnaam|tienimisu|strassenname",
    ),
    "bridge": (r"bridge",),
    "tunnel": (r"tunnel",),
    "level": (r"(grade|z)?lev(el)?|layer|pos(itionparrapportau)?sol|relhoogte|siltaalik|stufe",),
    "from_level": (rf"(f|fr|frm|from|start|begin){_LEVEL}|{_LEVEL}(f|from|start|begin)",),
    "to_level": (rf"(t|to|end){_LEVEL}|{_LEVEL}(t|to|end)",),
}
_LOOKS_USEFUL = re.compile(
    "speed|spd|oneway|class|funct?|surface|access|bridge|tunnel|level|elev|sentido|richt|status"
)
_COMPASS = r"[nsew]b?|[ns][ew]|(north|south|east|west)([ -]?(east|west))?([ -]?bound)?"
_ONE_WAY_WORDS = r"ft|tf|(one|1)[ -]?way.*|sens (direct|inverse)"
_MOST_LEVELS = 12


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
    shapes, selected = shapes_of(table, source), table.selected(source)
    by_columns = _COLUMN_SETTINGS & source.model_dump(exclude_defaults=True).keys()
    overture = None if by_columns else overture_tags(table)
    tags = layer_tags(table) if overture is None and not by_columns else overture
    if tags is None:
        parsed = _attributes_from_columns(table, source, shapes_extent(shapes))
    else:
        publisher = "OpenStreetMap" if overture is None else "Overture"
        note = Fact(f"the layer is read by the tags of {publisher}, whose plain speeds are km/h")
        parsed = _RoadAttributes(*way_attributes(tags.reset_index(drop=True), vehicle), [note], {})
    reason, shapes = parsed.reason, shapes.to_crs(crs)
    if overture is not None:
        shapes, selected = _stretches(shapes, overture), selected[overture.index]
    reason[~shapes.geom_type.isin(["LineString", "MultiLineString"]) | shapes.is_empty] = "no line"
    reason[~selected] = "left out by the filter"
    used = np.flatnonzero(reason.isna())
    if not used.size:
        raise InputError(f"no row is a drivable line: {count_reasons(reason)}. Give a road layer.")
    lines, row = shapely.get_parts(shapes.to_numpy()[used], return_index=True)
    if not np.isfinite(shapely.get_coordinates(lines)).all():
        raise InputError("some lines lie far from the rest. Check `crs`, or leave them out.")
    attributes = parsed.attributes.iloc[used[row]].reset_index(drop=True)
    ways = join_lines(lines, attributes, source, is_routable=tags is not None)
    ways.dropped, ways.read_as = count_reasons(reason), parsed.read_as
    ways.notes += table.notes + parsed.notes
    return ways


def _stretches(shapes: gpd.GeoSeries, tags: pd.DataFrame) -> gpd.GeoSeries:
    """Return the part of its row's line that each row of `overture_tags` is for."""
    lines, spans = shapes.to_numpy()[tags.index], tags[["start", "end"]].to_numpy()
    is_line = shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING
    for part in np.flatnonzero(is_line & (spans[:, 1] - spans[:, 0] < 1)):
        lines[part] = substring(lines[part], *spans[part], normalized=True)
    return gpd.GeoSeries(lines, crs=shapes.crs)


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
        Fact(
            f"column {name} was taken for the {key}"
            + (f", as in {classes.schema.name}" if key == "class_column" and is_specific else "")
        )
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
    levels = _levels(text)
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
            | classes.values.isin(_STRUCTURES)
            | (levels.fillna(0) != 0).all(axis=1),
            "may_be_rural": classes.may_be_rural,
            **levels,
        }
    )
    reason = blank.copy()
    reason[direction == "closed"] = "closed to vehicles"
    reason[classes.road_class == "ignore"] = "not a road for vehicles"
    return _RoadAttributes(
        attributes, reason, notes + _assumption_notes(table, classes, columns), read_as
    )


def _levels(text: dict[str, pd.Series]) -> pd.DataFrame:
    """Return each line's `from_level` and `to_level`, with 0 for the commonest, which is ground."""
    ends = ["from_level", "to_level"]
    has_both = all(text[end].notna().any() for end in ends)
    levels = pd.DataFrame({end: parse_numbers(text[end if has_both else "level"]) for end in ends})
    return levels - next(iter(levels.stack().mode()), 0)


def _holds_levels(cells: pd.Series, is_of_an_end: bool) -> bool:
    """Return whether cells are a few whole numbers. A whole line's are mostly 0, unlike classes."""
    numbers = pd.Series(parse_numbers(cells.dropna())).dropna()
    are_few = 0 < numbers.nunique() <= _MOST_LEVELS and (numbers % 1 == 0).all()
    return bool(are_few and (is_of_an_end or numbers.mode()[0] == 0))


def _find_columns(table: Table, source: RoadSource, notes: list[str]) -> dict[str, str | None]:
    """Return the columns of direction, speed, name, structure and level; None for any not there."""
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
            known = ["n", *chain.from_iterable(load_schemas().directions.values())]
            matches += [
                column
                for column, cells in marks.items()
                if cells.str.fullmatch(_ONE_WAY_WORDS).any() and cells.isin(known).all()
            ]
            matches = [c for c in matches if not _is_a_bearing(c, marks[c])]
        elif key.endswith("level"):
            matches = [c for c in matches if _holds_levels(table.text(c), key != "level")]
        matches = [column for column in dict.fromkeys(matches) if table.text(column).notna().any()]
        chosen[key] = pick(table, getattr(source, key, None), key, matches)
        if len(matches) > 1 and getattr(source, key, "") is None:
            notes.append(f"{' and '.join(matches[1:])} could be the {key} too; set it to choose")
    return chosen


def _is_a_bearing(column: str, marks: pd.Series) -> bool:
    """Return whether a direction is the N of N Main Street, or a carriageway's "northbound"."""
    is_compass = marks.str.fullmatch(_COMPASS).all() and set(marks) - {"n"}
    return bool(is_compass) and not compact_header(column).startswith("oneway")


def _choose_speed_unit(
    column: str, text: pd.Series, source: RoadSource, schema: Schema, extent: Box, notes: list[str]
) -> str:
    """Return "kmh" or "mph" for a column of speeds, and add the reason to `notes`."""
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
        unit, why = speed_unit(column, limits, schema, lon, lat)
    if len(limits):
        notes.append(
            Fact(f"the speeds in {column} are read as {unit.replace('kmh', 'km/h')}: {why}")
        )
    else:
        notes.append(
            Fact(f"the speeds in {column} are read by their own units, such as mph or km/h")
        )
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
        if _LOOKS_USEFUL.search(compact_header(column))
        and column not in (*columns.values(), *classes.further_columns)
        and table.text(column).notna().any()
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
    meanings |= load_schemas().direction_columns.get(compact_header(column or ""), {})
    direction = marks.map(meanings | schema.directions | user_meanings)
    if (unknown := marks[direction.isna()].dropna().unique()).size:
        raise InputError(
            f"column {column} has one-way marks of unknown meaning: {', '.join(unknown[:10])}. "
            f"Add, for example, `directions: {{{unknown[0]}: forward}}` (forward, backward, both "
            "or closed), or `direction_column: none`."
        )
    return direction.fillna("both")
