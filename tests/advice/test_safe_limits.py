"""The advice keeps the safe limits by default, and says what they cost."""

from dataclasses import replace

import numpy as np
import pandas as pd

import firesite
from pipeline.advice.loosening import best_without, mixes_without_limits
from pipeline.advice.records import Advice
from pipeline.advice.settings import NO_LIMITS, SafeLimits
from pipeline.advice.steps import Kind, Step
from pipeline.advice.vetting import objection_to
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.standards import DefaultStandards, OwnStandards
from pipeline.scenarios.scenario import Scenario
from pipeline.study.folder import Paths
from tests.advice.towns import search_in
from tests.browser import needs_browser, opened
from tests.replay.known import (
    ASH,
    BIRCH,
    CEDAR,
    DAMSON,
    ENGINES,
    LADDER,
    MIDDLE,
    hourly,
    known_calls,
    known_department,
    travel_model,
)
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages

FAR_WEST, FAR_EAST = (-900, -700), (4300, 4300)
TO_THE_CORNER = Step(Kind.MOVE, 3, 5)


def lopsided():
    """Only a station at Corner reaches the west. The other stations have their own far calls."""
    own = [(1400, 1400), (3900, 200), (200, 3900), (3800, 3800)]
    log = known_calls(*hourly(*([FAR_WEST] * 4 + own) * 100))
    department = known_department(travel_model(scatter=0.1), {"runs": 20})
    return search_in(department, log, 4, safe_limits=SafeLimits(), measures=[], unit_a_year={})


def changes_by_district(search, mix):
    result = search.trials.evaluator.evaluate(search.trials.scenario("", mix))
    return result.by_district.set_index("district")["change"]


def test_no_district_pays_for_the_gain():
    search = lopsided()
    assert changes_by_district(search, (TO_THE_CORNER,))["Damson"] < -0.3
    assert (
        objection_to((TO_THE_CORNER,), search.trials, search.offer).limit == "district_loss_points"
    )
    best = search.run(100).ranked[0]
    assert changes_by_district(search, best).min() >= -0.05
    assert best == (Step(Kind.MOVE, 0, 5),)  # Ash's own area gains by its move


def test_a_measure_does_not_mask_a_moves_harm():
    alerting = {"name": "Alerting", "cost_a_year": 1, "changes": [{"turnout": {"by_s": -60}}]}
    log = known_calls(*hourly(*[(3400, 600), MIDDLE] * 200))  # The first takes 380 s from Middle.
    department = known_department(travel_model(scatter=0.02), {"runs": 20})
    own = OwnStandards(defaults=DefaultStandards(first_s=350))
    limits = NO_LIMITS.model_copy(update={"district_loss_points": 5})
    search = search_in(
        replace(department, own_standards=own), log, 5, safe_limits=limits, measures=[alerting]
    )
    masked = (Step(Kind.MEASURE, name="Alerting"), Step(Kind.MOVE, 1, 4))
    assert changes_by_district(search, masked).min() > -0.05
    assert not search.trials.run([masked], search.offer)
    assert objection_to(masked, search.trials, search.offer).step == masked[1]


def test_a_station_keeps_its_engine_unless_the_user_allows_otherwise():
    ladder = LADDER.model_copy(update={"site_id": 3})  # so that Damson is never left empty
    department = known_department(travel_model(scatter=0.1), {"runs": 20}, fleet=[*ENGINES, ladder])
    log = known_calls(*hourly(*[FAR_WEST, ASH, BIRCH, CEDAR] * 100))
    taken = (Step(Kind.OPEN, 5, 5, "E4", "Engine"),)
    for keeps in (True, False):
        limits = NO_LIMITS.model_copy(update={"keep_engines": keeps})
        search = search_in(department, log, 4, safe_limits=limits, measures=[], unit_a_year={})
        assert bool(search.trials.run([taken], search.offer)) != keeps


def test_a_step_within_noise_is_left_out_and_that_is_said_to_cost_calls():
    log = known_calls(*hourly(FAR_WEST, *[ASH, BIRCH, CEDAR, DAMSON] * 100))
    department = known_department(travel_model(scatter=0.1), {"runs": 20})
    search = search_in(department, log, 10, safe_limits=SafeLimits(), measures=[])
    assert search.run(100).ranked[0] == ()
    freest = best_without(search, SafeLimits().in_force, [()])
    assert [step.site for step in freest] == [5]
    assert mixes_without_limits(search, (), freest) == {"clear_steps": freest}


