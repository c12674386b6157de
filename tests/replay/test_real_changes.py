"""Distance, past changes and the check, in simulated towns whose truth is known."""

from dataclasses import astuple, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.router import Router, Routes
from pipeline.network.routing import DrivingModel, Roads
from pipeline.network.settings import TravelSettings
from pipeline.replay.fit.eras import suggest_dates
from pipeline.replay.fit.history import past_changes
from pipeline.report.topics.checks import grave_doubts, match_sentence, past_change_sentence
from tests.replay.cities import GridRouter, evaluated, evaluator_of, halves, replayed
from tests.replay.towns import (
    EMPTY_CORNER,
    FIRST,
    Station,
    department_of,
    station_layer,
    town_records,
    true_responses,
)

CAREER_TOWN = [FIRST, Station("2", "E2", (6000, 2000)), Station("3", "E3", (2000, 6000))]
FOURTH = Station("4", "E4", EMPTY_CORNER)
DAY = "2025-03-01"


class MainRoads(GridRouter):
    """Times a trip by way of a few junctions, as a layer that lacks the streets does."""

    def routes(self, calls, sites):
        junctions = np.random.default_rng(0).uniform(0, 8000, (12, 2))
        metres = cdist(calls[["x", "y"]], junctions)
        nearest = pd.DataFrame(junctions[metres.argmin(axis=1)], columns=["x", "y"])
        routes = super().routes(nearest, sites)
        return replace(routes, leg_s=metres.min(axis=1) / 7, place_xy=calls[["x", "y"]].to_numpy())


class StraightRoads(GridRouter):
    def routes(self, calls, sites):
        return super().routes(calls, sites).straightened(1, 1 / 12)


def test_on_main_roads_alone_a_new_station_is_still_predicted():
    training, later = halves(town_records(CAREER_TOWN))
    department = department_of(training, CAREER_TOWN, MainRoads())
    built = halves(town_records([*CAREER_TOWN, FOURTH]))[1]
    corner = later.calls.query("x > 4000 and y > 4000")["row"]
    evaluator = evaluator_of(department, later)
    for changes, log in (([], later), ([{"open": 9}], built)):
        sent = evaluated(evaluator, *changes).responses
        predicted = sent.loc[sent["row"].isin(corner), "response_s"].mean()
        assert predicted == pytest.approx(true_responses(log)[corner].mean(), abs=20)
    assert department.behaviour.distance.straight_share == 0.9
    assert (
        department_of(training, CAREER_TOWN, StraightRoads()).behaviour.distance.straight_share == 0
    )


def test_a_station_between_two_roads_leaves_by_either():
    """The roads run north at x = 0 and 1,000, and meet only at their south end, 5 km away."""
    xy = np.array([[0, 5000], [0, 0], [1000, 0], [1000, 5000]])
    points = gpd.points_from_xy(*xy.T)
    nodes = gpd.GeoDataFrame({"node_id": range(4), "access": True, "part": 0}, geometry=points)
    u, v = np.array([0, 1, 2, 1, 2, 3]), np.array([1, 2, 3, 0, 1, 2])
    roads = Roads(u, v, np.hypot(*(xy[u] - xy[v]).T), np.full(6, 36.0), np.zeros(6, int))
    travel = TravelSettings(periods={"all": {"speed_factor": 1}})
    router = Router(travel, nodes, roads, DrivingModel(0, 18), nodes, None)
    sites = gpd.GeoDataFrame(
        {"site_id": [0, 1], "existing": True}, geometry=gpd.points_from_xy([400, 100], [5000] * 2)
    )
    calls = pd.DataFrame({"x": [0, 1000], "y": 5000, "time": pd.Timestamp("2024-03-01")})
    routes = router.routes(calls, router.snap_to_streets(sites))
    seconds = routes.between(np.arange(2), np.array([[0], [1]])).T
    # The east road is 200 m further, at 5 m/s. The station on the west road drives around.
    assert seconds == pytest.approx(np.array([[0, 40], [0, 1100]]))
    # With its own street closed, a station does not reach the other road for nothing.
    east = Roads(*(column[[2, 5]] for column in astuple(roads)))
    closed = router.on_roads(east)
    displaced = closed.off_closed_streets(router.snap_to_streets(sites))
    to_east = closed.routes(calls[1:], displaced).between(np.arange(2), np.zeros(2, int))
    assert to_east == pytest.approx([40, 160])
    aiding = router.snap_to_streets(sites.assign(agency=["Hill", ""]))
    assert router.routes(calls, aiding).between(np.arange(2), np.zeros(2, int)) == pytest.approx(
        [40, 0]
    )


