"""The search, against enumeration and against the replay."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import distributed
import numpy as np
import pandas as pd
import pytest

from firesite import ModelSettings, Scenario
from pipeline.advice.budget import are_equal
from pipeline.advice.estimate import Estimator
from pipeline.advice.limits import SearchLimits
from pipeline.advice.search import firmness_of
from pipeline.advice.settings import NO_LIMITS, SafeLimits
from pipeline.advice.steps import Kind, Step, mix_of, peak_hours, possible_steps, price_of
from pipeline.replay.fleet import Unit
from pipeline.replay.standards import DefaultStandards, OwnStandards
from tests.advice.towns import (
    ALERTING,
    LOADS,
    best_values,
    priced,
    search_in,
    town,
    training_replay,
)
from tests.replay.cities import SITES


@pytest.fixture(scope="module")
def towns():
    return {load: town(seed, load) for seed, load in enumerate(LOADS)}


@pytest.mark.parametrize(
    ("load", "budget", "limits"),
    [
        ("light", 8, NO_LIMITS),
        ("heavy", 7, SafeLimits()),
        ("absent", 5, SafeLimits()),
        ("heavy", -9, SafeLimits()),
    ],
)
def test_the_best_found_is_the_best_of_all(towns, load, budget, limits):
    search = search_in(*towns[load], budget, safe_limits=limits)
    found = search.run(300)
    tried, best_of_all = best_values(search)
    assert tried == best_of_all != 0
    costs = [search.offer.cost(option) for option in found.frontier]
    assert costs == sorted(set(costs))
    assert costs[-1] <= budget
    assert found.frontier[-1] == found.ranked[0]


@pytest.mark.parametrize("load", LOADS)
def test_an_option_has_the_fleet_and_the_price_of_its_scenario(towns, load):
    slower = {"turnout": {"by_s": 20, "stations": ["Ash"]}}
    costs = {
        "running_a_year": 0.5,
        "measures": [ALERTING | {"changes": [*ALERTING["changes"], slower]}],
    }
    evaluator, trials = priced(*towns[load], **costs), search_in(*towns[load], 9, **costs).trials
    steps = possible_steps(trials.arranger, [4, 5], ["Engine"], list(Kind))
    random, measure, kinds = np.random.default_rng(0), Step(Kind.MEASURE, name="Alerting"), set()
    with_measure = replace(trials.arranger, start=evaluator.apply(trials.scenario("", (measure,))))

    def alike(fleet):
        return sorted(repr(unit.model_dump(exclude={"name", "basis"})) for unit in fleet)

    for number in range(120):
        option = mix_of(
            [*(steps[n] for n in random.integers(len(steps), size=3)), *[measure][: number % 2]]
        )
        if arrangement := (with_measure if number % 2 else trials.arranger).arrange(option):
            applied = evaluator.apply(trials.scenario("", option))
            assert alike(arrangement.fleet) == alike(applied.deployment.fleet), option
            prices = [price_of(step, evaluator.context.prices, trials.arranger) for step in option]
            assert applied.cost_a_year == pytest.approx(sum(prices), abs=0.01), option
            kinds |= {step.kind for step in option}
    assert kinds >= set(Kind) - {Kind.STAFF}
    assert (Kind.STAFF in kinds) == (load == "absent")


@pytest.mark.parametrize(
    ("load", "settings", "change"),
    [
        ("light", {}, {"turnout": {"by_s": -30}}),
        ("heavy", {}, {"close": "Damson"}),
        ("heavy", {"clock": "travel"}, {"open": {"site": 4}}),
        ("absent", {}, {"staff": "Ash"}),
        ("light", {"clock": "call"}, {"processing": {"by_s": 40}}),
        ("heavy", {}, {"calls": {"factor": 1.5}}),
    ],
)
def test_the_estimate_is_the_replays_mean(towns, load, settings, change):
    department, log = towns[load]
    settings = department.settings.model_copy(update=settings | {"runs": 60})
    department = replace(department, settings=settings)
    evaluator, replay = priced(department, log), training_replay(department, log)
    result = evaluator.evaluate(Scenario("", [change]))
    sides = department.today, evaluator.apply(result.scenario).deployment
    today, after = (Estimator(replay, side, (), 80_000).share(side.fleet) for side in sides)
    assert abs(result.change) > 0.015
    assert (today, after) == pytest.approx((result.today, result.on_time), abs=0.008)
    assert after - today == pytest.approx(result.change, abs=0.005)


def test_the_screen_ranks_steps_as_the_estimate_does(towns):
    search = search_in(*towns["heavy"], 99)
    trials, offer, kinds = search.trials, search.offer, (Kind.MOVE, Kind.OPEN, Kind.ADD_UNIT)
    results = trials.run([(s,) for s in offer.steps if s.kind in kinds and not s.part_time], offer)
    rows = np.array([offer.steps.index(step) for (step,) in results])
    guesses = trials._screen.gains(offer, rows, trials.arranger.arrange(()), None)
    assert np.corrcoef(guesses, [trial.gain for trial in results.values()])[0, 1] > 0.75


def test_a_required_station_keeps_its_engine_day_and_night(towns):
    department, log = towns["light"]

    def homes_cut(sites):
        search = search_in(department, log, -9, SearchLimits(sites, ModelSettings()))
        fleet = search.trials.arranger.arrange(search.run(200).ranked[0]).fleet
        return set(range(4)) - {unit.site_id for unit in fleet if unit.hours is None}

    (cheapest,) = homes_cut(SITES)
    required = SITES.assign(status=np.where(SITES.index == cheapest, "required", ""))
    assert homes_cut(required).isdisjoint({cheapest})
    everywhere = SearchLimits(SITES.assign(status=["required"] * 4 + [""] * 2), ModelSettings())
    assert search_in(department, log, -9, everywhere).run(200).ranked == []


def test_a_required_site_comes_before_any_gain_and_a_full_station_takes_no_unit(towns):
    sites = SITES.assign(status=[""] * 5 + ["required"], station_cost=[0, 0, 0, 0, 9, 1])
    search = search_in(
        *towns["heavy"], 10, SearchLimits(sites, ModelSettings(max_trucks=1, budget=5))
    )
    assert 5 in [step.site for step in search.run(200).ranked[0]]
    for option in search.trials.results:
        homes = Counter(unit.site_id for unit in search.trials.arranger.arrange(option).fleet)
        assert 4 not in homes  # its price is over model.budget
        assert sum(count > 1 for count in homes.values()) <= 1  # one has two engines today


def test_only_the_departments_own_timed_units_are_offered(towns):
    department, log = towns["light"]
    behaviour = department.behaviour
    others = [Unit(name=name, type=name, site_id=1, crew=1) for name in ("Chief", "Ladder")]
    behaviour = behaviour.model_copy(update={"fleet": [*behaviour.fleet, *others]})
    own = OwnStandards(defaults=DefaultStandards(unit_types=["Engine", "Chief"]))
    department = replace(department, behaviour=behaviour, own_standards=own)
    for budget in (9, -9):
        prices = {"unit_a_year": {"engine": 6, "chief": 1, "ladder": 6}}
        steps = search_in(department, log, budget, **prices).offer.prices
        assert {step.unit_type for step in steps} == {"", "Engine"}
        assert Step(Kind.CLOSE, 1) not in steps


def test_support_vans_take_no_trucks_room(towns):
    department, log = towns["light"]
    vans = [Unit(name=f"Van {n}", type="Support", site_id=1, crew=1) for n in range(6)]
    behaviour = department.behaviour.model_copy(update={"fleet": department.behaviour.fleet + vans})
    search = search_in(replace(department, behaviour=behaviour), log, 9)
    added, moved = (
        Step(Kind.ADD_UNIT, 1, unit_type="Engine"),
        Step(Kind.TRANSFER, 2, name="E2", unit_type="Engine"),
    )
    assert list(search.trials.run([(added,), (moved,)], search.offer)) == [(added,)]


def test_a_seed_repeats_on_one_core_on_two_and_on_a_cluster(towns, two_cores, monkeypatch):
    department, log = towns["absent"]

    def found(scheduler=None):
        settings = department.settings.model_copy(update={"scheduler": scheduler})
        search = search_in(replace(department, settings=settings), log, 9)
        result = search.run(100, resample=True)
        return [(option, result.trials[option].gain) for option in result.ranked], search.firmness()

    on_two = found()
    monkeypatch.setattr("pipeline.parallel._MAX_WORKERS", 1)
    assert found() == on_two
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", **options
    ) as cluster:
        assert found(cluster.scheduler_address) == on_two
        assert cluster.scheduler.n_tasks >= 10


def test_a_change_that_rests_on_one_day_is_not_firm(towns):
    department, log = towns["light"]
    day = log.calls["time"].dt.normalize()
    days = day.unique()[:40]
    too_far = log.calls.assign(x=9000.0, y=9000.0)[day.isin(days)]

    def chosen(corner_days):
        """No site reaches the calls in time, but on some days they are near the corner's."""
        calls = too_far.copy()
        calls.loc[day.isin(corner_days), ["x", "y"]] = -700.0
        search = search_in(department, log.subset(calls), 4, measures=[], unit_a_year={})
        search.offer = replace(search.offer, building_gain=0.002)
        best = search.run(100, resample=True).ranked[0]
        rows = firmness_of(best, search.firmness(), search.trials, SITES)
        return next(row.chosen_nearby for row in rows if "Corner" in row.change)

    # A given day is in a resample with the chance 1 - 1/e.
    assert chosen(days[5:6]) == pytest.approx(0.63, abs=0.07)
    assert chosen(days[::2]) == 1


