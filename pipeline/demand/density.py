"""Estimate the density of incidents on the grid, and cross-validate the kernel's bandwidth.

Each incident's kernel is scaled to sum to one over the cells, so no demand is lost over a shore or
a boundary.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from tqdm import tqdm

from pipeline.arrays import Floats, Ints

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
