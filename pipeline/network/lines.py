"""Roads from any line layer: what its columns mean."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.errors import InputError
from pipeline.network.noding import join_lines
from pipeline.network.ways import (
    NO_CLASS,
    OSM_CLASSES,
    Ways,
    count_reasons,
    is_marked,
    parse_speeds,
)
from pipeline.reading.headers import plain
from pipeline.reading.records import pick
from pipeline.reading.settings import RoadSource
from pipeline.reading.shapes import shapes_of
from pipeline.reading.table import Table, open_table

_CLASS_WORDS = {
    "motorway": "autoroute autobahn autopista freeway interstate expressway 高速 高速公路 快速路",
    "ramp": "ramp bretelle slip 匝道",
    "primary": "boulevard arterial major principal bundesstrasse 主干道 主干路",
    "secondary": "avenue avenida route collector landesstrasse 次干道 次干路",
    "residential": "local minor street rue calle 支路",
    "service": "alley ruelle",
    "ignore": "footway path cycleway pedestrian steps track bridleway trail walkway sidewalk "
    "construction proposed corridor platform rail railway ferry",
}
_CLASSES = OSM_CLASSES | {w: name for name, words in _CLASS_WORDS.items() for w in words.split()}
_STRUCTURES = ["bridge", "tunnel", "pont", "pont-tunnel", "viaduct", "puente"]
_DIRECTION_WORDS = {
    "forward": "yes y true 1 ft f forward",
    "backward": "-1 tf t reverse backward",
    "both": "no false 0 b both",
}
_DIRECTIONS = {w: name for name, words in _DIRECTION_WORDS.items() for w in words.split()}
_USUAL_NAMES = {
    "class_column": "highway fclass roadclass class roadtype type classe",
    "direction_column": "oneway direction senscir",
    "speed_column": "maxspeed speedlimit speedkmh speedkph speedmph speed vitesse",
    "name": "name streetname stname fullname street nom nomvoie",
    "bridge": "bridge",
    "tunnel": "tunnel",
}


def read_lines(source: RoadSource, crs: pyproj.CRS) -> Ways:
    """Any line layer as ways in `crs`, with class, direction and speed from its columns."""
    table = open_table(source, "LineString")
    shapes = shapes_of(table, source).to_crs(crs)
    columns = _columns(table, source)
    blank = pd.Series(index=table.frame.index, dtype=str)
    text = {key: table.text(column) if column else blank for key, column in columns.items()}
    own_class = text["class_column"].str.lower()
    road_class = own_class.map(_CLASSES | _lower(source.classes))
    direction = _directions(text["direction_column"], source, columns["direction_column"])
    mph = source.speed_unit == "mph" or (
        source.speed_unit == "auto" and "mph" in (columns["speed_column"] or "").lower()
    )
    attributes = pd.DataFrame(
        {
            "source_class": own_class if columns["class_column"] else NO_CLASS,
            "road_class": road_class.fillna("residential"),
            "forward": direction != "backward",
            "backward": direction != "forward",
            "speed_kmh": parse_speeds(text["speed_column"], mph),
            "name": text["name"],
            "structure": is_marked(text["bridge"])
            | is_marked(text["tunnel"])
            | own_class.isin(_STRUCTURES),
        }
    )
    reason = blank.copy()
    reason[direction == "closed"] = "closed to vehicles"
    reason[road_class == "ignore"] = "not a road for vehicles"
    reason[~shapes.geom_type.isin(["LineString", "MultiLineString"]) | shapes.is_empty] = "no line"
    reason[~table.selected(source)] = "left out by the filter"
    used = np.flatnonzero(reason.isna())
    if not used.size:
        raise InputError(f"no row is a drivable line: {count_reasons(reason)}. Give a road layer.")
    lines, row = shapely.get_parts(shapes.to_numpy()[used], return_index=True)
    ways = join_lines(lines, attributes.iloc[used[row]].reset_index(drop=True), source.crossings)
    ways.dropped = count_reasons(reason)
    ways.notes += [
        f"column {name} was taken for the {key}"
        for key, name in columns.items()
        if name and getattr(source, key, "") is None
    ]
    if (unknown := own_class[road_class.isna() & reason.isna()].dropna().unique()).size:
        ways.notes.append(
            f"the classes {', '.join(unknown[:12])} count as residential; set `classes` to say more"
        )
    if not columns["direction_column"]:
        ways.notes.append("the layer has no direction column, so every road is two-way")
    return ways


def _lower(meanings: Mapping[str, str] | None) -> dict[str, str]:
    return {value.lower(): meaning for value, meaning in (meanings or {}).items()}


def _columns(table: Table, source: RoadSource) -> dict[str, str | None]:
    known = {plain(column).replace(" ", ""): column for column in table.columns}
    return {
        key: pick(
            table, getattr(source, key, None), key, [known[n] for n in names.split() if n in known]
        )
        for key, names in _USUAL_NAMES.items()
    }


def _directions(marks: pd.Series, source: RoadSource, column: str | None) -> pd.Series:
    marks = marks.str.lower()
    meanings = dict(_DIRECTIONS)
    if marks.isin(["y"]).any():
        meanings["n"] = "both"
    if not source.directions and marks.isin(["t", "f"]).any() and not marks.isin(["b"]).any():
        del meanings["t"], meanings["f"]  # true and false, or to and from?
    direction = marks.map(meanings | _lower(source.directions))
    if (unknown := marks[direction.isna()].dropna().unique()).size:
        raise InputError(
            f"column {column} has one-way marks of unknown meaning: {', '.join(unknown[:10])}. "
            f"Add, for example, `directions: {{{unknown[0]}: forward}}` (forward, backward, both "
            "or closed), or `direction_column: none`."
        )
    return direction.fillna("both")