def test_cuts_are_equal_unless_the_days_tell_them_apart():
    # With 60 days that scatter by 1, the t-test needs a mean difference of 2.00 / sqrt(59) = 0.26.
    first, noise = np.full(60, -1e-4), np.tile([1e-5, -1e-5], 30)
    assert are_equal(first, first + noise - 0.24e-5)
    assert not are_equal(first, first + noise - 0.28e-5)


@pytest.mark.parametrize(("start", "hours"), [(7, (7, 19)), (20, (20, 8))])
def test_the_peak_is_the_busiest_twelve_hours(start, hours):
    offsets = [*range(24), *range(start, start + 12)]
    assert (
        peak_hours(pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(offsets, "h"))) == hours
    )


def test_a_measures_saving_buys_nothing():
    cut = {"name": "Drop E5", "cost_a_year": -100, "changes": [{"remove_unit": "E5"}]}
    search = search_in(*town(0, "light"), 0, measures=[cut])
    kinds = {step.kind for option in search.run(60).ranked for step in option}
    assert not kinds & {Kind.OPEN, Kind.MOVE, Kind.ADD_UNIT}


def test_a_measure_that_sends_no_engine_loses_its_calls():
    rule = {"response": {"replace": "engine", "with": None}}
    measure = {"name": "Stay at home", "cost_a_year": -100, "changes": [rule]}
    search = search_in(*town(0, "light"), -3, measures=[measure])
    option, trials = (Step(Kind.MEASURE, name="Stay at home"),), search.trials
    today = trials.quick_estimator.share(trials.arranger.start.deployment.fleet)
    assert trials.run([option], search.offer)[option].gain == pytest.approx(-today)
    assert option[0] not in search.run(60).ranked[0]


def test_how_often_each_change_and_its_rivals_are_chosen():
    sites = SITES.set_geometry(SITES.scale(0.5, 0.5, origin=(0, 0)))  # site 4 is 707 m from site 0
    kind = next(iter(Kind))
    middle, beside, far = (Step(kind, site=site) for site in (4, 0, 5))
    measure = Step(kind, name="Alerting")
    trials = SimpleNamespace(descriptions=lambda option: {s: s.name or str(s.site) for s in option})
    winners = Counter({(middle, measure): 4, (middle,): 3, (beside, measure): 2, (far,): 1})
    rows = firmness_of((middle, measure), winners, trials, sites)
    assert [(row.change, row.is_advised, row.chosen, row.chosen_nearby) for row in rows] == [
        ("4", True, 0.7, 0.9),
        ("Alerting", True, 0.6, None),
        ("0", False, 0.2, 1),
    ]
    assert firmness_of((middle,), Counter(), trials, sites) == []
