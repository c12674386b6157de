"""Crews are fitted, stated and changed, in a simulated volunteer town whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.names import station_labels
from pipeline.inputs.settings import Source
from pipeline.replay.behaviour import as_statements, slots_at, slots_of
from pipeline.replay.engine import week_slot
from pipeline.replay.fit.responses import Observations, shrunk_table
from pipeline.replay.fleet import NO_ANSWER, WEEKDAYS, Crewing
from pipeline.replay.fleet_file import crew_table, fleet_table, read_fleet
from tests.replay.cities import evaluated, evaluator_of, without
from tests.replay.towns import (
    CAREER,
    EMPTY_CORNER,
    FIRST,
    LIMIT_S,
    REPAGE_S,
    SECOND,
    THIRD,
    VOLUNTEER_TOWN,
    Station,
    department_of,
    station_layer,
    town_records,
    true_responses,
)
from tests.replay.toys import REPAGE_S as TOY_REPAGE_S
from tests.replay.toys import requests_at, send, units_at

BY_DAY = {"hours": "08:00-17:00", "days": "mon-fri"}
FORMS = {
    "whole": (True, ()),
    "no en-route time": (True, ("en_route_s", "travel_s")),
    "silent stations unlogged": (False, ()),
}


@pytest.fixture(scope="module", params=FORMS)
def town(request):
    """The fitted town on later calls, and a function that gives any town's true share on time."""
    logs_pages, lacking = FORMS[request.param]

    def records(stations, seed):
        return without(town_records(stations, seed=seed, logs_pages=logs_pages), *lacking)

    def truth(stations):
        return (true_responses(records(stations, 1)) <= LIMIT_S).mean()

    department = department_of(records(VOLUNTEER_TOWN, 0), VOLUNTEER_TOWN)
    return evaluator_of(department, records(VOLUNTEER_TOWN, 1)), truth, request.param


def test_poor_weekday_cover_is_found(town):
    evaluator, truth, form = town
    behaviour = evaluator.department.behaviour
    table = crew_table(behaviour, evaluator.department.sites_by_id).set_index("station")
    by_day, evening = table.query("days == 'mon-fri'"), table.query("hours == '17:00-24:00'")
    assert behaviour.crews.day_hours == (8, 17)
    assert by_day["no_answer"].tolist() == pytest.approx([0, 0.5, 0.2], abs=0.06)
    assert evening["no_answer"].max() < 0.08
    assert by_day["crew"].tolist() == pytest.approx([4, 2, 4], abs=0.15)
    assert by_day["turnout_s"].tolist() == pytest.approx([60, 300, 200], abs=20)
    assert evening["turnout_s"].tolist() == pytest.approx([60, 200, 200], abs=20)
    assert np.median(behaviour.crews.repage_s) == (0 if "unlogged" in form else REPAGE_S)
    today = evaluated(evaluator)
    assert today.recorded == pytest.approx(truth(VOLUNTEER_TOWN))
    assert today.on_time == pytest.approx(today.recorded, abs=0.02)


def test_staffing_by_day_is_set_against_building(town):
    evaluator, truth, _ = town
    today = truth(VOLUNTEER_TOWN)
    by_day = truth([FIRST, replace(SECOND, weekdays=CAREER), THIRD]) - today
    always = truth([FIRST, replace(SECOND, weekdays=None, usual=CAREER), THIRD]) - today
    built = truth([*VOLUNTEER_TOWN, Station("4", "E4", EMPTY_CORNER)]) - today
    staff = {"turnout_s": 60}
    for changes, true_gain in (
        ([{"staff": {"station": 2, **staff, **BY_DAY}}], by_day),
        ([{"turnout": {"stations": [2], "like": 1, **BY_DAY}}], by_day),
        ([{"add_unit": {"station": 2, **BY_DAY}}], by_day),
        ([{"turnout": {"stations": [2], "like": 1}}], always),
        ([{"open": 9}, {"staff": {"station": "Corner", **staff}}], built),
    ):
        assert evaluated(evaluator, *changes).change == pytest.approx(true_gain, rel=0.2), changes
    on_call = evaluated(evaluator, {"open": 9})
    assert 0 < on_call.change < 0.9 * built
    assert "is on call as the others are" in " ".join(on_call.notes)


def test_a_station_with_few_calls_is_drawn_to_the_mean():
    random, sites = np.random.default_rng(0), pd.Index(range(12))
    site = np.r_[np.repeat(np.arange(10), 400), [10] * 3]
    true = np.r_[random.normal(100, 10, 10), 200]
    slots = random.integers(336, size=len(site))
    table = shrunk_table(
        Observations(site, slots, random.normal(true[site], 40)), sites, (7, 18), 0
    )
    means = table.by_station.mean(axis=1)
    assert means[:10] == pytest.approx(true[:10], abs=5)
    assert 100 < means[10] < 135
    assert means[11] == pytest.approx(true[:10].mean(), abs=2)