def test_a_cut_weighs_the_ladder_and_spares_the_only_unit_within_reach():
    """Ash has two ladders. Damson's is the only one near the east, which seldom needs it."""
    ladders = [
        LADDER.model_copy(update={"name": name, "key": name, "site_id": site})
        for name, site in (("L1", 0), ("L2", 0), ("L3", 3))
    ]
    department = known_department(fleet=[*ENGINES, *ladders], settings={"force_people": 12})
    log = known_calls(*hourly(*[ASH] * 200, FAR_EAST, units=3))
    types = np.tile(["Engine", "Ladder", "Ladder"], 201)
    log = DispatchLog(log.calls, log.sent.assign(unit_type=types))
    prices = {"unit_a_year": {"ladder": 6}, "measures": [], "crew_a_year": None}

    def cut(department, limits):
        search = search_in(department, log, -6, safe_limits=limits, **prices)
        return {step.name for step in search.run(100).ranked[0]}

    # The force at Ash needs two ladders within 420 s, and Damson's takes 500.
    own = replace(department.own_standards.defaults, force_s=420)
    department = replace(department, own_standards=replace(department.own_standards, defaults=own))
    assert cut(department, NO_LIMITS) == {"L3"}
    assert cut(department, SafeLimits()) <= {"L1", "L2"}


@needs_browser
def test_a_study_keeps_the_limits_and_its_first_screen_can_be_signed(town):
    alerting = {"name": "Alerting", "cost_a_year": 1, "changes": [{"turnout": {"by_s": -30}}]}
    costs = {"station_a_year": 2, "unit_a_year": {"engine": 5}, "budget_a_year": 12}
    limits = {"limits": SafeLimits().model_dump(), "trials": 100}
    change_params({"choices": limits, "costs": costs | {"measures": [alerting]}})
    run_stages(first="evaluate", with_pictures=True)
    study = firesite.open_study()
    moves = [change for change in study.recommended.changes if "turnout" not in change]
    for result in (study.evaluate(study.recommended), study.evaluate({"changes": moves})):
        assert result.by_district["change"].min() >= -0.05
        assert result.by_standard["change"].min() >= -0.0025
    options = pd.read_csv(Paths.options_table).set_index("folder")
    (looser, *_) = Advice.read(Paths.advice).loosened
    gains = options["calls_gained_a_year"]
    cost = gains[Paths.option(looser.option).as_posix()] - gains[Paths.recommended.as_posix()]
    assert f"with {abs(cost):.{0 if abs(cost) >= 10 else 1}f} " in page_text("limits-in-brief")
    assert "Assumed: Turnout is 30 seconds quicker in every station." in page_text("changes")
    assert "Aver" in page_text("annex") and "Aver," not in page_text()
    assert_plain_words()
    with opened(Paths.report.absolute()) as page:
        page.set_viewport_size({"width": 1280, "height": 800})
        for part in ("#changes", "#response", "#losers", "#sure", ".cards"):
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] <= 800, part
        page.set_viewport_size({"width": 360, "height": 800})
        box = page.locator("#districts table").bounding_box()
        assert box["x"] + box["width"] <= 360


def test_a_brush_truck_is_no_engine_to_keep_and_no_crew_to_move_or_to_save():
    brush = ENGINES[0].model_copy(update={"name": "B1", "key": "B1", "read_as": "brush"})
    department = known_department(fleet=[*ENGINES, brush])
    log = known_calls(*hourly(*[FAR_WEST, ASH] * 50))
    for budget in (-6, 10):
        search = search_in(department, log, budget, safe_limits=SafeLimits(), measures=[])
        assert not [s for s in search.offer.prices if s.name == "B1" or (s.name and s.site > 0)]
    evaluate = search.trials.evaluator.evaluate
    assert evaluate(Scenario("", [{"remove_unit": "B1"}])).cost_a_year == 0
    assert evaluate(Scenario("", [{"remove_unit": "E1"}])).departures[0].takes_last_engine
    assert not search.trials.run([(Step(Kind.TRANSFER, 1, name="E1"),)], search.offer)
