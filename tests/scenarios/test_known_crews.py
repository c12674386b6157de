"""Changes to a volunteer station, read off a call in every half hour of one week."""

import numpy as np
import pandas as pd
import pytest

from firesite import InputError
from pipeline.inputs.names import POSTED
from pipeline.replay.behaviour import Crews, Posting, StationCrews, slots_at
from pipeline.scenarios.evaluation import applied_of
from tests.replay.cities import evaluated
from tests.replay.known import ASH, ENGINES, MONDAY, known_evaluator, one_of, travel_model

TIMES = pd.Series(MONDAY + pd.to_timedelta(30 * np.arange(336) + 10, "min"))
HOUR, WEEKDAY = TIMES.dt.hour + TIMES.dt.minute / 60, TIMES.dt.day_of_week < 5
# Ash's crew takes 300 s on weekdays, 240 s at weekends, 180 s in the evening and 360 s at night.
VOLUNTEERS = StationCrews(turnout=[5, 4, 3, 6], crew=[0.5, 1, 1, 1])
TODAY_S = np.select([HOUR < 7, HOUR >= 18, WEEKDAY], [360, 180, 300], 240)
OFFICE = {"hours": "08:30-17:00", "days": "mon-fri"}
IN_OFFICE = WEEKDAY & HOUR.between(8.5, 17)


def week_at_ash(*changes, crews=VOLUNTEERS):
    """Return the result, and the station, turnout and crew of the unit that answers each call."""
    fleet = [unit.model_copy(update={"crewed_as": unit.site_id}) for unit in ENGINES]
    fleet[0] = fleet[0].model_copy(update={"bias_s": -500})  # it is paged first, however slow
    calls = [(seconds, ASH) for seconds in (TIMES - MONDAY).dt.total_seconds()]
    evaluator = known_evaluator(
        *calls, fleet=fleet, crews=Crews(by_station={0: crews}), on_scene=one_of(60)
    )
    result = evaluated(evaluator, *changes)
    trips = evaluator.replay.runner(applied_of(result).deployment).run(0).trips
    return result, trips.travel_s == 40, trips.turnout_s, trips.crew


def test_a_volunteer_crew_follows_the_week():
    _, from_ash, turnout_s, crew = week_at_ash()
    assert from_ash.all()
    assert turnout_s.tolist() == TODAY_S.tolist()
    assert crew.tolist() == np.where(TODAY_S == 300, 2, 4).tolist()
    assert slots_at(TIMES).tolist() == list(range(336))


@pytest.mark.parametrize(("stated", "on_duty_s"), [({}, 80), ({"turnout_s": 45}, 45)])
def test_a_crew_on_duty_changes_its_own_hours_alone(stated, on_duty_s):
    result, from_ash, turnout_s, crew = week_at_ash(
        {"staff": {"station": "Ash", "crew": 3} | OFFICE | stated}
    )
    assert from_ash.all()
    assert turnout_s == pytest.approx(np.where(IN_OFFICE, on_duty_s, TODAY_S))
    assert ((crew == 3) == IN_OFFICE).all()
    assert "08:30-17:00 on weekdays" in result.changes[0]
    assert result.change == pytest.approx(85 / 336)


def test_a_crew_on_duty_adds_to_a_units_hours():
    nights = {"set_unit": {"unit": "E1", "hours": "22:00-06:00", "days": ["sat", "sun"]}}
    result, from_ash, *_ = week_at_ash(nights, {"staff": {"station": "Ash"} | OFFICE})
    day = TIMES.dt.day_of_week
    at_night = ((HOUR >= 22) & (day >= 5)) | ((HOUR < 6) & day.isin([6, 0]))
    assert (from_ash == (at_night | IN_OFFICE)).all()
    assert "22:00-06:00 on Sat and Sun" in result.changes[0]


