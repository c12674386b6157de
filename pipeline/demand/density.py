"""Kernel density on the grid. Each incident's kernel is scaled to sum to one over the cells, so
no truck is lost over a shore or a boundary."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from tqdm import trange

from pipeline.arrays import Floats, Ints

# Kernel radii in bandwidths; beyond 4 sigma lies 0.03% of a Gaussian.
_REACH = {"quartic": 1.0, "gaussian": 4.0}
# Bandwidths tried, in cells. A quartic radius of 2.83 sigma has a Gaussian's variance.
_TRIED = {"quartic": np.geomspace(0.75, 12, 13), "gaussian": np.geomspace(0.75, 12, 13) / 2.83}
_PAIRS_AT_ONCE = 4_000_000
_MOST_FOR_VALIDATION = 30_000


def kernel_density(
    points: Floats, weights: Floats, groups: Ints, count: int, centres: Floats, bandwidth: float,
    kernel: str,
) -> Floats:  # fmt: skip
    """Cells x groups: each group's weights, spread over the cell centres."""
    cells, radius = KDTree(centres), bandwidth * _REACH[kernel]
    probe = centres[:: max(len(centres) // 50, 1)]
    step = _PAIRS_AT_ONCE // int(cells.query_ball_point(probe, radius, return_length=True).max())
    total = np.zeros((len(centres), count))
    for start in trange(0, len(points), step, desc="density", delay=3, leave=False):
        part = slice(start, start + step)
        near = KDTree(points[part]).sparse_distance_matrix(cells, radius, output_type="ndarray")
        ratio = (near["v"] / bandwidth) ** 2
        height = (1 - ratio) ** 2 if kernel == "quartic" else np.exp(-ratio / 2)
        mass = np.bincount(near["i"], height, len(points[part]))
        share = weights[part][near["i"]] * height / np.maximum(mass, 1e-300)[near["i"]]
        total += sparse.coo_array(
            (share, (near["j"], groups[part][near["i"]])), total.shape
        ).toarray()
        # A kernel that covers no cell's centre goes whole to the nearest cell.
        lone = mass == 0
        np.add.at(
            total, (cells.query(points[part][lone])[1], groups[part][lone]), weights[part][lone]
        )
    return total


def choose_bandwidth(
    points: Floats, weights: Floats, months: Ints, centres: Floats, cell_size: float, kernel: str
) -> tuple[float, dict[float, float]]:
    """The bandwidth whose surface best predicts the cells of other months' incidents."""
    tried = np.round(_TRIED[kernel] * cell_size).tolist()
    if len(points) > _MOST_FOR_VALIDATION:
        sample = np.random.default_rng(0).permutation(len(points))[:_MOST_FOR_VALIDATION]
        points, weights, months = points[sample], weights[sample], months[sample]
    folds = min(5, len(np.unique(months)))
    if folds < 2:
        return tried[4], {}
    fold = _folds_of_whole_months(months, folds)
    cell = KDTree(centres).query(points)[1]
    scores: dict[float, float] = {}
    for bandwidth in tried:
        by_fold = kernel_density(points, weights, fold, folds, centres, bandwidth, kernel)
        others = np.maximum(by_fold.sum(axis=1, keepdims=True) - by_fold, 0)
        # A small even share keeps one remote incident from deciding the matter.
        chance = 0.999 * others / others.sum(axis=0) + 0.001 / len(centres)
        scores[bandwidth] = float(np.average(np.log(chance[cell, fold]), weights=weights))
        best = max(scores, key=lambda key: scores[key])
        if tried.index(bandwidth) - tried.index(best) >= 3:
            break
    return best, scores


def _folds_of_whole_months(months: Ints, folds: int) -> Ints:
    """Return each incident's cross-validation fold, keeping the incidents of a month together."""
    # Imported here, since it takes seconds, and a study with a fixed bandwidth has no use for it.
    from sklearn.model_selection import GroupKFold

    fold = np.empty(len(months), dtype=np.int64)
    for number, (_, test_rows) in enumerate(GroupKFold(folds).split(months, groups=months)):
        fold[test_rows] = number
    return fold
