"""The fleet search on the small grid city."""

from collections import Counter
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from firesite import InputError, ModelSettings, Scenario
from pipeline.advice.estimate import Estimator
from pipeline.advice.limits import SearchLimits
from pipeline.advice.options import FoundOptions
from pipeline.advice.records import Margin
from pipeline.advice.settings import NO_LIMITS, StaffingSettings
from pipeline.advice.staffing import advise_on_units
from pipeline.advice.steps import Kind, Step
from pipeline.advice.trials import Trials
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Ranking
from pipeline.replay.fleet import Unit
from pipeline.report.topics.plan import margin_text
from tests.advice.towns import training_replay
from tests.replay.cities import SITES, evaluator_of, fitted, records


@pytest.fixture(scope="module")
def log():
    """Most calls are kept in the south, so that the stations' loads differ."""
    whole = records(5000, gap_s=700, stay_s=700)
    return whole.subset(whole.calls[(whole.calls["y"] < 2000) | (whole.calls["row"] % 6 == 0)])


@pytest.fixture(scope="module")
def department(log):
    department = fitted(log)
    plain = {"ranking": Ranking(), "usual_downtime": 0.0}
    return replace(department, behaviour=department.behaviour.model_copy(update=plain))


def estimator_of(department, log):
    everywhere = replace(department.today, stations=SITES)
    return Estimator(training_replay(department, log), everywhere, ["Engine"], 80_000)


@pytest.fixture(scope="module")
def estimator(department, log):
    return estimator_of(department, log)


def engines(sites):
    return [
        Unit(name=f"E{n}", key=f"E{n}", type="Engine", site_id=site, crew=4, crewed_as=site)
        for n, site in enumerate(sites)
    ]


def with_engines(department, log, sites):
    """An evaluator for a town that has all six stations today, and engines in these."""
    behaviour = department.behaviour.model_copy(update={"fleet": engines(sites)})
    everywhere = SITES.assign(existing=True)
    return evaluator_of(replace(department, behaviour=behaviour, sites_by_id=everywhere), log)


@pytest.fixture
def advise(department, log):
    def advise(sites, change=0, **model):
        settings = StaffingSettings(change={"engine": change}, least_gain_points=0)
        evaluator = with_engines(department, log, sites)
        options, limits = FoundOptions(evaluator), SearchLimits(SITES, ModelSettings(**model))
        training = training_replay(evaluator.department, log)
        advice = advise_on_units(Scenario(), options, training, limits, settings, NO_LIMITS)
        scenario = options.by_folder[advice.option].scenario if advice.option else Scenario()
        fleet = evaluator.apply(scenario).deployment.fleet
        return advice.types[0], Counter(unit.site_id for unit in fleet)

    return advise


@pytest.mark.parametrize("change", [-2, 0, 1])
def test_the_best_found_is_the_best_of_all(advise, estimator, department, log, change):
    advice, counts = advise([2, 2, 3, 5], change, min_trucks=0)
    fleets = combinations_with_replacement(range(6), 4 + change)
    best = max(fleets, key=lambda sites: estimator.share(engines(sites)))
    assert counts == Counter(best)
    # The figures that are shown are the replay's.
    shares = [
        with_engines(department, log, sites).evaluate(Scenario()).on_time
        for sites in ([2, 2, 3, 5], best, list(range(6)) * 12)
    ]
    assert [advice.on_time, advice.best_found, advice.ceiling] == shares
    assert advice.best_found < advice.ceiling


def test_the_next_engine_and_the_one_to_spare(advise, estimator, department, log):
    sites = [0, 1, 2, 3]
    advice, _ = advise(sites)
    more = [estimator.share(engines([*sites, site])) for site in range(6)]
    fewer = [estimator.share(engines(sites[:n] + sites[n + 1 :])) for n in sites]
    assert (advice.next.site_id, advice.spare.site_id) == (np.argmax(more), np.argmax(fewer))
    with_it = with_engines(department, log, [*sites, np.argmax(more)]).evaluate(Scenario())
    assert advice.next.change == pytest.approx(with_it.on_time - advice.on_time)
    assert advice.spare.empties_station


@pytest.mark.parametrize("hours", [None, (8, 20)])
def test_units_change_places_only_if_their_hours_differ(department, log, hours):
    first, second = engines([0, 1])
    fleet = [first, second.model_copy(update={"hours": hours})]
    department = replace(
        department, behaviour=department.behaviour.model_copy(update={"fleet": fleet})
    )
    evaluator, limits = evaluator_of(department, log), SearchLimits(SITES, ModelSettings())
    arranger = Trials(training_replay(department, log), evaluator, limits).arranger
    swap = tuple(Step(Kind.TRANSFER, 1 - n, name=f"E{n}", unit_type="Engine") for n in (1, 0))
    assert (arranger.arrange(swap) is None) == (hours is None)


def test_stations_keep_their_fewest_and_their_most(advise):
    assert advise([*range(6), 5])[1].keys() == set(range(6))
    assert advise([*range(6), 5], min_trucks=0)[1].keys() < set(range(6))
    assert max(advise([2, 3], 4, max_trucks=1)[1].values()) == 1
    with pytest.raises(InputError, match="no room"):
        advise(range(6), 1, max_trucks=1)


@pytest.mark.parametrize("sites", [[0, 1, 2, 3], [0, 0, 1, 4]])
def test_the_estimator_tells_what_a_replay_does(estimator, department, log, sites):
    replayed = with_engines(department, log, sites).evaluate(Scenario()).on_time
    assert estimator.share(engines(sites)) == pytest.approx(replayed, abs=0.012)


def test_few_planned_calls_are_never_padded_with_the_others(department, log):
    few = DispatchLog(log.calls.assign(planned=np.arange(len(log.calls)) % 50 == 0), log.sent)
    assert (
        np.count_nonzero(estimator_of(department, few).weight) == few.calls["planned"].sum() < 100
    )
    options, limits = (
        FoundOptions(evaluator_of(department, few)),
        SearchLimits(SITES, ModelSettings()),
    )
    training = training_replay(department, few)
    advice = advise_on_units(Scenario(), options, training, limits, StaffingSettings(), NO_LIMITS)
    assert (advice.types, advice.too_few_calls) == ([], ["Engine"])


@pytest.mark.parametrize(
    ("unit", "change", "explained"),
    [("E1", 0.003, True), ("E1", -0.003, False), ("E1", 0.00001, False), (None, 0.003, False)],
)
def test_a_gain_from_sparing_a_unit_is_explained(unit, change, explained):
    margin = Margin(unit=unit, site_id=0, station="Ash", change=change, empties_station=False)
    assert ("sent before a nearer unit" in margin_text(margin)) == explained
