"""Each cell's demand, month by month."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Bools, Floats, Ints
from pipeline.demand.density import choose_bandwidth, kernel_density
from pipeline.demand.settings import DemandSettings
from pipeline.gis.geometry import coordinates
from pipeline.size_limits import check_limit
from pipeline.stored import Stored
from pipeline.uncertainty import AmbiguitySet


class DemandSummary(Stored):
    """demand.json. The unreached share is of all trucks sent."""

    bandwidth_m: float
    log_likelihood_by_bandwidth: dict[str, float]
    trucks_a_month: float
    unreached_cells: int
    unreached_share: float


@dataclass(frozen=True)
class Demand:
    """Trucks sent a month to each cell."""

    cells: gpd.GeoDataFrame  # with min, max, mean and mad over the training months
    surfaces: Floats  # cells x months
    monthly: pd.DataFrame
    summary: DemandSummary


def estimate_demand(
    incidents: gpd.GeoDataFrame,
    cells: gpd.GeoDataFrame,
    unreached: gpd.GeoDataFrame,
    training: list[str],
    held_out: list[str],
    settings: DemandSettings,
    parts: Ints | None = None,
) -> Demand:
    """Spread each month's trucks over `cells`. The held-out months shape no statistic.

    `parts` is each incident's part of the network, within which it stays.
    """
    months = training + held_out
    advice = "Raise demand.cell_size_m, or set study.first_month."
    check_limit("cell-months", len(cells) * len(months), advice)
    points, centres = coordinates(incidents), coordinates(cells)
    units = incidents["units"].to_numpy(float)
    month = pd.Index(months).get_indexer(incidents["month"])
    is_training, scores = month < len(training), dict[float, float]()
    if settings.bandwidth_m == "auto":
        bandwidth, scores = choose_bandwidth(
            points[is_training],
            units[is_training],
            month[is_training],
            centres,
            settings.cell_size_m,
            settings.kernel,
        )
    else:
        bandwidth = settings.bandwidth_m
    incident_part = np.zeros(len(points), dtype=int) if parts is None else parts
    cell_part = np.zeros(len(cells), dtype=int) if parts is None else cells["part"].to_numpy()

    def density_by_part(rows: Bools, weights: Floats, groups: Ints, count: int) -> Floats:
        total = np.zeros((len(cells), count))
        for part in np.unique(incident_part[rows]):
            in_part = rows & (incident_part == part)
            part_cells = cell_part == part
            if not part_cells.any():  # a part too small to have a cell spreads over all the cells
                part_cells[:] = True
            total[part_cells] += kernel_density(
                points[in_part],
                weights[in_part],
                groups[in_part],
                count,
                centres[part_cells],
                bandwidth,
                settings.kernel,
            )
        return total

    # Apart, so that held-out incidents cannot touch even the rounding of a training month.
    training_surfaces, held_out_surfaces = (
        density_by_part(rows, units, month, len(months)) for rows in (is_training, ~is_training)
    )
    surfaces = training_surfaces + held_out_surfaces
    monthly = {
        "cell_id": np.repeat(cells["cell_id"].to_numpy(), len(months)),
        "month": np.tile(months, len(cells)),
        "demand": surfaces.ravel(),
        "held_out": np.tile(np.arange(len(months)) >= len(training), len(cells)),
    }
    in_unreached = np.unique(unreached.sindex.query(incidents.geometry, "intersects")[0])
    summary = DemandSummary(
        bandwidth_m=bandwidth,
        log_likelihood_by_bandwidth={
            f"{candidate:g}": score for candidate, score in scores.items()
        },
        trucks_a_month=float(units[is_training].sum() / len(training)),
        unreached_cells=len(unreached),
        unreached_share=float(units[in_unreached].sum() / units.sum()),
    )
    statistics = AmbiguitySet.of(surfaces[:, : len(training)]).columns()
    mean_incidents = density_by_part(
        is_training, np.full(len(points), 1 / len(training)), np.zeros_like(month), 1
    )
    cells = cells.assign(**statistics, incidents=mean_incidents[:, 0])
    return Demand(cells, surfaces, pd.DataFrame(monthly), summary)


def cell_districts(cells: gpd.GeoDataFrame, districts: gpd.GeoDataFrame) -> pd.Series:
    """The name of the district that holds each cell's centre, or else most of it; or blank."""
    cell, district = districts.sindex.query(cells.geometry, "intersects")
    squares, areas = cells.geometry.to_numpy()[cell], districts.geometry.to_numpy()[district]
    shapely.prepare(areas)
    overlap = np.where(shapely.contains(areas, shapely.centroid(squares)), np.inf, 0)
    centre_outside = ~np.isin(cell, cell[overlap > 0])
    overlap[centre_outside] = shapely.area(
        shapely.intersection(squares[centre_outside], shapely.make_valid(areas[centre_outside]))
    )
    names = pd.Series(districts["name"].to_numpy()[district], cells.index[cell], dtype=str)
    names = names.iloc[np.argsort(-overlap, kind="stable")]
    return names[~names.index.duplicated()].reindex(cells.index)
