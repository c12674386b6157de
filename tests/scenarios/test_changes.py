"""What each change does to the replay of the small grid city, against plain counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from firesite import InputError, Scenario
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Ranking
from pipeline.scenarios.lookup import find_station
from tests.replay.cities import (
    STATION_XY,
    alarm_and_arrival,
    evaluated,
    evaluator_of,
    fitted,
    halves,
    records,
)

RUNS = 4  # so few that `responses` lists them all


@pytest.fixture(scope="module")
def logs():
    """A third of the calls have priority 2."""
    log = records()
    priority = np.where(log.calls["row"] % 3, "1", "2")
    return halves(DispatchLog(log.calls.assign(priority=priority), log.sent))


@pytest.fixture(scope="module")
def department(logs):
    return fitted(logs[0], runs=RUNS)


@pytest.fixture(scope="module")
def city(department, logs):
    return evaluator_of(department, logs[1])


def homes(city, *changes):
    fleet = city.apply(Scenario("Test", changes)).deployment.fleet
    return {unit.name.split(" at ")[0]: unit.site_id for unit in fleet}


def with_calls(responses, log):
    return responses.merge(log.calls, on="row")


def test_every_figure_is_a_count_of_the_units_sent(city, logs):
    move = {"move": {"station": "Damson", "to": {"site": 5}}}
    result, log = evaluated(city, move), logs[1]
    today, after = (with_calls(evaluated(city, *side).responses, log) for side in ([], [move]))
    real = log.calls.assign(response_s=log.sent["arrival_s"] - log.sent["dispatch_s"])
    for table, label in (
        (result.by_hour.set_index("hour"), lambda rows: rows["time"].dt.hour),
        (
            result.by_district.set_index("district").sort_index(),
            lambda rows: cdist(rows[["x", "y"]], STATION_XY, "cityblock").argmin(axis=1),
        ),
    ):
        assert table["calls"].tolist() == real.groupby(label(real)).size().tolist()
        for column, rows in (("recorded", real), ("today", today), ("after", after)):
            shares = (rows["response_s"] <= 320).groupby(label(rows)).mean()
            np.testing.assert_allclose(table[column], shares, atol=2.5e-3)  # rounded to 0.1 s
    shares = [(rows["response_s"] <= 320).mean() for rows in (real, today, after)]
    assert [result.recorded, result.today, result.on_time] == pytest.approx(shares, abs=3e-4)
    assert result.low < result.change == pytest.approx(result.on_time - result.today)
    assert result.high < 0
    days = log.calls["time"].dt.normalize().nunique()
    assert result.calls_a_year == pytest.approx(len(real) / days * 365.25)
    assert result.by_district["district"][0] == "Damson"
    assert result.by_standard["after"][0] == pytest.approx(result.on_time, abs=1e-5)
    assert result.cost_a_year is None


def test_a_scenario_moves_only_what_it_names(city):
    kept = {"E1": 0, "E2": 1, "E3": 2}
    assert homes(city, {"close": 4}, {"open": {"site": 5}}) == kept | {"New Engine 1": 5}
    assert homes(city, {"close": {"station": "Damson", "units_to": 1}}) == kept | {"E4": 0}
    assert homes(city, {"open": {"site": "Corner", "units": ["E4"]}}) == kept | {"E4": 5}
    assert homes(city, {"set_unit": {"unit": 4, "station": "birch"}}) == kept | {"E4": 1}
    assert homes(city, {"remove_unit": "e04"}) == kept
    # A station keeps its name and number where it goes, and a new one can be named at once.
    later = [{"move": {"station": 4, "to": 5}}, {"open": {"site": 4, "name": "Lot A", "units": []}}]
    later += [
        {"add_unit": {"station": 4, "name": "X"}},
        {"close": {"station": 1, "units_to": "lot a"}},
    ]
    assert homes(city, *later) == kept | {"E1": 4, "E4": 5, "X": 5}


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [{"turnout": {"by_s": 10}}, {"turnout": {"by_s": -10}}],
        [{"remove_unit": "E2"}, {"add_unit": {"station": 2}}],
        [{"move": {"station": 1, "to": 4}}, {"move": {"station": 1, "to": 0}}],
        [{"open": {"site": 4, "units": []}}],
        [{"set_unit": {"unit": "E1", "crew": 2}}],
        [{"calls": {"factor": 1}}],
    ],
)
def test_what_changes_nothing_has_no_interval(city, changes):
    result = evaluated(city, *changes)
    assert (result.low, result.change, result.high) == (0, 0, 0)


@pytest.mark.parametrize(("stations", "sites"), [(None, [0, 1, 2, 3]), (["Ash", 3], [0, 2])])
def test_turnout_is_quicker_by_just_that_much(city, stations, sites):
    today = evaluated(city).responses
    after = evaluated(city, {"turnout": {"by_s": -5, "stations": stations}}).responses
    alike = (today["unit"] == after["unit"]) & (today["wait_s"] + after["wait_s"] == 0)
    assert alike.mean() > 0.95
    saved = (today["response_s"] - after["response_s"])[alike]
    np.testing.assert_allclose(saved, 5.0 * today.loc[alike, "site_id"].isin(sites), atol=0.11)


def test_no_time_falls_below_zero(department, logs):
    on_call_clock = replace(
        department, settings=department.settings.model_copy(update={"clock": "call"})
    )
    city = evaluator_of(on_call_clock, logs[1])
    result = evaluated(city, {"processing": {"by_s": -50}}, {"turnout": {"by_s": -900}})
    today, after = evaluated(city).responses, result.responses
    assert 0.2 < (today["processing_s"] < 50).mean() < 0.8
    np.testing.assert_allclose(
        after["processing_s"], (today["processing_s"] - 50).clip(0), atol=0.11
    )
    np.testing.assert_allclose(after["response_s"], after["travel_s"] + after["wait_s"], atol=0.16)
    assert result.notes == []


def test_a_change_that_the_clock_does_not_count_says_so(city, logs):
    assert (
        "clock starts after processing" in evaluated(city, {"processing": {"by_s": -20}}).notes[0]
    )
    bare = alarm_and_arrival(logs[0])
    with pytest.raises(InputError, match="no time of dispatch"):
        evaluated(evaluator_of(fitted(bare), bare), {"processing": {"by_s": -20}})


def test_a_unit_runs_only_in_its_hours_and_days(city, logs):
    """The night shift begins on Fridays and Sundays, and runs into the next morning."""
    night = {"station": 1, "name": "Night", "hours": "22:00-06:00", "days": ["fri", "sun"]}
    result = evaluated(city, {"add_unit": night})
    runs = with_calls(result.responses.query("unit == 'Night'"), logs[1])
    sent = runs["time"] + pd.to_timedelta(runs["processing_s"] + runs["wait_s"] + 0.2, unit="s")
    since_start = sent - pd.Timedelta(hours=22)
    assert set(since_start.dt.day_name()) == {"Friday", "Sunday"}
    assert set(since_start.dt.hour) == set(range(8))
    always = result.units.set_index("unit")["utilisation"]
    assert always["Night"] == pytest.approx(always["E1"], rel=0.6)  # of its own hours, not all


def test_closest_dispatch_ends_the_run_order(department, logs):
    fleet = [
        u.model_copy(update={"downtime": 0, "bias_s": 90.0 * (u.name == "E1")})
        for u in department.today.fleet
    ]
    habits = {"fleet": fleet, "ranking": Ranking(noise_s=20, straight_share=1, seconds_a_metre=0.1)}
    quiet = logs[1].subset(logs[1].calls[::40])  # so that hardly any unit is busy
    city = evaluator_of(
        replace(department, behaviour=department.behaviour.model_copy(update=habits)), quiet
    )

    def share_from_the_nearest(*changes):
        sent = with_calls(evaluated(city, *changes).responses, quiet)
        return (
            sent["site_id"] == cdist(sent[["x", "y"]], STATION_XY, "cityblock").argmin(axis=1)
        ).mean()

    assert share_from_the_nearest() < 0.9
    assert share_from_the_nearest({"dispatch": "closest"}) == 1


@pytest.mark.parametrize("replacement", [None, "Squad"])
def test_calls_that_lose_their_engine_stay_in_the_count(city, logs, replacement):
    squad = [{"add_unit": {"type": "squad", "station": 1, "name": "S1"}}] if replacement else []
    rule = {"response": {"priority": 2, "replace": "engine", "with": replacement}}
    today, result = evaluated(city), evaluated(city, *squad, rule)
    before, after = (with_calls(side.responses, logs[1]) for side in (today, result))
    assert set(after.query("priority == '2'")["unit"]) == ({"S1"} if replacement else set())
    assert (result.today, result.calls_a_year) == (today.on_time, today.calls_a_year)
    in_time = (after["response_s"] <= 320).sum() / before["response_s"].count()
    assert result.on_time == pytest.approx(in_time, abs=3e-4)
    assert result.high < 0
    assert ("count as late" in " ".join(result.notes)) == (replacement is None)


@pytest.mark.parametrize("factor", [0.5, 1.6, 2.5])
def test_more_calls_do_what_a_busier_city_does(city, department, factor):
    result = evaluated(city, {"calls": {"factor": factor}})
    busier = records(round(12_000 * factor), gap_s=1500 / factor, seed=1)
    priority = np.where(busier.calls["row"] % 3, "1", "2")
    busier = DispatchLog(busier.calls.assign(priority=priority), busier.sent)
    really = evaluated(evaluator_of(department, busier))
    assert abs(result.change) > 0.03
    assert result.on_time == pytest.approx(really.on_time, abs=0.015)
    assert result.calls_a_year == pytest.approx(factor * evaluated(city).calls_a_year)
    assert result.units["utilisation"].mean() == pytest.approx(
        really.units["utilisation"].mean(), rel=0.05
    )


def test_with_every_station_closed_no_call_is_reached(city):
    result = evaluated(city, *({"close": number} for number in (1, 2, 3, 4)))
    assert (result.on_time, result.change) == (0, -result.today)
    assert result.low >= -result.today


@pytest.mark.parametrize("seed", range(6))
def test_any_scenario_adds_up_and_does_not_depend_on_what_came_before(city, department, logs, seed):
    random = np.random.default_rng(seed)
    stations = random.permutation(4) + 1
    on_offer = [
        {"close": {"station": int(stations[0]), "units_to": int(stations[1])}},
        {"move": {"station": int(stations[2]), "to": 5}},
        {"open": 4},
        {"add_unit": {"station": int(stations[3]), "hours": "8-20"}},
        {"turnout": {"by_s": int(random.integers(-30, 30))}},
        {"dispatch": "closest"},
        {"processing": {"by_s": -30}},
    ]
    changes = [on_offer[number] for number in random.permutation(len(on_offer))[:3]]
    result, afresh = (
        evaluated(side, *changes) for side in (city, evaluator_of(department, logs[1]))
    )
    assert (result.on_time, result.low) == (afresh.on_time, afresh.low)
    assert result.on_time == pytest.approx((result.responses["response_s"] <= 320).mean(), abs=3e-4)
    for table in (result.by_district, result.by_hour):
        assert table["change"] @ table["calls_a_year"] == pytest.approx(result.calls_gained_a_year)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"close": "Cedra"},
            r"change 2 \(close\): there is no station 'Cedra'. Did you mean 'Cedar'",
        ),
        ({"add_unit": {"station": 1}}, "Ash is closed by an earlier change"),
        ({"set_unit": {"unit": "E1", "crew": 3}}, "E1 is taken out of service by an earlier"),
        ({"remove_unit": "E22"}, "no unit 'E22'. Did you mean 'E2'"),
        ({"add_unit": {"station": 2, "type": "engin"}}, "Did you mean 'Engine'"),
        ({"add_unit": {"station": 2, "name": "e2"}}, "already a unit e2"),
        ({"add_unit": {"station": 2, "hours": "days"}}, "hours 'days'. Write 07:00-19:00"),
        ({"add_unit": {"station": 2, "days": "mon-fry"}}, "days 'mon-fry'"),
        ({"open": {"site": 9}}, "sites run from 0 to 5"),
        ({"move": {"station": 2, "to": {"site": 2}}}, "Cedar already stands there"),
        ({"close": {"station": 2, "units_to": "Birch"}}, "another station than their own"),
        ({"response": {"priority": 3, "replace": "engine", "with": None}}, "no priority '3'"),
        ({"response": {"replace": "engine", "with": "squad"}}, "no type of unit 'squad'"),
    ],
)
def test_a_name_that_the_study_lacks_is_refused(city, change, words):
    with pytest.raises(InputError, match=words):
        evaluated(city, {"close": 1}, change)


def test_a_station_is_never_guessed():
    names = ["Fire Station #7 - Division 3", "Fire Station #12", "Harbour", "Harbour"]
    stations = pd.DataFrame({"site_id": range(4), "station": names, "id": ["12", "40", "41", "H"]})
    found = [find_station(name, stations) for name in ("7", "Station 07", "40", "h", "site 2")]
    assert found == [0, 0, 1, 3, 2]
    for name, words in (
        ("12", "could be 'Fire Station #7 - Division 3' .id 12, site 0. or 'Fire Station #12'"),
        ("Harbour", "as in 'site 2'"),
        ("Lot 7", "no station 'Lot 7'"),
        ("Fire Station", "YAML cuts a name at its #"),
        ("13", "nearest number is that of 'Fire Station #12'"),
    ):
        with pytest.raises(InputError, match=words):
            find_station(name, stations)
