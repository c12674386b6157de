"""Lay a grid of square cells over the study area."""

import geopandas as gpd
import numpy as np
import shapely

from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates
from pipeline.network.graph import on_roadless_land
from pipeline.network.snapping import snap
from pipeline.size_limits import check_limit


def make_grid(
    area: shapely.Geometry, nodes: gpd.GeoDataFrame, size: float, max_snap_m: float
) -> dict[str, gpd.GeoDataFrame]:
    """Make the cells whose centres lie in the area, and snap each to its nearest street node.

    Args:
        area: The study area, in the study's CRS.
        nodes: The road network's nodes, in the same CRS.
        size: The side of a cell, in metres.
        max_snap_m: The farthest that a cell's centre may be from a street node, in metres.

    Returns:
        Two layers by name. `cells` holds those near a street; `unreached` holds those too far from
        one, or on land that has none. Both have cell_id, node_id, road_m (the distance to that
        node) and part (the node's connected part of the network).

    Raises:
        InputError: The grid would be too large, or no cell is near a street.
    """
    advice = f"Raise demand.cell_size_m from {size:g} to {np.sqrt(area.area / 2000):.0f} or so."
    check_limit("grid cells", area.area / size**2, advice)
    check_limit("grid cells", area.envelope.area / size**2 / 100, advice)
    west, south, east, north = area.bounds
    # Lines at whole multiples of the size keep a cell in place when the boundary changes.
    x, y = np.meshgrid(
        (np.arange(west // size, east // size + 1) + 0.5) * size,
        (np.arange(north // size, south // size - 1, -1) + 0.5) * size,
    )
    shapely.prepare(area)
    inside = shapely.intersects_xy(area, x, y)
    x, y = x[inside], y[inside]
    squares = shapely.box(x - size / 2, y - size / 2, x + size / 2, y + size / 2)
    cells = gpd.GeoDataFrame(snap(np.column_stack([x, y]), nodes), geometry=squares, crs=nodes.crs)
    cells.insert(0, "cell_id", np.arange(len(cells)))
    cells["part"] = nodes["part"].to_numpy()[cells["node_id"]]
    roadless = on_roadless_land(np.column_stack([x, y]), area, coordinates(nodes))
    reached = (cells["road_m"] <= max_snap_m) & ~roadless
    if not reached.any():
        raise InputError(
            f"None of the area's {len(cells)} cells is within {max_snap_m:g} m of a street. Lower "
            "demand.cell_size_m, or check that the roads cover the study area."
        )
    return {"cells": cells[reached], "unreached": cells[~reached]}
