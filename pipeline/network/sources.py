"""Read roads of any kind."""

import numpy as np
import pyproj

from pipeline.errors import InputError
from pipeline.network.lines import read_lines
from pipeline.network.osm import read_graphml, read_osm
from pipeline.network.ways import Ways
from pipeline.reading.positions import WGS84, Box
from pipeline.reading.settings import RoadSource
from pipeline.reading.shapes import shapes_of
from pipeline.reading.table import about, existing_file, open_table


def read_roads(source: RoadSource, crs: pyproj.CRS) -> Ways:
    """The drivable ways of the file, in the metres of `crs`."""
    with about(source.path):
        ways = _read_tagged(source)
        if ways is None:
            return read_lines(source, crs)
    transformer = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    ways.xy = np.column_stack(transformer.transform(*ways.xy.T))
    return ways


def road_extent(source: RoadSource) -> Box:
    """West, south, east and north of the roads, in degrees."""
    with about(source.path):
        if (ways := _read_tagged(source)) is None:
            bounds = shapes_of(open_table(source, "LineString"), source).total_bounds
        else:
            bounds = np.r_[ways.xy.min(axis=0), ways.xy.max(axis=0)]
    west, south, east, north = bounds.tolist()
    return west, south, east, north


def _read_tagged(source: RoadSource) -> Ways | None:
    path = existing_file(source.path)
    if path.name.lower().endswith((".pbf", ".osm", ".osm.bz2", ".osm.gz", ".osm.xml")):
        ways = read_osm(path)
    elif path.suffix.lower() == ".graphml":
        ways = read_graphml(path)
    else:
        return None
    if unused := set(source.model_dump(exclude_defaults=True)) - {"path"}:
        raise InputError(
            f"`{min(unused)}` is for line layers; OSM and GraphML are read by their tags. Remove "
            "it."
        )
    if not len(ways.way):
        raise InputError(f"no way is drivable: {ways.dropped}. Give an extract with roads.")
    return ways
