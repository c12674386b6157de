"""Yearly costs against sums done by hand."""

import random
from dataclasses import replace

import pytest

from firesite import InputError
from pipeline.inputs.names import UNTYPED
from pipeline.messages import money_text
from pipeline.report.topics.scenarios import value_sentences
from pipeline.scenarios.evaluation import summary_of
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.prices import Prices
from pipeline.scenarios.scenario import Scenario, labelled_changes
from pipeline.scenarios.settings import CostSettings
from pipeline.settings import parse_settings
from tests.advice.towns import priced
from tests.replay.cities import SITES, evaluated, evaluator_of, fitted, records
from tests.replay.known import ASH, ENGINES, LADDER, known_calls, known_department

QUICKER = {"turnout": {"by_s": -15}}
COSTS = {
    "currency": "USD",
    "station_a_year": 800,
    "running_a_year": 50,
    "unit_a_year": {"engine": 2520},
    "crew_a_year": None,
    "measures": [
        {"name": "Alerting", "cost_a_year": 500, "changes": [QUICKER]},
        {"name": "Gift", "cost_a_year": 70, "changes": [QUICKER, {"open": {"site": 5}}]},
    ],
}


@pytest.fixture(scope="module")
def city():
    log = records(2000)
    return fitted(log, runs=40), log


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ([], 0),
        ([{"open": {"site": 4}}, {"open": {"site": 5, "units": []}}], 2 * 850 + 2520),
        ([{"move": {"station": "Ash", "to": 4}}, {"move": {"station": "Ash", "to": 5}}], 800),
        ([{"open": {"site": 4, "units": ["E1"]}}, {"close": "Ash"}], 800),
        ([{"close": "Ash"}], -2570),
        ([{"close": {"station": "Ash", "units_to": "Birch"}}], -50),
        ([{"add_unit": {"station": "Ash", "hours": "08:00-20:00", "days": "mon-fri"}}], 900),
        ([{"set_unit": {"unit": "E1", "hours": "22:00-06:00"}}], -1680),
        ([{"staff": {"station": "Ash", "hours": "06:00-18:00"}}], 1260),
        ([{"remove_unit": "E1"}, QUICKER], 500 - 2520),
        ([QUICKER, {"open": {"site": 5}}, {"open": {"site": 4}}], 70 + 850 + 2520),
    ],
)
def test_a_scenarios_yearly_cost(city, changes, cost):
    result = evaluated(priced(*city, **COSTS), *changes)
    assert result.cost_a_year == pytest.approx(cost)
    assert not any("yearly cost" in note for note in result.notes)


def test_what_has_no_price_is_said(city):
    assert evaluated(evaluator_of(*city), {"open": {"site": 4}}).cost_a_year is None
    evaluator = priced(*city, **COSTS | {"unit_a_year": {"ladder": 1}})
    result = evaluated(evaluator, {"open": {"site": 4}})
    assert result.cost_a_year is None
    assert "costs.unit_a_year.Engine" in result.notes[0]
    result = evaluated(evaluator, {"turnout": {"by_s": -14}})
    assert (result.cost_a_year, result.cost_a_call) == (0, None)
    assert "counts nothing for the change of turnout" in result.notes[0]
    result = evaluated(evaluator, {"set_unit": {"unit": "E1", "crew": 5}})
    assert "counts nothing for the change of crew" in result.notes[0]


@pytest.mark.parametrize("interest", [0, 0.04])
def test_a_buildings_yearly_cost_pays_off_its_price(interest):
    owed = 12e6
    payment = CostSettings(station_price=owed, life_years=40, interest=interest).building_a_year
    for _ in range(40):
        owed = owed * (1 + interest) - payment
    assert owed == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("seconds", [-15, 25])
def test_a_change_of_turnout_equals_its_own_seconds(city, seconds):
    result = evaluated(evaluator_of(*city), {"turnout": {"by_s": seconds}})
    assert result.turnout_equivalent_s == pytest.approx(-seconds, rel=0.05)


def test_a_gain_is_given_in_turnout_and_for_each_call(city):
    department, log = city
    result = evaluated(priced(*city, **COSTS), {"open": {"site": 4}})
    assert result.cost_a_call * result.change * result.calls_a_year == pytest.approx(3370)
    same = evaluated(evaluator_of(*city), {"turnout": {"by_s": -result.turnout_equivalent_s}})
    assert same.change == pytest.approx(result.change, rel=0.05)
    needs, people, cost = value_sentences(summary_of(result))
    assert needs == "In all, that is 1 new building and 1 more engine with crews."
    assert "4 more people" in people
    assert cost.startswith("It costs 3,370 USD a year, or ")
    by_travel = replace(
        department, settings=department.settings.model_copy(update={"clock": "travel"})
    )
    assert evaluated(evaluator_of(by_travel, log), {"open": 4}).turnout_equivalent_s is None


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ({"budget_a_year": 5}, "needs prices"),
        ({"station_a_year": 5, "life_years": 40}, "give station_price with life_years"),
        ({"station_a_year": 5, "station_price": 9, "life_years": 40}, "not both"),
        ({"measures": COSTS["measures"][:1] * 2}, "same name"),
        ({"measures": [{"name": "A", "cost_a_year": 1, "changes": [{"turnot": 1}]}]}, "'turnout'"),
        ({"unit_a_year": {"engine": -1}}, "engine"),
    ],
)
def test_a_mistake_in_the_costs_is_named(costs, words):
    with pytest.raises(InputError, match=words):
        parse_settings(CostSettings, costs, "costs")


