import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.geopackage import read_layer
from pipeline.inputs.demo_city import HIDDEN_RUSH_HOUR_FACTOR, HIDDEN_SPEEDS_KMH, HIDDEN_STARTUP_MIN
from pipeline.network.calibration import ResponseTimeModel, calibrate, predict, recorded_trips
from pipeline.network.periods import next_start, period_weights
from pipeline.network.routing import DrivingModel, Roads, minutes_in_blocks
from pipeline.network.settings import DEFAULT_PERIODS, Period
from pipeline.network.travel_stats import align_periods, summarise_pairs
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from tests.network.toys import at, drawn, layer
from tests.studies import TOWN, change_params, make_study, run_stages

DEFAULT = DrivingModel(0.65, 25)


def test_one_trip_by_hand():
    # 1 km at 60 km/h x 0.5 is 2 minutes. The slower twin, the way back and the site's own leg
    # must not count.
    edges = pd.DataFrame(
        {
            "u": [0, 0, 1],
            "v": [1, 1, 0],
            "length_m": [1000, 1500, 10],
            "speed_kmh": 60,
            "road_class": "primary",
        }
    )
    period = Period(speed_factor=1, class_factors={"primary": 0.5})
    roads = Roads.of(edges)
    site, cell = (
        pd.DataFrame({"node_id": [node], "road_m": [leg]}) for node, leg in ((0, 50), (1, 200))
    )
    ((_, minutes),) = minutes_in_blocks(
        roads, DEFAULT.edge_minutes(roads, "p", period), DEFAULT, site, cell
    )
    assert minutes.item() == pytest.approx(0.65 + 2 + 0.48)


def test_the_stage_agrees_with_networkx_and_the_cutoff_only_leaves_out(town, monkeypatch):
    files = StudyFiles.open()
    request = files.travel_request("rush")
    weighted = read_layer(Paths.network, "edges").assign(
        weight=files.driving.edge_minutes(files.roads, "rush", request.period)
    )
    graph = nx.from_pandas_edgelist(weighted, "u", "v", "weight", nx.MultiDiGraph)
    table = pd.read_parquet(Paths.period("rush"))
    for site in request.sites.iloc[::5].itertuples():
        on_road = request.cells["node_id"].map(
            nx.single_source_dijkstra_path_length(graph, site.node_id)
        )
        expected = files.driving.startup_min + on_road + request.cells["road_m"] * 60 / 25_000
        np.testing.assert_allclose(table.loc[table["site_id"] == site.site_id, "minutes"], expected)
    monkeypatch.setattr("pipeline.network.routing._DISTANCES_AT_ONCE", 10_000)
    change_params({"travel": {"cutoff_min": 5}})
    run_stages(first="travel", last="travel")
    cut = pd.read_parquet(Paths.period("rush"))
    assert cut.to_numpy().tolist() == table[table["minutes"] <= 5].to_numpy().tolist()


def test_a_missing_period_is_filled_or_dropped_and_never_zero():
    periods = {
        "slow": pd.DataFrame({"cell_id": [0], "site_id": [0], "minutes": [6.0]}),
        "fast": pd.DataFrame({"cell_id": [0, 1], "site_id": [0, 0], "minutes": [4.0, 8.0]}),
    }
    aligned, partial = align_periods(periods, "fill", None)
    assert partial == 1
    assert summarise_pairs(aligned).to_numpy().tolist() == [
        [0, 0, 4, 6, 5, 1],
        [1, 0, 8, 12, 10, 2],
    ]
    assert align_periods(periods, "fill", 13)[0]["slow"].tolist() == [6, 13]
    assert len(align_periods(periods, "drop", None)[0]) == 1
    assert summarise_pairs(aligned, [0.5, 1.5]).iloc[0, 2:].tolist() == [2, 9, 5, 2.5]


def test_periods():
    times = pd.Series(pd.to_datetime(["2024-01-01 07:00", "2024-01-06 23:59", "2024-01-02 00:00"]))
    weights = period_weights(list(DEFAULT_PERIODS.values()), times, np.array([True, True, False]))
    np.testing.assert_allclose(
        weights, [[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1], [1 / 8, 1 / 8, 3 / 4, 0, 0, 0]]
    )
    assert next_start(DEFAULT_PERIODS["weekday_morning"], times[0]) is None
    assert str(next_start(DEFAULT_PERIODS["weekday_morning"], times[1])) == "2024-01-08 07:00:00"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration") / "study"
    city = {"radius_km": 5, "months": 60, "stations": 7, "units": False}
    make_study(folder, TOWN | {"acquire": {"simulate": city}})
    run_stages(folder, last="network")
    layers = [read_layer(folder / Paths.study, name) for name in ("incidents", "stations")]
    nodes, edges = (read_layer(folder / Paths.network, name) for name in ("nodes", "edges"))
    return *layers, nodes, Roads.of(edges)


