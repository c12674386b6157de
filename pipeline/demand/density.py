"""Estimate each cell's demand month by month, by a kernel density of the incidents.

Each incident's kernel is scaled to sum to one over the cells, so no demand is lost over a shore or
a boundary.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree
from tqdm import tqdm

from pipeline.arrays import Bools, Floats, Ints
from pipeline.demand.grid import blend_with_people
from pipeline.demand.settings import DemandSettings
from pipeline.errors import check_limit
from pipeline.geometry import coordinates
from pipeline.stored import Stored
from pipeline.uncertainty import AmbiguitySet

# Kernel radii in bandwidths; beyond 4 sigma lies 0.03% of a Gaussian.
_KERNEL_RADIUS = {"quartic": 1.0, "gaussian": 4.0}
# Bandwidths tried, in cells. A quartic radius of 2.83 sigma has a Gaussian's variance.
_CANDIDATE_BANDWIDTHS = {
    "quartic": np.geomspace(0.75, 12, 13),
    "gaussian": np.geomspace(0.75, 12, 13) / 2.83,
}
_PAIRS_AT_ONCE = 4_000_000  # of incident and cell, to bound memory
_MAX_VALIDATION_POINTS = 30_000


def kernel_density(
    points: Floats, weights: Floats, groups: Ints, count: int, centres: Floats, bandwidth: float,
    kernel: str,
) -> Floats:  # fmt: skip
    """Spread weighted points over the cells, with a separate surface for each group of points.

    Args:
        points: The points' x and y in metres, shape (points, 2).
        weights: The weight of each point, such as its trucks sent, shape (points,).
        groups: The group of each point, such as its month, numbered from 0, shape (points,).
        count: The number of groups.
        centres: The x and y of the cells' centres in metres, shape (cells, 2).
        bandwidth: The quartic kernel's radius, or the Gaussian's sigma, in metres.
        kernel: "quartic" or "gaussian".

    Returns:
        The weight in each cell, shape (cells, count). A column sums to its group's total weight.
    """
    cell_tree, radius = KDTree(centres), bandwidth * _KERNEL_RADIUS[kernel]
    probe = centres[:: max(len(centres) // 50, 1)]
    batch_size = _PAIRS_AT_ONCE // int(
        cell_tree.query_ball_point(probe, radius, return_length=True).max()
    )
    total = np.zeros((len(centres), count))
    starts = range(0, len(points), batch_size)
    for start in tqdm(starts, "Spreading the calls", delay=3, leave=False, disable=None):
        batch = slice(start, start + batch_size)
        pairs = KDTree(points[batch]).sparse_distance_matrix(
            cell_tree, radius, output_type="ndarray"
        )
        scaled_squared = (pairs["v"] / bandwidth) ** 2
        height = (1 - scaled_squared) ** 2 if kernel == "quartic" else np.exp(-scaled_squared / 2)
        mass = np.bincount(pairs["i"], height, len(points[batch]))
        share = weights[batch][pairs["i"]] * height / np.maximum(mass, 1e-300)[pairs["i"]]
        total += sparse.coo_array(
            (share, (pairs["j"], groups[batch][pairs["i"]])), total.shape
        ).toarray()
        # A kernel that covers no cell's centre goes whole to the nearest cell.
        uncovered = mass == 0
        np.add.at(
            total,
            (cell_tree.query(points[batch][uncovered])[1], groups[batch][uncovered]),
            weights[batch][uncovered],
        )
    return total


def choose_bandwidth(
    points: Floats, weights: Floats, months: Ints, centres: Floats, cell_size: float, kernel: str
) -> tuple[float, dict[float, float]]:
    """Choose the bandwidth whose surface best predicts the cells of other months' incidents.

    scikit-learn splits the months into up to five folds. Candidates are tried from the narrowest,
    until three in a row fail to beat the best. Of over 30,000 incidents, a seeded sample is used.

    Args:
        points: The incidents' x and y in metres, shape (incidents, 2).
        weights: The weight of each incident, shape (incidents,).
        months: The number of each incident's month, shape (incidents,).
        centres: The x and y of the cells' centres in metres, shape (cells, 2).
        cell_size: The side of a cell, in metres.
        kernel: "quartic" or "gaussian".

    Returns:
        The best bandwidth in metres, and the weighted mean log-likelihood of each bandwidth tried.
        A single month cannot be cross-validated, so it gets a default bandwidth and no scores.
    """
    candidates = np.round(_CANDIDATE_BANDWIDTHS[kernel] * cell_size).tolist()
    # Calls that were rounded to a grid lay anywhere in its squares, which no score can show.
    least = float(round(_grid_spacing(points) / (1 if kernel == "quartic" else 2.83)))
    candidates = sorted({max(bandwidth, least) for bandwidth in candidates})
    if len(points) > _MAX_VALIDATION_POINTS:
        sample = np.random.default_rng(0).permutation(len(points))[:_MAX_VALIDATION_POINTS]
        points, weights, months = points[sample], weights[sample], months[sample]
    folds = min(5, len(np.unique(months)))
    if folds < 2:
        return max(np.round(_CANDIDATE_BANDWIDTHS[kernel][4] * cell_size).item(), least), {}
    fold = _folds_of_whole_months(months, folds)
    cell = KDTree(centres).query(points)[1]
    scores: dict[float, float] = {}
    for bandwidth in candidates:
        by_fold = kernel_density(points, weights, fold, folds, centres, bandwidth, kernel)
        from_other_folds = np.maximum(by_fold.sum(axis=1, keepdims=True) - by_fold, 0)
        # A small uniform share keeps one remote incident from deciding the bandwidth.
        probability = 0.999 * from_other_folds / from_other_folds.sum(axis=0) + 0.001 / len(centres)
        scores[bandwidth] = float(np.average(np.log(probability[cell, fold]), weights=weights))
        best = max(scores, key=lambda candidate: scores[candidate])
        if candidates.index(bandwidth) - candidates.index(best) >= 3:
            break
    return best, scores


def _grid_spacing(points: Floats) -> float:
    """Return the diagonal in metres of a grid's squares, if the points lie on one, and else 0."""
    places = np.unique(points[:_MAX_VALIDATION_POINTS].round(), axis=0)
    if len(places) < 10:
        return 0
    nearest = KDTree(places).query(places, k=[2])[0][:, 0]
    side = float(np.median(nearest))
    return side * np.sqrt(2) if np.mean(abs(nearest - side) < 0.02 * side) > 0.7 else 0


def _folds_of_whole_months(months: Ints, folds: int) -> Ints:
    """Return each incident's cross-validation fold, keeping the incidents of a month together."""
    # Imported here, since it takes seconds, and a study with a fixed bandwidth has no use for it.
    from sklearn.model_selection import GroupKFold

    fold = np.empty(len(months), dtype=np.int64)
    for number, (_, test_rows) in enumerate(GroupKFold(folds).split(months, groups=months)):
        fold[test_rows] = number
    return fold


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
