"""Turn a study and a scenario's result into what the browser's map draws, in degrees."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Floats, even_sample
from pipeline.geometry import coordinates
from pipeline.inputs.positions import unwrap_longitudes
from pipeline.messages import plural
from pipeline.replay.department import Department, DeploymentRoutes
from pipeline.report.basemap import Basemap, polyline, road_lines, street_names
from pipeline.report.pooling import PooledDemand
from pipeline.report.scales import ColourScale, on_time_scale, share_change_scale
from pipeline.report.topics.response import levels
from pipeline.report.topics.words import points, share
from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult, figures_by
from pipeline.scenarios.lookup import station_references
from pipeline.scenarios.summary import HANDFUL_OF_CALLS
from pipeline.study.files import StudyFiles

Json = dict[str, Any]
HOURS = {
    "all": (0, 24),
    "night": (22, 6),
    "morning": (6, 12),
    "noon": (12, 18),
    "evening": (18, 22),
}
_DETAIL_M = 2
_MOST_SHAPES_SHOWN, _MOST_POINTS_SHOWN = 60_000, 6000


def lat_lon(xy: Floats, crs: Any) -> Floats:
    """Return positions as Leaflet takes them, to about a metre. A row of NaN stays so."""
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    x, y = np.reshape(xy, (-1, 2)).T.tolist()  # pyproj would take an array of one for a number
    degrees = np.array(to_degrees.transform(x, y))
    lon, lat = np.where(np.isfinite(degrees), degrees, np.nan)
    return np.column_stack([lat, unwrap_longitudes(lon)]).round(5)


def lines_of(xy: Floats, crs: Any) -> list[Any]:
    """Return the lines of a `polyline` as lists of positions."""
    positions, gaps = lat_lon(xy, crs).tolist(), np.flatnonzero(np.isnan(xy[:, 0])).tolist()
    ends = zip([-1, *gaps], [*gaps, len(xy)], strict=True)
    return [positions[start + 1 : end] for start, end in ends if end - start > 2]


def preview(shapes: gpd.GeoSeries) -> Json:
    """Return the points, lines and outlines of a file that has just been read, in WGS84."""
    found = shapes.to_numpy()
    dimensions = shapely.get_dimensions(found)
    spots = shapely.get_coordinates(found[dimensions == 0])
    lines = np.concatenate([found[dimensions == 1], shapely.boundary(found[dimensions == 2])])
    longest = np.argsort(-shapely.length(lines), kind="stable")[:_MOST_SHAPES_SHOWN]
    corners = lat_lon(np.quantile(shapely.get_coordinates(found), [0.002, 0.998], axis=0), 4326)
    return {
        "extent": corners.tolist(),  # of all but the strays
        "points": lat_lon(spots[even_sample(_MOST_POINTS_SHOWN, len(spots))], 4326).tolist(),
        "lines": lines_of(polyline(lines[longest], 1e-4), 4326),
    }


@dataclass(frozen=True)
class Areas:
    """A division of the study area, by which the replayed calls are coloured.

    Attributes:
        shapes: Each area's shape, indexed by its label.
        of_calls: The label of each replayed call's area.
        are_named: Whether the labels are names that a reader knows.
    """

    shapes: gpd.GeoSeries
    of_calls: pd.Series
    are_named: bool

    @classmethod
    def of_districts(cls, files: StudyFiles, evaluator: Evaluator) -> Self:
        """Return the districts of `by_district`, which may be the areas of today's stations."""
        if len(files.districts):
            return cls(files.districts.dissolve("name").geometry, evaluator.call_areas, True)
        centres = pd.DataFrame(coordinates(files.grid_cells), columns=["x", "y"])
        centres["time"] = evaluator.replay.log.calls["time"].iloc[0]
        names = DeploymentRoutes(evaluator.department, centres).areas(files.districts)
        return cls(_merged(files.grid_cells, names.to_numpy()), evaluator.call_areas, True)

    @classmethod
    def of_squares(cls, files: StudyFiles, evaluator: Evaluator) -> Self:
        """Return squares that each hold enough of the timed calls for none to be located."""
        cells, calls = files.grid_cells, evaluator.replay.log.calls
        centres, timed = coordinates(cells), calls[evaluator.replay.judged()]
        places = gpd.GeoDataFrame(timed[["units"]], geometry=gpd.points_from_xy(timed.x, timed.y))
        pool = PooledDemand.of(centres, places).pool
        labels = pd.Series(pool[KDTree(centres).query(calls[["x", "y"]])[1]], calls.index)
        return cls(_merged(cells[pool > 0], pool[pool > 0]), labels.where(labels > 0), False)

    def outlines(self) -> list[Any]:
        """Return the rings of each area."""
        rings = (polyline(shapely.boundary(shape), _DETAIL_M) for shape in self.shapes)
        xy = [np.vstack([ring, [np.nan, np.nan]]) for ring in rings]
        counts = [int(np.isnan(ring[:, 0]).sum()) for ring in xy]
        lines = iter(lines_of(np.vstack([np.zeros((0, 2)), *xy]), self.shapes.crs))
        return [[next(lines) for _ in range(count)] for count in counts]

    def colours(self, result: ScenarioResult, hours: pd.Series, shows_change: bool) -> Json:
        """Return each area's colour and its figures in words, with the legend.

        Args:
            result: The scenario's result.
            hours: Marks the calls that count.
            shows_change: Whether to colour by the change, and not by the share on time.
        """
        is_whole = self.are_named and hours.all()
        table = result.by_district
        if not is_whole:
            table = figures_by(result, self.of_calls.where(hours).rename("district"))
        scale = share_change_scale() if shows_change else on_time_scale()
        worst = result.worst_district if is_whole else None
        rows = {row.district: row for row in table.itertuples()}
        fills = []
        for label in self.shapes.index:
            row, name = rows.get(label), f"{label}: " if self.are_named else ""
            is_worst = worst is not None and worst.district == label
            if row is None or (row.calls < HANDFUL_OF_CALLS and not is_worst):
                fills.append([None, f"{name}too few calls for a figure"])
                continue
            value = 100 * (row.change if shows_change else row.after)
            today, after = levels(row) if is_whole else (share(row.today), share(row.after))
            parts = [f"{after} on time" if after else f"the records show {share(row.recorded)}"]
            if shows_change:
                parts = [f"{points(row.change)} points", after and f"{today} to {after} on time"]
            parts.append(plural(max(round(row.calls), 1), "call"))
            colour = scale.colour_of(value)
            fills.append([colour, name + ", ".join(filter(None, parts))])
        return {"fills": fills, "legend": legend_of(scale)}


