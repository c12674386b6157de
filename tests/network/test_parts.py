"""Cities in several parts, from the files to the plan and the report."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.geopackage import read_layer
from pipeline.inputs.roads.sources import read_roads
from pipeline.inputs.settings import RoadSource
from pipeline.network.graph import StationsAndCalls, build_network
from pipeline.network.settings import NetworkSettings
from pipeline.study.folder import Paths
from tests.network.toys import CRS, SQUARE, at, degrees, layer, network_of
from tests.studies import change_params, make_study, run_stages

ISLAND_X = 1600  # its west shore, 600 m from the mainland


def grid(west, side, step=250):
    steps = range(0, side + 1, step)
    lines = [[(west + k, y) for y in steps] for k in steps]
    return lines + [[(west + x, k) for x in steps] for k in steps]


def study_of(folder, stations, shift=None):
    """A mainland and an island, with a quarter of the calls on the island."""
    random, times = np.random.default_rng(0), pd.date_range("2020-01-01", "2020-06-30", freq="18h")
    xy = random.uniform(0, 1000, (len(times), 2))
    xy[::4] = xy[::4] / 2 + [ISLAND_X, 0]
    shift = shift or (lambda points: points)

    def table(points):
        return pd.DataFrame(shift(np.array(degrees(*points))), columns=["lon", "lat"])

    table(xy).assign(date=times.date).to_csv(folder / "calls.csv", index=False)
    table(stations.values()).assign(name=list(stations)).to_csv(folder / "own.csv", index=False)
    lines = [shapely.LineString(table(line)) for line in grid(0, 1000) + grid(ISLAND_X, 500)]
    gpd.GeoSeries(lines, crs=4326).to_file(folder / "roads.gpkg")
    files = {"incidents": "calls.csv", "stations": "own.csv", "roads": "roads.gpkg"}
    params = {
        "study": {"holdout_months": 2},
        "inputs": {key: {"path": str(folder / name)} for key, name in files.items()},
        "demand": {"cell_size_m": 200, "bandwidth_m": 1200},
        "candidates": {"spacing_m": 240},
        "travel": {"periods": {"day": {}}},
        "model": {"question": "relocate", "count": 1},
        "replay": {"runs": 8},
    }
    make_study(folder / "study", params)
    return folder / "study"


def test_an_island_is_served_on_its_own_roads_and_keeps_its_station(tmp_path):
    study = study_of(tmp_path, {"Town": (0, 0), "Isle": (ISLAND_X + 500, 500)})
    run_stages(study, last="solve")
    cells = read_layer(study / Paths.demand, "cells").set_index("cell_id")
    sites = read_layer(study / Paths.candidates, "sites").set_index("site_id")
    travel = pd.read_parquet(study / Paths.travel_stats)
    assert cells["part"][travel["cell_id"]].tolist() == sites["part"][travel["site_id"]].tolist()
    calls = read_layer(study / Paths.study, "incidents").query("not held_out")
    on_island = (calls.geometry.x > at((1300, 0))[0, 0]).mean()
    shares = cells.groupby("part")["mean"].sum() / cells["mean"].sum()
    assert shares[1] == pytest.approx(on_island)
    planned = read_layer(study / Paths.plan_layers, "stations").set_index("name")["change"]
    assert planned["Isle"] == "keep" and "Town" not in planned


@pytest.mark.parametrize("objective", ["cost", "on_time", "mean_time"])
def test_calls_on_an_island_with_no_station_are_late(tmp_path, caplog, objective):
    study = study_of(tmp_path, {"Town": (0, 0)})
    change_params({"model": {"objective": objective}}, study)
    run_stages(study)
    assert "of calls are where no station has a route" in caplog.text
    assert "no station has a route" in (study / Paths.report).read_text(encoding="utf-8")


def test_a_station_with_no_roads_is_kept_as_it_is(tmp_path, caplog):
    study = study_of(tmp_path, {"Town": (0, 0), "Isle": (ISLAND_X, 0), "Rock": (500, 2300)})
    run_stages(study, last="solve")
    assert "Rock has no road near it" in caplog.text
    table = read_layer(study / Paths.plan_layers, "stations").set_index("name")
    assert table.loc["Rock", "change"] == "keep"
    assert table["change"].value_counts()["open"] == 1


def test_a_loose_yard_is_not_an_island(tmp_path):
    yard = [[(50, 400), (500, 400), (500, 600)]]
    layer(shapely.LineString(at(*line)) for line in SQUARE + yard).to_file(tmp_path / "r.gpkg")
    _, summary = network_of(tmp_path / "r.gpkg", StationsAndCalls(calls=at((500, 500))))
    assert (summary.parts, summary.disconnected_km) == (1, pytest.approx(0.65))


def test_a_gap_is_water_unless_calls_are_often_that_far_from_a_street(tmp_path):
    scrap = [[(400, 500), (600, 500)]]
    layer(shapely.LineString(at(*line)) for line in SQUARE + scrap).to_file(tmp_path / "r.gpkg")
    on_streets = at((500, 500), *[(x, 0) for x in range(0, 1000, 50)])
    all_over = at(*np.random.default_rng(0).uniform(0, 1000, (200, 2)))
    assert network_of(tmp_path / "r.gpkg", StationsAndCalls(calls=on_streets))[1].parts == 2
    assert network_of(tmp_path / "r.gpkg", StationsAndCalls(calls=all_over))[1].parts == 1
    shores = shapely.multipolygons(
        [shapely.box(*at((-9, -9), (1009, 9)).flat), shapely.box(*at((300, 400), (700, 600)).flat)]
    )
    ways = read_roads(RoadSource(path=str(tmp_path / "r.gpkg")), CRS)
    assert (
        build_network(ways, shores, CRS, NetworkSettings(), StationsAndCalls(calls=all_over))[
            1
        ].parts
        == 2
    )


def test_the_antimeridian_changes_nothing(tmp_path):
    def moved_to(middle):
        return lambda points: np.c_[(points[:, 0] - 9.006 + middle + 180) % 360 - 180, points[:, 1]]

    figures = []
    for middle in (174, 180):  # each is an edge of a UTM zone
        (folder := tmp_path / str(middle)).mkdir()
        study = study_of(folder, {"Town": (0, 0), "Isle": (ISLAND_X, 0)}, moved_to(middle))
        run_stages(study, last="report" if middle == 180 else "travel_stats")
        area = read_layer(study / Paths.study, "area")
        figures.append(
            [
                area.area[0],
                *pd.read_parquet(study / Paths.travel_stats)["mean"].agg(["mean", "size"]),
            ]
        )
    assert area.crs.to_epsg() in (32660, 32601)
    np.testing.assert_allclose(*figures, rtol=0.02)