def test_a_type_takes_its_own_price_or_else_that_of_its_class():
    costs = CostSettings(unit_a_year={"engine": 5, "ladder": 7, "Tower Ladder": 9, "boat": 1})
    prices, types = Prices(costs, "Pumper"), ["Pumper", "TOWER LADDER", "Aerial", "Medic"]
    assert list(map(prices.unit_a_year, types)) == [5, 9, 7, None]
    assert prices.unused_names(types) == ["boat"]
    assert Prices(costs, UNTYPED).unit_a_year(UNTYPED) == 5


def test_sums_as_a_reader_sees_them():
    sums = [money_text(amount, None) for amount in (2.345, 100.4, 999_999, 1e6, -4_567_000)]
    assert sums == ["2.35", "100", "999,999", "1 million", "-4.57 million"]


def test_a_types_last_unit_a_free_building_and_a_unit_that_is_stated_to_be_off():
    department = known_department(fleet=[*ENGINES, LADDER])
    prices = {
        "crew_a_year": None,
        "running_a_year": 0,
        "station_a_year": 0,
        "unit_a_year": {"engine": 2400, "ladder": 1000},
    }
    evaluator = priced(department, known_calls((0, ASH)), **prices)
    off = [{"hours": "00:00-06:00", "no_answer": 1}, {"hours": "06:00-12:00", "no_answer": 0.9}]
    for changes, cost in (
        ([{"remove_unit": "L1"}], -1000),
        ([{"remove_unit": "L1"}, {"add_unit": {"type": "ladder", "station": "Birch"}}], 0),
        ([{"staff": "Ash"}, {"open": {"site": 4}}], 2 * 2400),
        ([{"set_unit": {"unit": "E1", "crewing": off}}], -600),
    ):
        assert evaluated(evaluator, *changes).cost_a_year == cost


def test_a_scenario_that_goes_on_from_another_is_as_if_applied_afresh(city):
    steps = [
        {"move": {"station": "Ash", "to": 4}},
        {"turnout": {"by_s": -10, "stations": ["Birch"]}},
        {"add_unit": {"station": "Birch"}},
        {"turnout": {"by_s": -5, "stations": ["Birch"]}},
        {"processing": {"by_s": -5}},
    ]
    shared = priced(*city, **COSTS)
    for changes in (steps[:2], steps[:4], steps[:3], steps, [*steps[:2], steps[4]], steps[1:]):
        afresh = replace(shared, context=replace(shared.context))
        ours, theirs = (side.apply(Scenario("", changes)) for side in (shared, afresh))
        assert ours.deployment.key() == theirs.deployment.key()
        for field in ("descriptions", "notes", "cost_a_year", "extra_turnout_s"):
            assert getattr(ours, field) == getattr(theirs, field)
    assert sorted(len(own.entries) for own in shared.context.recent_editors) == [2, 3, 3, 4, 4, 5]
    with pytest.raises(InputError, match=r"change 3 \(close\)"):
        shared.apply(Scenario("", [*steps[:2], {"close": "Elm Street"}]))


STAFF, CLOSE = {"staff": "Ash"}, {"close": "Ash"}
STAFFING = {"name": "Day crew", "cost_a_year": 1, "changes": [{"staff": "Birch"}]}


def costs_of(*scenarios):
    prices = COSTS | {"crew_a_year": 1000, "measures": [*COSTS["measures"], STAFFING]}
    evaluator = priced(known_department(), known_calls((0, ASH)), **prices)
    return [evaluator.apply(Scenario("", changes)).cost_a_year for changes in scenarios]


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ([STAFF, {"staff": {"station": "Ash", "hours": "08:00-20:00"}}], 1000),
        ([{"set_unit": {"unit": "E1", "hours": "08:00-09:00"}}, STAFF], 1000),
        ([STAFF, {"set_unit": {"unit": "E1", "hours": "08:00-20:00"}}], 500 - 1260),
        ([STAFF, CLOSE], -2570),
        ([STAFF, {"remove_unit": "E1"}], -2520),
        ([STAFF, {"add_unit": "Ash"}, STAFF], 1000 + 2520),
        ([STAFF, {"move": {"station": "Ash", "to": 4}}], 1000 + 800),
        ([{"staff": "Birch"}, {"move": {"station": "Birch", "to": 4}}], 1 + 800),
        ([{"staff": "Birch"}, {"close": "Birch"}], -2570),
        ([{"set_unit": {"unit": "E1", "crew": 0}}], -2520),
        ([{"set_unit": {"unit": "E1", "crew": 0}}, STAFF], 1000),
    ],
)
def test_the_department_that_results_is_priced_and_not_the_edits(changes, cost):
    assert costs_of(changes) == [cost]


@pytest.mark.parametrize("seed", range(5))
def test_edits_that_are_undone_cost_nothing(seed):
    edits = [
        STAFF,
        {"staff": {"station": "Ash", "hours": "22:00-04:00", "days": "sat"}},
        {"add_unit": {"station": "Ash", "hours": "08:00-20:00"}},
        {"set_unit": {"unit": "E1", "hours": "06:00-07:00"}},
        {"set_unit": {"unit": "E1", "crew": 0}},
        {"move": {"station": "Ash", "to": 4}},
    ]
    assert costs_of([*random.Random(seed).sample(edits, 4), CLOSE]) == costs_of([CLOSE])


def test_a_measure_keeps_its_price_in_a_saved_scenario():
    gift = Scenario("", COSTS["measures"][1]["changes"])
    saved = with_positions(gift, SITES)
    assert "site" not in saved.changes[1]["open"]
    prices = priced(known_department(), known_calls((0, ASH)), **COSTS).context.prices
    changes = [change for _, change in labelled_changes(saved)]
    assert prices.of_changes(changes, [{}] * 3).a_year == 70