def test_a_station_is_crewed_like_another_in_the_stated_hours():
    stated = {
        "set_unit": {
            "unit": "E2",
            "crewing": [{"hours": "12:00-24:00", "turnout_s": 90, "crew": 5}],
        }
    }
    _, _, turnout_s, crew = week_at_ash(
        stated, {"turnout": {"stations": ["Ash"], "like": "Birch"} | OFFICE}
    )
    assert turnout_s == pytest.approx(np.where(IN_OFFICE, np.where(HOUR < 12, 60, 90), TODAY_S))
    assert ((crew == 5) == (IN_OFFICE & (HOUR > 12))).all()
    mornings = {"set_unit": {"unit": "E2", "hours": "00:00-12:00"}}
    _, from_ash, *_ = week_at_ash(
        stated, mornings, {"turnout": {"stations": ["Ash"], "like": "Birch"}}
    )
    assert (from_ash == (HOUR < 12)).all()


def test_a_new_unit_with_hours_among_volunteers_is_paid_and_goes_first():
    _, _, turnout_s, _ = week_at_ash({"add_unit": {"station": "Ash"} | OFFICE})
    assert turnout_s == pytest.approx(np.where(IN_OFFICE, 80, TODAY_S))
    unreliable = StationCrews(no_answer=[0.2] * 4)
    for crews, is_on_call in ((VOLUNTEERS, True), (unreliable, True), (StationCrews(), False)):
        notes = week_at_ash({"add_unit": {"station": "Ash"}}, crews=crews)[0].notes
        assert any("is on call as the others are" in note for note in notes) == is_on_call


def test_a_change_to_posted_units_says_how_their_trips_depend_on_the_number_free():
    posted = ENGINES[0].model_copy(update={"name": "P1", "key": "P1", "site_id": POSTED})
    model = travel_model(posting=Posting(exponent=0.5, most_free=3))
    evaluator = known_evaluator((0, ASH), fleet=[*ENGINES, posted], model=model)
    for change in ({"remove_unit": "P1"}, {"add_unit": {"station": "posted"}}):
        assert "29% shorter with twice as many free" in evaluated(evaluator, change).notes[0]


def test_a_unit_with_no_crew_does_not_answer():
    evaluator = known_evaluator((3 * 3600, ASH), (12 * 3600, ASH))
    by_day = {"set_unit": {"unit": "E1", "hours": "08:00-20:00"}}
    empty_at_night = {"set_unit": {"unit": "E1", "crewing": [{"hours": "20:00-08:00", "crew": 0}]}}
    for change, from_ash in (
        (by_day, [False, True]),
        (empty_at_night, [False, True]),
        ({"set_unit": {"unit": "E1", "crew": 0}}, [False, False]),
    ):
        sent = evaluated(evaluator, change).responses.query("run == 0")
        assert list(sent["unit"] == "E1") == from_ash
    staffed = evaluated(evaluator, empty_at_night, {"staff": "Ash"})
    assert set(staffed.responses["unit"]) == {"E1"}


def test_turnout_and_processing_stop_at_zero_and_say_so():
    evaluator = known_evaluator((0, ASH))
    result = evaluated(evaluator, {"turnout": {"by_s": -600}}, {"processing": {"by_s": -50}})
    assert result.responses["response_s"].tolist() == [40, 40]
    assert "stops at zero, so its mean of 60 seconds falls by 60" in result.changes[0]
    assert "stops at zero, so its mean of 30 seconds falls by 30" in result.changes[1]
    twice = evaluated(evaluator, *[{"turnout": {"by_s": -40}}] * 2).changes
    assert twice[0] == "Turnout is 40 seconds quicker in every station"
    assert "its mean of 20 seconds falls by 20" in twice[1]


def test_next_to_no_calls_are_refused():
    with pytest.raises(InputError, match=r"change 1 \(calls\).*between 0.01 and 10 times"):
        evaluated(known_evaluator((0, ASH)), *[{"calls": {"factor": 1e-200}}] * 2)