def _merged(cells: gpd.GeoDataFrame, labels: np.ndarray) -> gpd.GeoSeries:
    squares = shapely.set_precision(cells.geometry.to_numpy(), 0.01)
    merged = gpd.GeoDataFrame(geometry=squares, crs=cells.crs).dissolve(labels, method="coverage")
    return merged.geometry


def legend_of(scale: ColourScale) -> Json:
    """Return a colour scale as the map's legend takes it."""
    return {"title": scale.title, "breaks": scale.breaks, "colours": scale.colours}


def in_hours(calls: pd.DataFrame, name: str) -> pd.Series:
    """Mark the calls in one of `HOURS`."""
    (start, end), hour = HOURS[name], calls["time"].dt.hour
    return (hour - start) % 24 < ((end - start) % 24 or 24)


def plain_map(files: StudyFiles) -> Json:
    """Return the study's outline and extent, and its roads with their names."""
    crs, area, edges = files.summary.crs, files.area.geometry.iloc[0], files.drawn_network.edges
    (main, streets), names = road_lines(edges, _DETAIL_M), street_names(edges)
    places = lat_lon(names[["x", "y"]].to_numpy(), crs).tolist()
    corners = lat_lon(shapely.get_coordinates(area.convex_hull), crs)
    return {
        "extent": [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()],
        "outline": lines_of(Basemap.of(area, None).outline, crs),
        "main": lines_of(main, crs),
        "streets": lines_of(streets, crs),
        "labels": [
            [*at, row.name, round(row.degrees), row.main]
            for at, row in zip(places, names.itertuples(), strict=True)
        ],
    }


def base_map(files: StudyFiles, department: Department, areas: dict[str, Areas]) -> str:
    """Return `plain_map` with the areas and the neighbours' stations, as the text of JSON."""
    others = department.neighbour_stations
    content = plain_map(files) | {
        "neighbours": list(zip(others["name"], _positions(others), strict=True)),
        "areas": {name: division.outlines() for name, division in areas.items()},
    }
    return json.dumps(content, separators=(",", ":"), allow_nan=False)


def _positions(layer: gpd.GeoDataFrame) -> list[Any]:
    return list(lat_lon(coordinates(layer), layer.crs).tolist()) if len(layer) else []


def department_layer(applied: AppliedScenario, department: Department) -> Json:
    """Return a scenario's stations with their units, the sites that they left, and its roads."""
    today, stations = department.today, applied.deployment.stations
    crs = department.sites_by_id.crs
    was_at = dict(zip(today.stations.index, _positions(today.stations), strict=True))
    before = {unit.name: unit for unit in today.fleet}
    units = defaultdict(list)
    for unit in applied.deployment.fleet:
        units[unit.site_id].append(unit)
    references, open_now = station_references(stations["station"]), []
    positions = lat_lon(coordinates(stations), crs).tolist() if len(stations) else []
    for row, at in zip(stations.itertuples(), positions, strict=True):
        home = None if pd.isna(row.today_site_id) else int(row.today_site_id)
        change = "open" if home is None else "keep" if home == row.site_id else "move"
        usual = [unit for unit in today.fleet if unit.site_id == home]
        if change == "keep" and _duties(usual) != _duties(units[row.site_id]):
            change = "units"
        station = {"name": row.station, "reference": references[row.site_id], "at": at}
        listed = [[unit.name, unit.name not in before] for unit in units[row.site_id]]
        origin = was_at[home] if change == "move" else None
        open_now.append(station | {"change": change, "units": listed, "from": origin})
    closed = today.stations[~today.stations.index.isin(stations["today_site_id"])]
    roads = applied.changed_roads
    return {
        "stations": open_now,
        "closed": [{"name": name, "at": was_at[site]} for site, name in closed["station"].items()],
        "roads": {
            change: lines_of(polyline(edges.geometry.to_numpy(), _DETAIL_M), crs)
            for change, edges in (() if roads is None else roads.groupby("change"))
        },
    }


def _duties(units: Iterable[Any]) -> dict[str, Any]:
    return {unit.name: (unit.crew, unit.hours, unit.days, unit.crewing) for unit in units}
