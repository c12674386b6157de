"""Read roads from any line layer, and work out what its columns mean."""

import re
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from shapely.ops import substring

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.cells import parse_numbers
from pipeline.inputs.positions import Box
from pipeline.inputs.roads.class_questions import check_classes
from pipeline.inputs.roads.classes import (
    RoadClasses,
    compact_header,
    load_schemas,
    read_classes,
)
from pipeline.inputs.roads.directions import read_directions
from pipeline.inputs.roads.junctions import join_lines
from pipeline.inputs.roads.osm_tags import layer_tags, overture_tags, way_attributes
from pipeline.inputs.roads.speed_limits import read_speed_limits
from pipeline.inputs.roads.ways import (
    NO_CLASS,
    Ways,
    count_reasons,
    is_marked,
)
from pipeline.inputs.settings import RoadSource, Vehicle
from pipeline.inputs.shapes import shapes_extent, shapes_of
from pipeline.inputs.tables import Table, open_table
from pipeline.messages import Fact, listed

_STRUCTURES = ["bridge", "tunnel", "pont", "pont-tunnel", "viaduct", "puente"]
# With any of these set, the layer is read by its columns and not by OSM's tags.
_COLUMN_SETTINGS = {
    "class_column",
    "classes",
    "default_class",
    "direction_column",
    "directions",
    "speed_column",
    "speed_unit",
}
_LEVEL = r"z?(lev|level|lvl|elev)(co|code)?"
# Patterns for a column's name with no spaces or marks, the surest first.
_USUAL_NAMES = {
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
# What the name of a column that was not recognised may have in it, by the setting that reads it.
_LOOKS_USEFUL = {"speed_column": "speed|spd", "direction_column": "oneway|sentido|richt|flow"}
_STATUS_HEADER = "status|lifecycle|^stage$"
_NOT_BUILT = (
    r"proposed|planned|future|paper|platted|unbuilt|not built|(under )?construction|abandoned"
    r"|vacated|retired|removed|demolished"
)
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
    read_as: dict[str, Any]


def read_lines(source: RoadSource, crs: pyproj.CRS, vehicle: Vehicle) -> Ways:
    """Read a line layer as ways in `crs`, with class, direction and speed from its columns.

    A layer exported from OpenStreetMap or Overture is read by its tags instead, unless the user's
    settings say how to read the columns.
    """
    table = open_table(source, "LineString")
    shapes, selected = shapes_of(table, source), table.selected(source)
    projected = shapes.to_crs(crs)
    by_columns = _COLUMN_SETTINGS & source.model_dump(exclude_defaults=True).keys()
    overture = None if by_columns else overture_tags(table)
    tags = layer_tags(table) if overture is None and not by_columns else overture
    if tags is None:
        # A row that is not used raises no question.
        metres = np.nan_to_num(shapely.length(projected.to_numpy()), posinf=0) * selected
        parsed = _attributes_from_columns(table, source, shapes_extent(shapes), metres)
    else:
        publisher = "OpenStreetMap" if overture is None else "Overture"
        note = Fact(f"the layer is read by the tags of {publisher}, whose plain speeds are km/h")
        parsed = _RoadAttributes(*way_attributes(tags.reset_index(drop=True), vehicle), [note], {})
    reason, shapes = parsed.reason, projected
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


def _attributes_from_columns(
    table: Table, source: RoadSource, extent: Box, metres: Floats
) -> _RoadAttributes:
    """Read each row's class, direction, speed and name.

    `extent` helps to tell mph from km/h, and each row's `metres` to tell whether a doubt matters.
    """
    options, columns = read_classes(table, source), _find_columns(table)
    classes, is_unbuilt = options[0], _is_unbuilt(table, source)
    blank = pd.Series(index=table.frame.index, dtype=str)
    text = {key: table.text(column) if column else blank for key, column in columns.items()}
    names = text["name"].fillna("row " + pd.Series(table.frame.index + 1).astype(str))
    metres = metres * ~is_unbuilt.to_numpy()
    speeds = read_speed_limits(table, source, classes.schema, extent)
    check_classes(
        table, source, options, metres * np.isnan(speeds.kmh) / max(metres.sum(), 1), names
    )
    metres = metres * (classes.road_class != "ignore").to_numpy()
    directions = read_directions(table, source, classes.schema, metres, names)
    direction = directions.of_lines
    chosen = {
        "class_column": classes.column,
        "direction_column": directions.column,
        "speed_column": speeds.column,
    }
    # These marks have no fixed meaning, so another export's values might suggest another.
    marks = {mark: directions.meanings[mark] for mark in "tfn" if mark in directions.meanings}
    settled = chosen | {"directions": marks, "speed_unit": speeds.unit}
    columns |= chosen
    notes = _column_facts(source, classes, columns) + speeds.notes
    notes += _class_notes(table, source, classes, columns, bool(np.isnan(speeds.kmh).mean() > 0.5))
    notes += _unused_notes(table, source, columns)
    levels = _levels(text)
    attributes = pd.DataFrame(
        {
            "source_class": table.text(classes.column).str.lower() if classes.column else NO_CLASS,
            "road_class": classes.road_class.fillna(source.default_class or "residential"),
            "forward": direction != "backward",
            "backward": direction != "forward",
            "speed_kmh": speeds.kmh,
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
    reason[is_unbuilt] = "abandoned or not built"
    read_as = {key: value for key, value in settled.items() if value}
    return _RoadAttributes(attributes, reason, notes, read_as)


def _is_unbuilt(table: Table, source: RoadSource) -> pd.Series:
    """Return whether each row's status says that it is no road today, unless `where` wants it."""
    chosen_by_user = {table.find(name) for name in source.where or {}}
    is_unbuilt = pd.Series(False, table.frame.index)
    for column in table.columns:
        if re.search(_STATUS_HEADER, compact_header(column)) and column not in chosen_by_user:
            status = table.text(column).str.lower().str.replace("_", " ")
            is_unbuilt |= status.str.fullmatch(rf"({_NOT_BUILT})( street| road)?", na=False)
    return is_unbuilt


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


def _find_columns(table: Table) -> dict[str, str | None]:
    """Return the columns of name, structure and level, with None for any that is not there."""
    chosen = {}
    for key, patterns in _USUAL_NAMES.items():
        matches = [
            column
            for pattern in patterns
            for column in table.columns
            if re.fullmatch(pattern, compact_header(column)) and table.text(column).notna().any()
        ]
        if key.endswith("level"):
            matches = [c for c in matches if _holds_levels(table.text(c), key != "level")]
        chosen[key] = next(iter(matches), None)
    return chosen


def _column_facts(
    source: RoadSource, classes: RoadClasses, columns: dict[str, str | None]
) -> list[str]:
    """Say which columns were taken for what, where the settings did not name them."""
    is_specific = classes.schema is not load_schemas().schemas[-1]
    return [
        Fact(
            f"column {name} was taken for the {key}"
            + (f", as in {classes.schema.name}" if key == "class_column" and is_specific else "")
        )
        for key, name in columns.items()
        if name and getattr(source, key, "") is None
    ]


def _class_notes(
    table: Table,
    source: RoadSource,
    classes: RoadClasses,
    columns: dict[str, str | None],
    lacks_speeds: bool,
) -> list[str]:
    """Say which lines take the default class. It is a warning if that sets every line's speed."""
    default = source.default_class or "residential"
    if classes.column is None:
        if source.default_class or source.class_column or not lacks_speeds:
            return [Fact(f"no road classes are read, so every line counts as {default}")]
        categorical = [
            column
            for column in table.columns
            if column not in columns.values() and 1 < table.sample(column).nunique() <= 40
        ]
        perhaps = f" (perhaps from {', '.join(categorical[:8])})" if categorical else ""
        return [
            "no column of road classes was recognised, so every line counts as a residential "
            f"street, motorways and stairs too; set `class_column` and `classes`{perhaps}, or "
            "`default_class` if the roads are all of one kind"
        ]
    notes: list[str] = []
    if len(unknown := classes.values[classes.road_class.isna()].value_counts().index):
        note = f"the classes {listed(unknown[:12])} count as {default}"
        if source.classes and lacks_speeds and not source.default_class:
            notes.append(f"{note}; add them to `classes`, or set `default_class`")
        else:
            notes.append(Fact(note))
    if unclassed := classes.values.isna().sum():
        notes.append(Fact(f"{unclassed:,} lines have no class and count as {default}"))
    return notes


def _unused_notes(table: Table, source: RoadSource, columns: dict[str, str | None]) -> list[str]:
    """Warn of columns that may hold the speeds or the directions, where none was recognised."""
    notes: list[str] = []
    if not columns["direction_column"]:
        notes.append(Fact("the layer has no direction column, so every road is two-way"))
    for key, pattern in _LOOKS_USEFUL.items():
        unused = [
            column
            for column in table.columns
            if re.search(pattern, compact_header(column)) and table.text(column).notna().any()
        ]
        if unused and not columns[key] and getattr(source, key) is None:
            notes.append(
                f"these columns look useful, and are not used: {', '.join(unused[:12])}. Set "
                f"`{key}` to one of them, or to none"
            )
    return notes
