"""Lay a grid of square cells over the study area, and place the people who live there."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.errors import InputError, check_limit
from pipeline.geometry import coordinates
from pipeline.network.graph import OFF_ROAD_M, on_roadless_land, snap

_POINTS, _MOST_A_SIDE = 200_000, 30
_SLIVER_SHARE = 0.1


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


def place_residents(
    population: gpd.GeoDataFrame, area: shapely.Geometry, nodes: gpd.GeoDataFrame, calls: Floats
) -> pd.DataFrame:
    """Spread each polygon's people evenly over its land that is near a street.

    Nobody is then put in a lake or amid a park. A polygon that the boundary cuts keeps the share of
    such land that lies inside. A sliver keeps its share of all land, since the roads may end at the
    boundary.

    Args:
        population: Polygons or points, with `people`.
        area: The study area.
        nodes: The road network's nodes.
        calls: The positions of the training calls, shape (calls, 2). They show how far from the
            layer's streets people are, which on a layer of main roads is far.

    Returns:
        A row for each point in the area, with `x`, `y`, its `people`, and `row`, the position in
        `population` of the polygon or point that they come from.
    """
    if population.empty:
        return pd.DataFrame({"x": [], "y": [], "people": [], "row": np.zeros(0, int)})
    xy, row = _points_over(population.geometry.to_numpy())
    reach_m = max(OFF_ROAD_M, np.quantile(snap(calls, nodes)["road_m"], 0.9))
    shapely.prepare(area)
    inside = shapely.intersects_xy(area, *xy.T)
    settled = snap(xy, nodes)["road_m"].to_numpy() <= reach_m

    def of_polygon(marked: Floats) -> Floats:
        return group_sums(row, 1.0 * marked, len(population))[row]

    is_sliver = of_polygon(inside) < _SLIVER_SHARE * of_polygon(np.ones(len(row)))
    settled |= is_sliver | (of_polygon(settled) == 0)
    people = population["people"].to_numpy()[row] * settled / of_polygon(settled)
    points = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "people": people, "row": row})
    return points[inside & (people > 0)].reset_index(drop=True)


def people_by_place(residents: pd.DataFrame, xy: Floats) -> Floats:
    """Return the people who are nearest to each of some places, shape (places,)."""
    nearest = KDTree(xy).query(residents[["x", "y"]].to_numpy(float).reshape(-1, 2))[1]
    return group_sums(nearest, residents["people"].to_numpy(), len(xy))


def blend_with_people(calls: Floats, cells: gpd.GeoDataFrame, weight: float) -> Floats:
    """Return demand that lies partly as the people do, with the same total in each column.

    Args:
        calls: The demand, shape (cells, months).
        cells: The cells, with `people` unless the weight is 0.
        weight: The share of the demand that follows the people, from 0 to 1.
    """
    if not weight:
        return calls
    shares = (cells["people"] / cells["people"].sum()).to_numpy()
    return np.asarray((1 - weight) * calls + weight * np.outer(shares, calls.sum(axis=0)))


def _points_over(shapes: np.ndarray) -> tuple[Floats, Ints]:
    """Return a lattice of points over each shape, at least one, and the shape that each is of."""
    side = int(np.clip(np.sqrt(_POINTS / len(shapes)), 1, _MOST_A_SIDE))
    polygons = np.flatnonzero(shapely.area(shapes) > 0)
    steps = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    bounds = shapely.bounds(shapes[polygons])[:, None]
    xy = (bounds[..., :2] + steps * (bounds[..., 2:] - bounds[..., :2])).reshape(-1, 2)
    row = polygons.repeat(side**2)
    shapely.prepare(shapes[polygons])
    within = shapely.intersects_xy(shapes[row], *xy.T)
    missed = np.setdiff1d(np.arange(len(shapes)), row[within])
    amid = shapely.get_coordinates(shapely.point_on_surface(shapes[missed]))
    return np.vstack([xy[within], amid]), np.r_[row[within], missed]