def test_a_detour_counts_in_full_whatever_the_blend():
    def routes(seconds, place):
        table = np.array(seconds, dtype=np.float32)[:, None].repeat(2, axis=1)
        xy = np.array([[1000.0, 0], [2000, 0]])
        return Routes(
            table,
            pd.Index([0]),
            np.array(place),
            np.zeros(2),
            xy,
            np.zeros((1, 2)),
            np.zeros(1, int),
        )

    today = routes([150, 250], [0, 1])
    closed = routes([550, 150], [1, 0]).with_detours(today)
    old, new = (
        side.straightened(0.9, 0.1).between(np.zeros(2, int), np.arange(2))
        for side in (today, closed)
    )
    assert old == pytest.approx([105, 205])
    assert new - old == pytest.approx([0, 300])


def test_a_vehicle_that_changes_station_keeps_the_curve_and_gets_its_last_home():
    log = town_records([replace(station, unit=f"E1{n}0") for n, station in enumerate(CAREER_TOWN)])
    swapped = log.sent["unit"].replace({"E100": "E110", "E110": "E100"})
    sent = log.sent.assign(unit=log.sent["unit"].mask(log.sent["row"] > 5000, swapped))
    behaviour = department_of(DispatchLog(log.calls, sent), CAREER_TOWN, StraightRoads()).behaviour
    assert {unit.name: unit.site_id for unit in behaviour.fleet} == {
        "E100": 1,
        "E110": 0,
        "E120": 2,
    }
    model = behaviour.travel_model("engine")
    assert model.trips > 5000
    assert np.std(model.scatter) == pytest.approx(0.15, abs=0.02)


def test_a_model_that_is_wrong_only_far_from_the_stations_does_not_match():
    training, later = halves(town_records(CAREER_TOWN))
    department = department_of(training, CAREER_TOWN, StraightRoads())
    right = replayed(department, later, [{"open": 9}]).validation
    assert right.verdict == "agrees"
    assert [round(check.recorded.calls / 30) for check in right.by_distance] == [50, 25, 15, 10]
    corner = later.calls.eval("x > 4000 and y > 4000")
    assert right.where_plan_builds.recorded.calls == corner.sum()

    km = cdist(later.calls[["x", "y"]], [station.xy for station in CAREER_TOWN]).min(axis=1)
    slower = 100 * (km > np.quantile(km, 0.94))
    sent = later.sent.assign(**{key: later.sent[key] + slower for key in ("arrival_s", "travel_s")})
    wrong = replayed(department, DispatchLog(later.calls, sent))
    assert wrong.validation.first.verdict != "disagrees"
    assert [check.verdict for check in wrong.validation.by_distance] == ["agrees"] * 3 + [
        "disagrees"
    ]
    assert "furthest from a station" in grave_doubts(wrong.validation, wrong.replay)[0].cause


HISTORIES = {
    "Station 4 opened": [*CAREER_TOWN, replace(FOURTH, opened=DAY)],
    "Station 4 closed": [*CAREER_TOWN, replace(FOURTH, closed=DAY)],
    "Station 3 closed, and Station 4 opened": [
        *CAREER_TOWN[:2],
        replace(CAREER_TOWN[2], closed=DAY),
        replace(FOURTH, unit="E3", opened=DAY),
    ],
}


