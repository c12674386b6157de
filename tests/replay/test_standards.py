"""Reading `standards`, and judging calls by them in the replay and the solver's estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.advice.estimate import Estimator
from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.model.evaluation.intervals import differ_beyond_chance
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.department import Zones
from pipeline.replay.fleet import Unit
from pipeline.replay.own_standards import (
    StandardsReader,
    find_emergencies,
    medical_types,
    structure_fire_types,
)
from pipeline.replay.settings import RecordSettings, ReplaySettings
from pipeline.replay.standards import CallStandards, OwnStandards, Standard, Trips
from pipeline.settings import parse_settings
from pipeline.study.params import Params
from tests.advice.towns import training_replay
from tests.network.toys import layer
from tests.replay.cities import STATIONS, evaluated, evaluator_of, fitted, halves, records

TYPES = ["ENGINE", "TRUCK", "MEDIC", "CHIEF", "RESCUE CAPTAIN"]
CALLS = pd.DataFrame(
    {"call_type": ["Medical Incident", "Structure Fire", "Alarms"], "priority": "3"}
)
ZONES = ["urban", "suburban", "rural", "remote"]


def entries(standards):
    inputs = {"incidents": "calls.csv", "roads": "roads.gpkg"}
    return parse_settings(Params, {"inputs": inputs, "standards": standards}, "params").standards


def read(standards, calls=CALLS, zones=(), has_turnout=True, **settings):
    fleet = [Unit(name=name, type=name, site_id=0, crew=4) for name in TYPES]
    behaviour = Behaviour.model_construct(fleet=fleet, has_dispatch=True, has_turnout=has_turnout)
    reader = StandardsReader(behaviour, calls, zones, ReplaySettings(**settings), 0.85)
    return {c.name: c for c in reader.criteria(entries(standards))}, list(map(str, reader.notes))


@pytest.mark.parametrize(
    ("settings", "limits_s"),
    [
        ({}, [300, 320, 440, 560, 64, 60, 80, 240, 240]),
        ({"clock": "call"}, [364, 384, 504, 624, 64, 60, 80, 240, 240]),
        ({"clock": "travel"}, [240, 240, 360, 480, 64, 60, 80, 240, 240]),
        (
            {
                "clock": "call",
                "allowances": {
                    "processing_s": 1,
                    "turnout_s": 20,
                    "medical_turnout_s": 10,
                    "travel_s": 100,
                    "second_later_s": 200,
                    "force_later_s": 400,
                },
            },
            [111, 121, 321, 521, 1, 10, 20, 100, 100],
        ),
    ],
)
def test_nfpa_1710_and_its_allowances(settings, limits_s):
    criteria, _ = read("nfpa_1710", **settings)
    assert [c.within_s for c in criteria.values()] == limits_s
    assert set(criteria["Medical"].unit_types) == {"ENGINE", "TRUCK", "MEDIC"}
    assert criteria["Fire and other"].unit_types == ["ENGINE"]
    assert criteria["Second company"].unit_types == ["ENGINE", "TRUCK"]
    assert criteria["Full force"].call_types == ["Structure Fire"]
    assert all(c.emergencies_only and c.share == 0.9 for c in criteria.values())


def test_nfpa_1720_and_a_change_to_one_of_its_standards():
    criteria, notes = read(["nfpa_1720", {"name": "suburban force", "share": 0.9}], zones=ZONES)
    assert [(*c.zones, c.people, c.within_s, c.share) for c in criteria.values()] == [
        ("urban", 15, 540, 0.9),
        ("suburban", 10, 600, 0.9),
        ("rural", 6, 840, 0.8),
        ("remote", 4, None, 0.9),
    ]
    assert "by the default limit" in notes[-1]


def test_what_the_records_cannot_tell_is_said():
    calls = CALLS.assign(call_type=["Code 7", "Code 8", "Code 9"])
    criteria, notes = read("nfpa_1710", calls, has_turnout=False)
    assert list(criteria) == ["Fire and other", "Second company", "Full force", "Call processing"]
    assert "'Medical', 'Medical turnout' and 'Medical travel' cannot be judged" in notes[1]
    assert "no time of leaving" in notes[2]
    criteria, notes = read(
        ["nfpa_1710", {"name": "Medical", "call_type": ["code 7", "Code 77"]}], calls
    )
    assert (next(iter(criteria)), criteria["Medical"].call_types) == ("Medical", ["Code 7"])
    assert "has no type of call 'Code 77'" in notes[1]


def test_types_of_call_are_told_by_their_names():
    medical = ["321 EMS call", "Aid Response", "Chest Pain", "Medical Incident"]
    fires = ["111 Building fire", "Fire in Building", "Structure fire"]
    others = ["Commercial Fire Alarm", "Systems fault", "Vehicle Fire", "Fallen tree"]
    assert medical_types(medical + fires + others) == medical
    assert structure_fire_types(medical + fires + others) == fires
    assert structure_fire_types(medical + others) == sorted(others)


def test_codes_and_run_together_words_are_known():
    medical = ["300", "311", "322", "323 Pedestrian", "EMS_CALL", "Fall", "MEDICAL||INJURY"]
    fires = ["FIRE||STRUCTURE_FIRE", "STRUCTURE_FIRE", "StructureFire"]
    others = ["324", "352", "3000", "Tree Fall", "Non-Medical Assist", "Non-structure fire"]
    assert medical_types(medical + fires + others) == medical
    assert structure_fire_types(medical + fires + others) == fires


def test_service_and_good_intent_calls_are_routine():
    routine = ["500", "554 Assist invalid", "571", "611", "ALARM_TEST", "NOEMERG||CANCELLED"]
    types = [*routine, "111", "321", "412", "745", "5000", "Techno emergency"]
    calls = pd.DataFrame({"call_type": types, "priority": "NON_EMERGENT"})
    settings = RecordSettings(emergency_priorities=["all"])
    assert find_emergencies(DispatchLog(calls, calls), settings).routine_call_types == routine


@pytest.mark.parametrize(
    ("standards", "words"),
    [
        ("nfpa_1711", "Did you mean 'nfpa_1710'"),
        ("nfpa_1720", "needs zones. Give inputs.zones"),
        ([{"within_s": 300, "call_type": "Fire"}], "give the standard a name"),
        ([{"within_s": 30, "measure": "turnout"}], "give the standard a name"),
        ([{}], "give the standard a name"),
        ({"unit_types": "boat"}, "standards: there is no type of unit 'boat'"),
        ([{"name": "A"}], "'A': give its limit"),
        (["nfpa_1710", {"name": "Medicl", "share": 0.5}], "Did you mean 'Medical'"),
        ([{"name": "A", "within_s": 9}, {"name": "a", "within_s": 9}], "two are named"),
        ([{"name": "A", "within_s": 9, "call_type": "Medical"}], "Did you mean 'Medical Incident'"),
        (
            [{"name": "A", "within_s": 9, "unit_types": "boat"}],
            "'A': there is no type of unit 'boat'",
        ),
        ([{"name": "A", "within_s": 9, "zone": "rural"}], "'A' needs zones"),
        ([{"name": "A", "within_s": 9, "share": 90}], "share"),
        ([{"name": "A", "people": 9, "measure": "second"}], "one or the other"),
    ],
)
def test_a_mistake_is_named(standards, words):
    with pytest.raises(InputError, match=words):
        read(standards)


def test_a_force_that_comes_short_handed_is_late_and_one_never_sent_is_not_timed():
    """Two engines bring 8 to call 0 and 5 to call 1. Call 2 gets 4 people, and call 3 one."""
    trips = Trips(
        call=np.array([0, 0, 1, 1, 2, 3]),
        kind=np.zeros(6, int),
        dispatch_s=np.array([10.0, 30, 10, 10, 10, 10]),
        wait_s=np.zeros(6),
        turnout_s=np.zeros(6),
        travel_s=np.array([100.0, 200, 100, 200, 100, 100]),
        crew=np.array([4.0, 4, 3, 2, 4, 1]),
    )
    criteria, _ = read(
        [{"name": "Six", "people": 6, "within_s": 300}, {"name": "Four", "people": 4}]
    )
    standard = Standard.of(
        ReplaySettings(), 4, ["ENGINE"], True, OwnStandards(tuple(criteria.values()))
    )
    standards = CallStandards.of(standard, CALLS.iloc[[0] * 4], pd.Index(["ENGINE"]), np.array([4]))
    six, four = (
        standards.by_criterion(n, trips, trips.in_arrival_order(np.ones(4, bool))) for n in (0, 1)
    )
    assert (trips.call[six.trip].tolist(), six.seconds.tolist()) == ([0, 1], [220, np.inf])
    assert four.on_time.tolist() == [True, True, True, False]


@pytest.fixture(scope="module")
def judged_city():
    """Medical calls have 200 s, others in the west 300 s, and others in the east no standard."""
    log = records(4000)
    log = DispatchLog(log.calls.assign(call_type=np.resize(["Fire", "Medical"], 4000)), log.sent)
    training, held_out = halves(log)
    department = fitted(training)
    reader = StandardsReader(department.behaviour, log.calls, ["West"], department.settings, 0.9)
    standards = [
        {"name": "Medical", "call_type": "medical", "within_s": 200},
        {"name": "West", "zone": "west", "within_s": 300},
    ]
    own = OwnStandards(tuple(reader.criteria(entries(standards))))
    zones = Zones(layer([shapely.box(0, 0, 2000, 4000)], name=["West"]), STATIONS, None, None)
    return replace(department, own_standards=own, zones=zones), training, held_out


def test_the_replay_holds_each_call_to_its_own_limit(judged_city):
    department, _, held_out = judged_city
    result = evaluated(evaluator_of(department, held_out), {"turnout": {"by_s": -20}})
    calls = held_out.calls.set_index("row")
    limit_s = pd.Series(
        np.select([calls["call_type"] == "Medical", calls["x"] < 2000], [200, 300], np.nan),
        calls.index,
    )
    replayed = result.responses.assign(limit_s=lambda rows: rows["row"].map(limit_s)).dropna(
        subset="limit_s"
    )
    on_time = replayed["response_s"] <= replayed["limit_s"]
    assert result.on_time == pytest.approx(on_time.mean(), abs=5e-4)  # the seconds are rounded
    assert result.by_standard["measure"].tolist() == ["first", "first", "second", "force"]
    table = result.by_standard[:2]
    assert table["standard"].tolist() == ["Medical", "West"]
    assert table["after"].tolist() == pytest.approx(
        on_time.groupby(replayed["limit_s"]).mean().tolist(), abs=1e-3
    )
    assert table["calls"].tolist() == limit_s.value_counts()[[200, 300]].tolist()
    sent = held_out.sent.set_index("row")
    recorded = (sent["arrival_s"] - sent["dispatch_s"] <= limit_s).groupby(limit_s).mean()
    assert table["recorded"].tolist() == pytest.approx(recorded.tolist())
    assert table["change"].tolist() == pytest.approx(
        (table["after"] - table["today"]).tolist(), abs=1e-5
    )
    assert (table["low"] > 0).all()


def test_the_searches_estimate_holds_each_call_to_its_own_limit(judged_city):
    department, training, _ = judged_city
    estimator = Estimator(training_replay(department, training), department.today, (), 30_000)
    chances = pd.Series(estimator.chances(department.today.fleet)).where(estimator.weight > 0)
    calls, sent = training.calls, training.sent
    seconds, is_medical = sent["arrival_s"] - sent["dispatch_s"], calls["call_type"] == "Medical"
    assert (chances.isna() == (~is_medical & (calls["x"] >= 2000))).all()
    for chosen, limit_s in ((is_medical, 200), (~is_medical & chances.notna(), 300)):
        # The shares are 0.4 apart, and chance moves each by about 0.015.
        assert chances[chosen].mean() == pytest.approx(
            (seconds[chosen] <= limit_s).mean(), abs=0.04
        )


def test_few_tables_are_marked_by_luck_and_a_real_gap_is():
    random, calls, modelled = np.random.default_rng(0), np.full(40, 100.0), np.full(40, 0.8)
    by_luck = [
        differ_beyond_chance(random.binomial(100, modelled) / 100, modelled, calls).any()
        for _ in range(400)
    ]
    assert np.mean(by_luck) <= 0.05
    recorded = np.r_[0.62, 0.96, np.nan, np.full(37, 0.8)]
    assert np.flatnonzero(differ_beyond_chance(recorded, modelled, calls)).tolist() == [0, 1]
