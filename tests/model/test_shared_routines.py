"""The one percentile and the one search for the nearest stations, against NumPy and plain loops."""

import re

import numpy as np
import pytest

from pipeline.arrays import percentile, percentile_from_counts
from pipeline.model.settings import OBJECTIVES
from pipeline.network.nearest import nearest_stations
from tests.conftest import ROOT


@pytest.mark.parametrize("seed", range(20))
def test_percentiles_are_numpys(seed):
    random = np.random.default_rng(seed)
    values, share = random.integers(9, size=1 + seed) * 1.5, random.uniform(0.01, 1)
    assert percentile([*values, np.nan], share) == pytest.approx(np.quantile(values, share))
    levels, weights = np.unique(values), random.random(len(np.unique(values)))
    steps = np.column_stack([0 * weights, weights]).ravel().cumsum()[None]
    expected = np.quantile(levels, share, weights=weights, method="inverted_cdf")
    assert percentile_from_counts(levels.repeat(2), steps, share) == [expected]


@pytest.mark.parametrize("stations", [1, 2, 7])
def test_the_nearest_two_stations(stations):
    random = np.random.default_rng(stations)
    times = np.where(random.random((50, stations)) < 0.3, np.inf, random.random((50, stations)))
    nearest = nearest_stations(times, 100 - np.arange(stations))
    for place, row in enumerate(times.tolist()):
        first, second, *_ = sorted([*row, np.inf])
        assert [column[place] for column in nearest] == [100 - row.index(first), first, second]


def test_no_code_outside_the_registry_compares_an_objectives_name():
    names = "|".join(OBJECTIVES)
    comparison = re.compile(rf"""(objective|minimises) *(==|!=|in|not in) *[(\[{{]?["']({names})""")
    files = [f for part in ("pipeline", "stages") for f in (ROOT / part).rglob("*.*")]
    sources = [file for file in files if file.suffix in (".py", ".html")]
    assert [f.name for f in sources if comparison.search(f.read_text(encoding="utf-8"))] == []


def test_the_percentile_of_two_values_of_one_and_of_none():
    found = [percentile(values, 0.9) for values in ([20, 10, np.nan], [7], [np.nan])]
    np.testing.assert_array_equal(found, [19, 7, np.nan])
