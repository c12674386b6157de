"""The search for the best use of a budget: its gain, its time, and how it stands to others."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.measure import print_table
from benchmarks.rolling import minutes_matrix, relocated
from benchmarks.studies import EXAMPLES, new_study
from firesite import Scenario
from pipeline.advice.advising import prepare_search
from pipeline.advice.budget import mix_title
from pipeline.advice.latest_demand import search_calls
from pipeline.advice.layouts import (
    ask_the_solver,
    layout_mix,
    on_time_question,
    service_for,
    shortlist,
)
from pipeline.advice.limits import SearchLimits
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import ChoiceSettings, SafeLimits
from pipeline.advice.steps import Kind, Mix, Offer, possible_steps
from pipeline.advice.trials import Trials
from pipeline.model.objectives import ServiceObjective
from pipeline.replay.department import Department
from pipeline.replay.replay import Replay
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult
from pipeline.study.advising import advice_request
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from pipeline.study.planning import questions_of
from tests.advice.towns import LOADS, best_values, search_in, town, training_replay
from tests.studies import run_stages

_GAIN_TARGET, _SECONDS_TARGET = 0.033, 30


def _planned(folder: Path, example: str) -> StudyFiles:
    if not (root := folder / example).exists():
        run_stages(new_study(folder, example, EXAMPLES / f"{example}.yaml"), last="solve")
    return StudyFiles.open(root)


def budget(folder: Path) -> None:
    """San Francisco with 5 million a year. The time counts the solver's starts and the routes."""
    files = _planned(folder, "san_francisco_budget")
    evaluator, request = load_evaluator(files), advice_request(files)
    department, start = evaluator.department, time.perf_counter()
    solved = ask_the_solver(questions_of(files, department), request, evaluator.context)
    calls = search_calls(files.training_log, evaluator.replay.sample, department.settings)
    search = prepare_search(request, solved, evaluator, Replay(department, calls))
    best = search.run(request.choices.trials, solved.starts, resample=True).ranked[0]
    seconds = time.perf_counter() - start
    result = evaluator.evaluate(search.trials.scenario("", best))
    row = [
        mix_title(best),
        f"{result.cost_a_year:,.0f}",
        f"{100 * (result.change or 0):+.2f} (target {100 * _GAIN_TARGET:+.1f})",
        search.tried,
        f"{seconds:.0f} (target {_SECONDS_TARGET})",
    ]
    print_table("Advice | Cost a year | Points | Options tried | Seconds", [row])


def enumeration(_: Path) -> None:
    """Seeded towns of four stations and two sites, with money to spend or to save."""

    def rows() -> Iterator[list[object]]:
        for load in LOADS:
            shortfalls = []
            for seed, amount in ((seed, amount) for seed in range(10, 14) for amount in (7, -9)):
                search = search_in(*town(seed, load), amount, safe_limits=SafeLimits())
                search.run(ChoiceSettings().trials)
                found, best = best_values(search)
                shortfalls.append(best - found)
            yield [load, len(shortfalls), shortfalls.count(0), f"{100 * max(shortfalls):.2f}"]

    print_table("Load | Budgets | Equal to enumeration | Largest shortfall, points", rows())


def _spopt_mix(service: ServiceObjective, department: Department, moves: int) -> Mix:
    """spopt's p-median on the mean minutes, with one row added for the most stations moved."""
    from spopt.locate import PMedian

    tables, calls = service.tables, service.calls
    minutes = minutes_matrix(service)[calls > 0]
    rival = PMedian.from_cost_matrix(minutes, calls[calls > 0], int(tables.existing.sum()))
    return layout_mix(department, tables.site_ids[relocated(rival, tables.existing, moves)])


def busy_units(folder: Path) -> None:
    """The same number of moves by the search, the all-free plan and spopt, with today's units."""

    def rows() -> Iterator[list[object]]:
        for example, moves, factors in (("san_francisco", 4, (1, 3)), ("wake_forest", 2, (1,))):
            files = _planned(folder, example)
            evaluator, request = load_evaluator(files), advice_request(files)
            department, model = evaluator.department, request.model
            questions = questions_of(files, department)
            service = service_for(questions, model, "on_time")
            plan = questions.plan(on_time_question(model, "relocate", moves), request.solver)
            all_free = layout_mix(department, plan.staffed)
            rival = _spopt_mix(service, department, moves)
            sites = shortlist(service, [step.site for step in all_free], 150)
            for factor in factors:
                gains = _compared(files, evaluator, sites, factor, all_free, rival)
                yield [f"{example}, {moves} moves", factor, *gains]

    header = (
        "Place | Load | Training: search | All free | spopt | Held out: search | All free | spopt"
    )
    print_table(header, rows())


def _compared(
    files: StudyFiles, evaluator: Evaluator, sites: list[int], load: int, all_free: Mix, rival: Mix
) -> list[str]:
    """Return each layout's gain by the replay. spopt's is no start of the search."""
    start = Scenario("", [{"calls": {"factor": load}}])
    training = training_replay(evaluator.department, files.training_log)
    limits = SearchLimits(files.sites_by_id, files.params.model)
    trials = Trials(training, evaluator, limits, sites, start)
    steps = possible_steps(trials.arranger, sites, [], [Kind.MOVE])
    offer = Offer(dict.fromkeys(steps, 1.0), len(all_free), favoured=frozenset(all_free))
    best = LocalSearch(trials, offer, 0).run(ChoiceSettings().trials, [all_free], True).ranked[0]
    today = evaluator.apply(start).deployment
    results = [
        ScenarioResult(judge, judge.apply(trials.scenario("", mix)), today)
        for judge in (replace(evaluator, replay=training), evaluator)
        for mix in (best, all_free, rival)
    ]
    return [f"{100 * (result.change or 0):+.2f}" for result in results]