@pytest.mark.parametrize("change", HISTORIES)
def test_a_past_change_is_predicted_from_the_calls_before_it(change):
    stations = HISTORIES[change]
    log = town_records(stations)
    department = department_of(log, stations, StraightRoads())
    (test,) = past_changes(department, log, station_layer(stations))
    assert (test.day, test.change) == (DAY, change)
    assert (
        abs(test.recorded_after.mean_s - test.recorded_before.mean_s) > 5 * test.margin_s
        or "and" in change
    )
    assert test.predicted_before.mean_s == pytest.approx(test.recorded_before.mean_s, abs=15)
    assert test.predicted_after.mean_s == pytest.approx(test.recorded_after.mean_s, abs=10)
    predicted_s = round(test.predicted_after.mean_s) - round(test.predicted_before.mean_s)
    assert f"The model predicted {abs(predicted_s)} second" in past_change_sentence(test)

    # The fit took each call with the stations of its day, so today's units have no strange habits.
    behaviour = department.behaviour
    assert [unit.site_id for unit in behaviour.fleet] == department.today.stations.index.tolist()
    assert max(unit.downtime for unit in behaviour.fleet) < 0.02
    assert np.std(behaviour.travel_model("engine").scatter) == pytest.approx(0.15, abs=0.02)

    # The prediction owes nothing to what happened afterwards.
    is_later = log.sent["row"].isin(log.calls.query("time >= @DAY")["row"])
    sent = log.sent.assign(arrival_s=log.sent["arrival_s"] + 100 * is_later)
    (other,) = past_changes(department, DispatchLog(log.calls, sent), station_layer(stations))
    assert other.predicted_after == test.predicted_after
    assert other.recorded_after.mean_s == pytest.approx(test.recorded_after.mean_s + 100, abs=0.2)


def test_a_station_that_moved_and_kept_its_number_is_timed_from_where_it_stood():
    stations = [*CAREER_TOWN[:2], replace(CAREER_TOWN[2], closed=DAY)]
    stations.append(replace(FOURTH, id="3", unit="E3", opened=DAY))
    log = town_records(stations)
    sent = log.sent.assign(station=log.sent["unit"].str[1], unit=log.sent["station"])
    behaviour = department_of(DispatchLog(log.calls, sent), stations, StraightRoads()).behaviour
    model = behaviour.travel_model("truck")
    assert (model.trips > 5500, np.std(model.scatter)) == (True, pytest.approx(0.15, abs=0.02))


def test_a_station_that_opened_after_the_calls_is_todays_but_not_in_their_check():
    training, later = halves(town_records(CAREER_TOWN))
    department = department_of(training, [*CAREER_TOWN, replace(FOURTH, opened="2030-01-01")])
    assert [(u.site_id, u.basis) for u in department.behaviour.fleet[3:]] == [(3, "assumed")]
    summary = replayed(department, later)
    assert summary.validation.first.replayed.mean_s == pytest.approx(
        true_responses(later).mean(), abs=8
    )
    assert summary.replay.today.first.mean_s < true_responses(later).mean() - 30
    assert "as they stood on" in match_sentence(summary.validation, summary.replay)


@pytest.mark.parametrize("event", ["opened", "closed", None])
def test_dates_are_suggested_where_the_records_show_them(event):
    log = town_records([*CAREER_TOWN, replace(FOURTH, **{event: DAY} if event else {})])
    undated = [*CAREER_TOWN, FOURTH]
    dates = suggest_dates(log, station_layer(undated), department_of(log, undated).behaviour)
    assert [(date.site_id, date.event) for date in dates] == ([(3, event)] if event else [])
    assert all(abs((date.day - pd.Timestamp(DAY)).days) <= 3 for date in dates)
