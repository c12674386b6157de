import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neighbors import KernelDensity

from pipeline.demand.density import (
    _folds_of_whole_months,
    choose_bandwidth,
    estimate_demand,
    kernel_density,
)
from pipeline.demand.grid import make_grid
from pipeline.demand.raster import write_surfaces
from pipeline.demand.settings import DemandSettings
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from tests.network.toys import CORNER, CRS, at, layer

CENTRES = np.indices((30, 30)).reshape(2, -1).T * 100.0
NODES = layer(shapely.points(at((250, 250))), node_id=[0], access=[True], part=[0])
STRIP = shapely.box(*CORNER, *CORNER + np.array([2000, 500]))


def one_group(points, weights, centres, bandwidth, kernel):
    points = np.array(points, dtype=float)
    return kernel_density(
        points,
        np.array(weights, dtype=float),
        np.zeros(len(points), int),
        1,
        centres,
        bandwidth,
        kernel,
    )[:, 0]


def test_the_quartic_kernel_by_hand():
    # Heights 1, (1 - 1/4)^2 = 9/16 and 0.
    line = np.array([[0.0, 0], [100, 0], [200, 0]])
    assert one_group([[0, 0]], [25], line, 200, "quartic") == pytest.approx([16, 9, 0])


def test_the_gaussian_kernel_matches_scikit_learn():
    random = np.random.default_rng(0)
    points, weights = random.uniform(1000, 2000, (40, 2)), random.integers(1, 5, 40)
    theirs = np.exp(
        KernelDensity(bandwidth=200).fit(points, sample_weight=weights).score_samples(CENTRES)
    )
    ours = one_group(points, weights, CENTRES, 200, "gaussian")
    np.testing.assert_allclose(ours, theirs * 100**2 * weights.sum(), rtol=2e-3, atol=1e-3)


@given(st.integers(0, 999), st.sampled_from([1, 80, 700]), st.sampled_from(["quartic", "gaussian"]))
def test_mass_is_conserved_at_ragged_edges_and_beyond(seed, bandwidth, kernel):
    random = np.random.default_rng(seed)
    centres = CENTRES[random.random(900) < 0.3]
    weights, month = random.uniform(1, 9, 30), random.integers(0, 3, 30)
    surfaces = kernel_density(
        random.uniform(-900, 3900, (30, 2)), weights, month, 4, centres, bandwidth, kernel
    )
    assert surfaces.min() >= 0
    assert surfaces.sum(axis=0) == pytest.approx(np.bincount(month, weights, 4))


def test_cross_validation_follows_the_scale_of_the_pattern():
    random = np.random.default_rng(1)
    months, hubs = (
        random.integers(0, 12, 500),
        random.uniform(600, 2400, (5, 2))[random.integers(0, 5, 500)],
    )
    tight, loose = (
        choose_bandwidth(
            hubs + random.normal(0, width, (500, 2)), np.ones(500), months, CENTRES, 100, "quartic"
        )[0]
        for width in (40, 400)
    )
    assert tight < 150 < 350 < loose


def test_months_statistics_unreached_cells_and_the_raster(tmp_path):
    grid = make_grid(STRIP, NODES, 500, 1000)
    assert (len(grid["cells"]), len(grid["unreached"])) == (3, 1)
    places = shapely.points(at((250, 250), (1750, 250), (250, 250)))
    incidents = layer(places, units=[6, 3, 21], month=["2020-01", "2020-03", "2020-04"])
    training = ["2020-01", "2020-02", "2020-03"]
    demand = estimate_demand(
        incidents, *grid.values(), training, ["2020-04"], DemandSettings(bandwidth_m=100)
    )
    statistics = demand.cells[["min", "max", "mean", "mad"]].to_numpy()
    np.testing.assert_allclose(statistics, [[0, 6, 2, 8 / 3], [0, 0, 0, 0], [0, 3, 1, 4 / 3]])
    assert demand.summary.unreached_share == pytest.approx(0.1)
    centres = coordinates(grid["cells"])
    write_surfaces(demand.surfaces, [*training, "2020-04"], centres, 500, CRS, tmp_path / "d.tif")
    with rasterio.open(tmp_path / "d.tif") as raster:
        assert raster.descriptions[3] == "2020-04"
        assert np.ravel(list(raster.sample(centres))).tolist() == demand.monthly["demand"].tolist()


def test_a_one_metre_cell_is_refused_at_once():
    with pytest.raises(InputError, match=r"1,000,000 grid cells.*Raise demand.cell_size_m"):
        make_grid(STRIP, NODES, 1, 1000)


@pytest.mark.parametrize("seed", range(3))
def test_no_month_is_split_between_folds_and_the_folds_are_even(seed):
    months = np.random.default_rng(seed).integers(3, 40, 500)
    fold = _folds_of_whole_months(months, 5)
    assert pd.Series(fold).groupby(months).nunique().eq(1).all()
    assert set(fold) == set(range(5))
    assert np.ptp(np.bincount(fold)) <= np.bincount(months).max()


def test_a_month_that_the_sample_misses_needs_no_fold(monkeypatch):
    monkeypatch.setattr("pipeline.demand.density._MAX_VALIDATION_POINTS", 20)
    months = np.r_[np.arange(899) % 2, 2]
    bandwidth, scores = choose_bandwidth(CENTRES, np.ones(900), months, CENTRES, 100, "quartic")
    assert scores[bandwidth] == max(scores.values())


def test_calls_rounded_to_a_grid_are_smoothed_over_its_squares():
    points = np.random.default_rng(0).uniform(0, 2900, (3000, 2))
    arguments = np.ones(3000), np.arange(3000) % 5, CENTRES, 100, "quartic"
    assert choose_bandwidth((points / 700).round() * 700, *arguments)[0] >= 700
