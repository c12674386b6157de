"""Estimate each cell's demand, in trucks sent, month by month."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Bools, Floats, Ints
from pipeline.demand.density import choose_bandwidth, kernel_density
from pipeline.demand.residents import blend_with_people
from pipeline.demand.settings import DemandSettings
from pipeline.gis.geometry import coordinates
from pipeline.size_limits import check_limit
from pipeline.stored import Stored
from pipeline.uncertainty import AmbiguitySet


class DemandSummary(Stored):
    """The summary of the demand estimate, stored as demand.json.

    Attributes:
        bandwidth_m: The kernel's bandwidth, in metres.
        log_likelihood_by_bandwidth: The cross-validation score of each bandwidth tried, if any.
        trucks_a_month: The mean number of trucks sent in a training month.
        unreached_cells: The number of cells set aside because no street reaches them.
        unreached_share: The share of all trucks sent that went to incidents in those cells.
    """

    bandwidth_m: float
    log_likelihood_by_bandwidth: dict[str, float]
    trucks_a_month: float
    unreached_cells: int
    unreached_share: float


@dataclass(frozen=True)
class Demand:
    """The number of trucks sent to each cell in each month.

    Attributes:
        cells: The cells, with the min, max, mean and mad (mean absolute deviation) of their demand
            over the training months, and `incidents`, their mean incidents a training month.
        surfaces: The demand, shape (cells, months), with the training months first.
        monthly: The same values as a long table of cell_id, month, demand and held_out.
        summary: The bandwidth and the totals.
    """

    cells: gpd.GeoDataFrame
    surfaces: Floats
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
    """Spread each month's trucks over the cells by kernel density.

    The held-out months affect neither the bandwidth nor the cells' statistics, and are never
    blended with the people.

    Args:
        incidents: Points with `units` (the trucks sent) and `month`, in the study's CRS.
        cells: The cells that a street reaches, from `make_grid`, with any `people`.
        unreached: The cells that were set aside, from `make_grid`.
        training: The labels of the training months.
        held_out: The labels of the held-out months.
        settings: The cell size, kernel and bandwidth.
        parts: Each incident's connected part of the road network, shape (incidents,). If given, an
            incident is spread only over the cells of its own part.

    Raises:
        InputError: The number of cells times the number of months is past the size limit.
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

    # Computed apart, so that held-out incidents cannot change even a training month's rounding.
    training_surfaces, held_out_surfaces = (
        density_by_part(rows, units, month, len(months)) for rows in (is_training, ~is_training)
    )
    training_surfaces = blend_with_people(training_surfaces, cells, settings.people_weight)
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
    statistics = AmbiguitySet.from_samples(surfaces[:, : len(training)]).columns()
    mean_incidents = density_by_part(
        is_training, np.full(len(points), 1 / len(training)), np.zeros_like(month), 1
    )
    mean_incidents = blend_with_people(mean_incidents, cells, settings.people_weight)
    cells = cells.assign(**statistics, incidents=mean_incidents[:, 0])
    return Demand(cells, surfaces, pd.DataFrame(monthly), summary)


def cell_districts(cells: gpd.GeoDataFrame, districts: gpd.GeoDataFrame) -> pd.Series:
    """Return the name of each cell's district.

    Args:
        cells: The cells.
        districts: Polygons with a `name`, in the same CRS.

    Returns:
        For each row of `cells`, the district that holds its centre, or else the one that overlaps
        it most. It is missing for a cell that touches no district.
    """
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