def fit_to(records, change=lambda incidents: incidents):
    incidents, stations, nodes, roads = records
    trips = recorded_trips(change(incidents), stations, nodes, roads, 1000)
    return calibrate(trips, roads, DEFAULT_PERIODS, DEFAULT)


def speed(driving, road_class, period):
    edge = pd.DataFrame({"u": 0, "v": 1, "length_m": [1000], "road_class": road_class})
    edge["speed_kmh"] = {"primary": 55, "secondary": 50, "residential": 35}[road_class]
    return 60 / driving.edge_minutes(Roads.of(edge), period, DEFAULT_PERIODS[period])[0]


def test_the_hidden_speeds_are_recovered(records):
    driving, summary = fit_to(records)
    assert summary.fitted
    assert driving.startup_min == pytest.approx(HIDDEN_STARTUP_MIN, abs=0.1)
    for name in ("primary", "secondary", "residential"):
        assert speed(driving, name, "weekday_offpeak") == pytest.approx(
            HIDDEN_SPEEDS_KMH[name], rel=0.08
        )
    ratio = speed(driving, "residential", "weekday_morning") / speed(
        driving, "residential", "weekday_offpeak"
    )
    assert ratio == pytest.approx(HIDDEN_RUSH_HOUR_FACTOR, abs=0.06)


def test_turnout_is_not_counted_as_travel(records):
    driving, summary = fit_to(records, lambda incidents: incidents.assign(travel_s=np.nan))
    assert driving.startup_min == 0.65
    assert summary.turnout_min == pytest.approx(80 / 60 + HIDDEN_STARTUP_MIN - 0.65, abs=0.2)
    assert speed(driving, "residential", "weekday_offpeak") == pytest.approx(25, rel=0.1)


def test_the_defaults_stay_where_data_is_thin_or_they_are_right(records):
    assert fit_to(records, lambda incidents: incidents.head(50))[0] == DEFAULT
    trips, roads = recorded_trips(*records, 1000), records[3]
    noise = np.random.default_rng(0).lognormal(0, 0.2, len(trips))
    trips["minutes"] = predict(ResponseTimeModel(DEFAULT, 0), trips, roads, DEFAULT_PERIODS) * noise
    assert calibrate(trips, roads, DEFAULT_PERIODS, DEFAULT)[0] == DEFAULT


def test_scatter_widens_the_spread_and_keeps_the_mean(town):
    before = pd.read_parquet(Paths.travel_stats)
    change_params({"travel": {"calibration": {"scatter": True}}})
    run_stages(first="travel_stats", last="travel_stats")
    after = pd.read_parquet(Paths.travel_stats)
    np.testing.assert_allclose(after["mean"], before["mean"])
    assert (after["mad"] > before["mad"]).all()
    errors = json.loads(Paths.metrics.read_text())["arrival_error_min"]
    assert errors["in_use"] < errors["uncalibrated"] < errors["iso_formula"]


def test_exact_times_give_the_exact_speed(tmp_path):
    """On one street at 30 km/h, with long legs to the scenes, often from the farther station."""
    network, _ = drawn(tmp_path, [[(0, 0), (2000, 0)]], highway=["primary"])
    stations = layer(shapely.points(at((0, 80), (2000, 0))), id=["1", "2"], name=["West", "East"])
    random, count = np.random.default_rng(0), 400
    x, leg = 100 * random.integers(1, 20, count), random.uniform(0, 400, count)
    from_east = random.random(count) < 0.5
    minutes = 0.4 + np.where(from_east, 2000 - x, x) / 500 + leg * 0.06 / 25
    incidents = layer(
        shapely.points(at(*zip(x, leg, strict=True))),
        time=pd.date_range("2024-01-01", periods=count, freq="h"),
        has_clock=True,
        station=np.where(from_east, "2", "West"),
        travel_s=60 * minutes,
        response_s=np.nan,
    )
    roads, periods = Roads.of(network.edges), {"all": Period()}
    trips = recorded_trips(incidents, stations, network.nodes, roads, 1000)
    driving, _ = calibrate(trips, roads, periods, DEFAULT)
    assert driving.startup_min == pytest.approx(0.4, abs=0.02)
    assert driving.edge_minutes(roads, "all", Period()) == pytest.approx(0.2, rel=0.01)