def test_an_unanswered_page_costs_its_delay_and_goes_to_the_next_station():
    asked = requests_at(1e4 * np.arange(20_000.0))
    sent = send(asked, units_at([0, 0, 1], no_answer=np.array([0.3, 0.3, 0.5])), [[100, 200]])
    shares = pd.Series(list(zip(sent.unit, sent.turnout_s / TOY_REPAGE_S, strict=True)))
    # The two units of one station fail together. If all fail, the first is paged again.
    expected = {(0, 0): 0.7, (2, 1): 0.15, (0, 2): 0.15}
    assert shares.value_counts(normalize=True).to_dict() == pytest.approx(expected, abs=0.01)


def test_the_engine_and_the_fit_cut_the_week_alike():
    random, start = np.random.default_rng(0), pd.Timestamp("2024-03-01")  # a Friday
    seconds = random.uniform(0, 3e6, 2000)
    times = pd.Series(start + pd.to_timedelta(seconds, unit="s"))
    np.testing.assert_array_equal([week_slot(time_s, 4) for time_s in seconds], slots_at(times))
    late = slots_of((22, 6), ("sun",))[slots_at(times)]
    day, hour = times.dt.day_name(), times.dt.hour
    np.testing.assert_array_equal(
        late, (day == "Sunday") & (hour >= 22) | (day == "Monday") & (hour < 6)
    )
    for _ in range(20):
        marked = np.repeat(random.random(42) < 0.5, 8)
        stated = as_statements([Crewing(crew=1) if slot else None for slot in marked])
        np.testing.assert_array_equal(sum(slots_of(s.hours, s.days) for s in stated), marked)


FLEET = """\
unit,type,station,crew,hours,days,turnout_s,no_answer
E1,engine,1,4,,,60 s,
E2,engine,2,4,,,3:20,5%
E2,,,2,08:00-17:00,weekdays,300,0.5
E3,engine,3,4,,,200,0.05
E3,,,,08:00-17:00,mon-fri,,20%
"""


def fleet_from(folder, text):
    (folder / "fleet.csv").write_text(text, encoding="utf-8")
    labels = station_labels(station_layer(VOLUNTEER_TOWN))
    return read_fleet(Source(path=str(folder / "fleet.csv")), labels, crew=4)


def test_the_fleet_file_states_what_the_records_lack(tmp_path):
    fleet, stations = fleet_from(tmp_path, FLEET), station_layer(VOLUNTEER_TOWN)
    assert fleet[1].crewing[1] == Crewing(
        hours=(8, 17), days=WEEKDAYS[:5], turnout_s=300, no_answer=0.5, crew=2
    )
    assert fleet_from(tmp_path, fleet_table(fleet, stations).to_csv(index=False)) == fleet

    log = town_records(VOLUNTEER_TOWN, logs_pages=False)
    bare = without(log, "unit", "crew", "en_route_s", "arrival_s", "travel_s", "clear_s")
    assumed = {"scatter": 0.15, "downtime": 0, "repage_s": 0, "on_scene_min": 15}
    department = department_of(bare, VOLUNTEER_TOWN, fleet=fleet, assumed=assumed)
    sent = evaluated(evaluator_of(department, bare)).responses
    sent = sent.merge(log.calls).assign(
        turnout_s=sent["response_s"] - sent["travel_s"] - sent["wait_s"]
    )
    real = log.sent.merge(log.calls)
    by_day = "time.dt.day_of_week < 5 and 8 <= time.dt.hour < 16"
    turnouts = sent.query(by_day).groupby("unit")["turnout_s"].median()
    assert turnouts.tolist() == pytest.approx([60, 300, 200], abs=1)
    shares = [rows.query(by_day)["unit"].value_counts(normalize=True) for rows in (sent, real)]
    assert shares[0].to_dict() == pytest.approx(shares[1].to_dict(), abs=0.03)


def test_a_unit_is_on_duty_at_the_times_of_any_of_its_rows(tmp_path):
    text = "unit,station,hours,days\nE1,1,07:00-19:00,mon-fri\nE1,1,09:00-12:00,sat\nE2,2,,\n"
    fleet = fleet_from(tmp_path, text)
    log = without(town_records(VOLUNTEER_TOWN, 2000), "unit", "arrival_s", "travel_s")
    department = department_of(log, VOLUNTEER_TOWN, fleet=fleet)
    assert (department.behaviour.week(fleet[0])[:, NO_ANSWER] < 1).sum() == 2 * (5 * 12 + 3)
    sent = evaluated(evaluator_of(department, log)).responses.query("unit == 'E1' and wait_s == 0")
    times = sent.merge(log.calls)["time"] + pd.Timedelta(seconds=40)
    assert set(times[times.dt.day_of_week >= 5].dt.strftime("%a %H")) == {
        "Sat 09",
        "Sat 10",
        "Sat 11",
    }


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("E1,engine,1,4,,,soon,", "row 1 has turnout_s 'soon'"),
        ("E1,engine,1,4,,,4.5,", "row 1 has turnout_s '4.5'. Give seconds"),
        ("E1,engine,1,4,,,,30", "row 1 has no_answer '30'. Write 0.3 or 30%"),
        ("E1,engine,1,4,,,,\nE1,engine,2,4,,sat,,", "row 2 repeats unit 'E1'"),
    ],
)
def test_a_mistake_in_a_stated_crew_is_named(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        fleet_from(tmp_path, f"{FLEET.splitlines()[0]}\n{row}\n")
