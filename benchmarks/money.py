"""The search for the best use of a budget: its gain, its time, and how it stands to others."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pipeline.advice.choices import Layouts
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.shortlist import shortlist

from benchmarks.measure import print_table
from benchmarks.rolling import minutes_matrix, relocated
from benchmarks.studies import EXAMPLES, new_study
from firesite import Scenario
from pipeline.advice.advising import prepare_search
from pipeline.advice.budget import favouring, layout_option, option_title
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import ChoiceSettings
from pipeline.advice.steps import Kind, Mix, Offer, possible_steps
from pipeline.advice.trials import Trials
from pipeline.model.plan import Plan
from pipeline.scenarios.evaluation import applied_of
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from tests.advice.towns import LOADS, best_values, search_in, town
from tests.studies import run_stages

_GAIN_TARGET, _SECONDS_TARGET = 0.035, 30


def _planned(folder: Path, example: str) -> PlannedStudy:
    if not (root := folder / example).exists():
        run_stages(new_study(folder, example, EXAMPLES / f"{example}.yaml"), last="solve")
    return StudyFiles.of(StudyFolder.open(root)).planned


def budget(folder: Path) -> None:
    """San Francisco with 5 million a year. The time counts the solver's starts and the routes."""
    study, settings = _planned(folder, "san_francisco_budget"), ChoiceSettings()
    start = time.perf_counter()
    layouts = [layout_option(study, sites) for sites in Layouts.of(study).site_ids.values()]
    search, starts = prepare_search(study, settings, 0.001, layouts)
    best = search.run(settings.trials, starts, resample=True).ranked[0]
    seconds = time.perf_counter() - start
    result = study.evaluator.evaluate(search.trials.scenario("", best))
    row = [
        option_title(best),
        f"{result.cost_a_year:,.0f}",
        f"{100 * (result.change or 0):+.2f} (target {100 * _GAIN_TARGET:+.1f})",
        search.tried,
        f"{seconds:.0f} (target {_SECONDS_TARGET})",
    ]
    print_table("Advice | Cost a year | Held-out points | Options tried | Seconds", [row])


def enumeration(_: Path) -> None:
    """Seeded towns of four stations and two sites, with money to spend or to save."""

    def rows() -> Iterator[list[object]]:
        for load in LOADS:
            shortfalls = []
            for seed, amount in ((seed, amount) for seed in range(10, 14) for amount in (7, -9)):
                search = search_in(*town(seed, load), amount)
                search.run(ChoiceSettings().trials)
                found, best = best_values(search)
                shortfalls.append(best - found)
            yield [load, len(shortfalls), shortfalls.count(0), f"{100 * max(shortfalls):.2f}"]

    print_table("Load | Budgets | Equal to enumeration | Largest shortfall, points", rows())


def _spopt_option(study: PlannedStudy, moves: int) -> Mix:
    """spopt's p-median on the mean minutes, with one row added for the most stations moved."""
    from spopt.locate import PMedian

    tables, calls = study.on_time.tables, study.on_time.calls
    minutes = minutes_matrix(study.on_time)[calls > 0]
    rival = PMedian.from_cost_matrix(minutes, calls[calls > 0], int(tables.existing.sum()))
    return layout_option(study, tables.site_ids[relocated(rival, tables.existing, moves)])


def busy_units(folder: Path) -> None:
    """The same number of moves by the search, the all-free plan and spopt, with today's units."""

    def rows() -> Iterator[list[object]]:
        for example, moves, factors in (("san_francisco", 4, (1, 3)), ("wake_forest", 2, (1,))):
            study = _planned(folder, example)
            (plan,) = study.plans([study.on_time_question("relocate", moves)])
            assert isinstance(plan, Plan)
            all_free = layout_option(study, plan.stations["site_id"].to_numpy())
            rival = _spopt_option(study, moves)
            for factor in factors:
                yield [
                    f"{example}, {moves} moves",
                    factor,
                    *_compared(study, factor, all_free, rival),
                ]

    header = (
        "Place | Load | Training: search | All free | spopt | Held out: search | All free | spopt"
    )
    print_table(header, rows())


def _compared(study: PlannedStudy, factor: int, all_free: Mix, rival: Mix) -> list[str]:
    """Return each layout's gain by the replay. spopt's is no start of the search."""
    evaluator, load = study.evaluator, Scenario("", [{"calls": {"factor": factor}}])
    sites = shortlist(study.on_time, [step.site for step in all_free], 150)
    trials = Trials(study.training_replay, evaluator.context, study.limits, sites, load)
    steps = possible_steps(trials.arranger, sites, [], [Kind.MOVE])
    offer = favouring(Offer(dict.fromkeys(steps, 1.0), budget=len(all_free)), [all_free])
    best = LocalSearch(trials, offer, 0).run(ChoiceSettings().trials, [all_free], True).ranked[0]
    today = applied_of(evaluator.evaluate(load)).deployment
    return [
        f"{100 * (judge.evaluate(trials.scenario('', option), today).change or 0):+.2f}"
        for judge in (replace(evaluator, replay=study.training_replay), evaluator)
        for option in (best, all_free, rival)
    ]
