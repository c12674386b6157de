"""The background of every map: the study's outline, its roads and their names."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats

if TYPE_CHECKING:  # the app draws its maps in the browser, and starts sooner without matplotlib
    from matplotlib.axes import Axes

MAIN_ROADS = ["motorway", "ramp", "trunk", "primary", "secondary", "tertiary"]
_MAX_STREET_POINTS = 150_000
_LABEL_SPACING_M = 700
_MAX_LABELS = 15_000


@dataclass(frozen=True)
class Basemap:
    """The background lines of a map, in metres in the study's CRS.

    Each set of lines is an array of shape (points, 2), with a row of NaN between one line and the
    next.

    Attributes:
        outline: The boundary of the study area.
        main_roads: The roads whose class is in `MAIN_ROADS`.
        streets: All other roads. A very large city has none here.
        bounds: The west, south, east and north edges of the map, with a margin around the area.
    """

    outline: Floats
    main_roads: Floats
    streets: Floats
    bounds: tuple[float, float, float, float]

    @classmethod
    def of(cls, area: shapely.Geometry, edges: gpd.GeoDataFrame | None) -> "Basemap":
        """Build a basemap, simplified to the detail that a page can show.

        Args:
            area: The study area, in a metric CRS.
            edges: The road network's edges, with u, v and road_class, or None to draw no roads.
        """
        west, south, east, north = area.bounds
        margin = 0.025 * max(east - west, north - south)
        bounds = (west - margin, south - margin, east + margin, north + margin)
        tolerance = margin / 60
        # The buffer closes the slivers that a union of districts has between them.
        merged = area.simplify(tolerance / 2).buffer(tolerance, quad_segs=2)
        outline = polyline(merged.boundary, tolerance)
        if edges is None:
            return cls(outline, outline[:0], outline[:0], bounds)
        roads, streets = road_lines(
            edges.iloc[np.sort(edges.sindex.query(shapely.box(*bounds)))], tolerance
        )
        return cls(
            outline, roads, streets if len(streets) <= _MAX_STREET_POINTS else streets[:0], bounds
        )

    @property
    def aspect(self) -> float:
        """The map's height over its width, limited to what fits a page."""
        west, south, east, north = self.bounds
        return float(np.clip((north - south) / (east - west), 0.45, 1.4))

    def draw(self, axes: "Axes", title: str) -> None:
        """Draw the roads, the outline, a scale bar and the title, and fit the axes to the map."""
        axes.plot(*self.streets.T, color="#000000", alpha=0.18, linewidth=0.35, zorder=2)
        axes.plot(*self.main_roads.T, color="#3b4654", alpha=0.45, linewidth=0.5, zorder=2)
        axes.plot(*self.outline.T, color="#3b4654", linewidth=0.8, zorder=3)
        west, south, east, north = self.bounds
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title)
        axes.set_axis_off()
        lengths = np.outer(10.0 ** np.arange(1, 6), [1, 2, 5]).ravel()
        length = lengths[np.abs(np.log(lengths * 6 / (east - west))).argmin()]
        x, y = west + (east - west) / 60, south + (east - west) / 60
        axes.plot([x, x + length], [y, y], color="black", linewidth=1.2, solid_capstyle="butt")
        axes.annotate(
            f"{length / 1000:g} km",
            (x + length / 2, y),
            (0, 4),
            textcoords="offset points",
            ha="center",
        )


def road_lines(edges: gpd.GeoDataFrame, tolerance: float) -> tuple[Floats, Floats]:
    """Return the main roads and then the other streets, each as `polyline` gives them."""
    # A two-way road is two edges, and is drawn once.
    edges = edges[~pd.DataFrame(np.sort(edges[["u", "v"]], axis=1)).duplicated().to_numpy()]
    is_main = edges["road_class"].isin(MAIN_ROADS).to_numpy()
    roads, streets = (
        polyline(shapely.line_merge(shapely.multilinestrings(lines)), tolerance)
        if len(lines := edges.geometry.to_numpy()[selected])
        else np.zeros((0, 2))
        for selected in (is_main, ~is_main)
    )
    return roads, streets


def polyline(lines: Any, tolerance: float) -> Floats:
    """Simplify lines to `tolerance` metres and join them, with a row of NaN between each two.

    Returns:
        The coordinates, shape (points, 2).
    """
    parts = shapely.simplify(shapely.get_parts(lines), tolerance, preserve_topology=False)
    xy, line_index = shapely.get_coordinates(parts, return_index=True)
    return np.asarray(np.insert(xy, np.flatnonzero(np.diff(line_index)) + 1, np.nan, axis=0))


def street_names(edges: gpd.GeoDataFrame) -> pd.DataFrame:
    """Choose where to label the streets: once for each name in each 700 m square.

    Args:
        edges: The road network's edges, with name and road_class, in a metric CRS.

    Returns:
        At most 15,000 labels, those of main roads first. The columns are name, x and y in metres,
        degrees (the angle anticlockwise from east, -90 to 90) and main (whether it is a main road).
    """
    named = edges[edges["name"].notna()]
    start, end = (
        shapely.get_coordinates(shapely.get_point(named.geometry.to_numpy(), index))
        for index in (0, -1)
    )
    middle, (east, north) = (start + end) / 2, (end - start).T
    table = pd.DataFrame(middle, columns=["x", "y"]).assign(
        name=named["name"].to_numpy(),
        degrees=(np.degrees(np.arctan2(north, east)) + 90) % 180 - 90,
        main=named["road_class"].isin(MAIN_ROADS).to_numpy(),
        off_centre=np.hypot(*(middle % _LABEL_SPACING_M - _LABEL_SPACING_M / 2).T),
        column=middle[:, 0] // _LABEL_SPACING_M,
        row=middle[:, 1] // _LABEL_SPACING_M,
    )
    table = table.sort_values(["main", "off_centre"], ascending=[False, True], kind="stable")
    table = table.drop_duplicates(["name", "column", "row"])
    # Every street gets one label before any gets a second, so that each can be searched for.
    kept = table.groupby("name").cumcount().nsmallest(_MAX_LABELS).index
    return table.loc[table.index.isin(kept), ["name", "x", "y", "degrees", "main"]]
