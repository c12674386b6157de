"""The files that are handed over do not show where any call was."""

import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer
from pipeline.report.maps import plan_map
from pipeline.report.pooling import FEWEST_PLACES, PooledDemand
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings
from pipeline.study.folder import Paths
from tests.studies import change_params, run_stages

CENTRES = 100.0 * np.indices((40, 30)).reshape(2, -1).T + 50


def pooled(xy):
    points = gpd.GeoDataFrame({"units": np.ones(len(xy))}, geometry=shapely.points(xy))
    return PooledDemand.of(CENTRES, points)


@given(st.integers(0, 999), st.integers(1, 600), st.floats(50, 2000))
def test_each_pool_hides_its_calls_among_many_over_a_wide_area(seed, calls, spread_m):
    random = np.random.default_rng(seed)
    xy = random.normal((2000, 1500), spread_m, (calls, 2)).clip(1, (3999, 2999))
    demand = pooled(xy)
    pool_of_call = demand.pool[(xy // 100 @ (30, 1)).astype(int)]
    for pool in set(demand.pool) - {0}:
        trucks = demand.trucks[demand.pool == pool]
        assert trucks.sum() == pytest.approx((pool_of_call == pool).sum())
        assert trucks.sum() > FEWEST_PLACES - 0.5
        assert (len(trucks) >= 25, np.ptp(trucks)) == (True, 0)
    assert not demand.trucks[demand.pool == 0].any()


def test_many_calls_to_one_address_are_not_shown():
    assert not pooled(np.full((500, 2), 1010.0)).trucks.any()


def test_a_small_towns_files_outline_no_call(town):
    calls = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str).query("`Call Type` == 'Fire'")
    calls.iloc[:: len(calls) // 45].to_csv("data/raw/few.csv", index=False)
    change_params(
        {
            "inputs": {"incidents": {"path": "data/raw/few.csv"}},
            "study": {"gaps": "zero"},
            "replay": {"runs": 4},
            "demand": {"cell_size_m": 150, "bandwidth_m": 150},
            "model": {"response_standard_min": 1, "count": 0, "question": "baseline"},
        }
    )
    run_stages(first="ingest")
    findings = load_findings(StudyFiles.open())
    cells, xy = findings.study_data.data.cells, coordinates(findings.incidents)
    assert (cells["mean"] > 0).mean() < 0.2  # the study's own density is a blob for each call

    drawn = plan_map(findings).axes[0].collections[0].get_array()
    assert np.unique(drawn, return_counts=True)[1].min() * 150**2 > 1e6
    data = json.loads(re.search(r'id="data">(.*?)</script>', Paths.report.read_text("utf-8"))[1])
    assert data["cells"].keys() == {"x", "y"}
    districts = read_layer(Paths.plan_layers, "districts")
    assert districts.area.sum() == pytest.approx(cells.area.sum())
    worst = pd.read_csv(Paths.evaluation / "worst_areas.csv")
    spots = gpd.GeoSeries.from_xy(worst["lon"], worst["lat"], crs=4326).to_crs(cells.crs)
    assert len(spots) and spots.distance(shapely.multipoints(xy)).min() > 20
