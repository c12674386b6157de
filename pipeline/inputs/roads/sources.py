"""Read a road file of any supported format, by choosing the reader that suits it."""

import numpy as np
import pyproj

from pipeline.errors import InputError
from pipeline.inputs.file_lists import TAGGED_SUFFIXES
from pipeline.inputs.positions import WGS84, Box, extent_of
from pipeline.inputs.roads.lines import read_lines
from pipeline.inputs.roads.osm import read_graphml, read_osm
from pipeline.inputs.roads.ways import Ways
from pipeline.inputs.settings import RoadSource, Vehicle
from pipeline.inputs.shapes import shapes_extent, shapes_of
from pipeline.inputs.tables import errors_naming_file, existing_file, open_table


def read_roads(source: RoadSource, crs: pyproj.CRS, vehicle: Vehicle | None = None) -> Ways:
    """Read the roads that a fire truck may drive on.

    Args:
        source: An OSM file, OSMnx's GraphML or any line layer, with the settings for reading it.
        crs: The CRS, in metres, to project the roads into.
        vehicle: The truck that height and weight limits are read for; by default, `Vehicle()`.

    Returns:
        The drivable ways, with counts of those dropped and notes on what was assumed.

    Raises:
        InputError: The file cannot be read, or has no drivable road.
    """
    with errors_naming_file(source.path):
        vehicle = vehicle or Vehicle()
        ways = _read_tagged(source, vehicle)
        if ways is None:
            return read_lines(source, crs, vehicle)
    transformer = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    ways.xy = np.column_stack(transformer.transform(*ways.xy.T))
    if not np.isfinite(ways.xy).all():
        raise InputError(
            f"{source.path}: some nodes are at impossible positions, or far from the city. Export "
            "it again, for the city alone."
        )
    return ways


def road_extent(source: RoadSource) -> Box:
    """Find where a road file lies, before any CRS has been chosen for the study.

    Args:
        source: The road file, as for `read_roads`.

    Returns:
        The west, south, east and north of the roads, in WGS84 degrees.
    """
    with errors_naming_file(source.path):
        if (ways := _read_tagged(source, Vehicle(height_m=0, weight_t=0))) is None:
            return shapes_extent(shapes_of(open_table(source, "LineString"), source))
    return extent_of(*ways.xy.T)


def is_tagged_file(source: RoadSource) -> bool:
    """Return whether a road file is OpenStreetMap's own or GraphML, and not a layer of lines."""
    return source.path.lower().endswith(TAGGED_SUFFIXES)


def _read_tagged(source: RoadSource, vehicle: Vehicle) -> Ways | None:
    """Read an OSM or GraphML file as ways in WGS84, or return None for any other format."""
    path = existing_file(source.path)
    if not is_tagged_file(source):
        return None
    ways = (read_graphml if path.suffix.lower() == ".graphml" else read_osm)(path, vehicle)
    if unused := set(source.model_dump(exclude_defaults=True)) - {"path"}:
        raise InputError(
            f"`{min(unused)}` is for line layers; OSM and GraphML are read by their tags. Remove "
            "it."
        )
    if not len(ways.way):
        raise InputError(f"no way is drivable: {ways.dropped}. Give an extract with roads.")
    return ways
