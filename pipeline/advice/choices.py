"""Judge the alternatives alike on held-out calls, and recommend one from training calls."""

from dataclasses import dataclass

import numpy as np

from pipeline.advice.alternatives import Alternative, alternatives, answers
from pipeline.advice.outlook import stations_in
from pipeline.advice.questions import Questions
from pipeline.advice.records import ChangeWorth, Choice, Choices, DistrictChange
from pipeline.advice.rehearsal import Judge, Rehearsal
from pipeline.advice.settings import ChoiceSettings
from pipeline.advice.worth import recommend, worth_of
from pipeline.arrays import Floats, Ints
from pipeline.evaluation.layouts import CandidateLayout, pair_changes
from pipeline.evaluation.study_data import StudyData
from pipeline.evaluation.travel_matrix import TravelMatrix, travel_measures
from pipeline.model.constraints import Districts
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.department import Department
from pipeline.replay.first_arrivals import first_arrivals
from pipeline.replay.fleet import Unit
from pipeline.replay.layouts import moved_fleet

_WORTH_SHARE = 0.15  # of an average station's calls


@dataclass(frozen=True)
class Case:
    """A study with its plan. `runs` is the number that the plan's own replay took."""

    questions: Questions
    study_data: StudyData
    department: Department
    training: DispatchLog
    held_out: DispatchLog
    model: ModelSettings
    plan: Plan
    runs: int
    looks_ahead: bool = False


def weigh_choices(case: Case, solver: SolverSettings, settings: ChoiceSettings) -> Choices:
    """Each layout is staffed the same way: today's units move with their stations."""
    today, own = case.study_data.data.today, case.model.objective
    asked = alternatives(case.model, case.plan, len(today))
    plans, unanswered = _solved(case, asked, solver, settings)
    layouts = {"today": today} if len(today) else {}
    layouts |= {name: CandidateLayout.of_plan(plan).staffed for name, plan in plans.items()}
    advised: str = own
    if (phases := case.plan.phases) and len(first := stations_in(case.plan, today, phases[0].year)):
        layouts[advised := "first_phase"] = first
    fleets = {name: _fleet(case.department, site_ids) for name, site_ids in layouts.items()}
    buildings = {name: len(np.setdiff1d(site_ids, today)) for name, site_ids in layouts.items()}

    rehearsal = Rehearsal(
        case.department, case.training, case.department.sites_of([*fleets.values()])
    )
    judge = rehearsal.judge(case.department.standard.unit_types)
    chances = {name: judge.chances(fleet) for name, fleet in fleets.items()}
    price = settings.worth_calls_a_year
    if price is None:
        price = _WORTH_SHARE * judge.calls_a_year / len(layouts.get("today", layouts[own]))
    steps = [a.name for a in asked if a.is_step and a.name in plans]
    before = dict(zip(steps, ["today", *steps], strict=False))

    def worth(name: str, base: str | None) -> dict[str, object] | None:
        if base not in layouts or name == base:
            return None
        return dict(
            worth_of(
                judge,
                chances[name],
                chances[base],
                price * max(buildings[name] - buildings[base], 1),
            )
        )

    responses, changes = first_arrivals(case.department, case.held_out, fleets, case.runs)
    travel = _travel_alone(case, layouts)
    kinds = {"today": "today", "first_phase": "phase"} | dict.fromkeys(steps, "step")
    choices = [
        Choice.model_validate(
            {
                "name": name,
                "kind": kinds.get(name, "objective"),
                "is_plan": name == own,
                "site_ids": sorted(site_ids.tolist()),
                "buildings": buildings[name],
                "gap": plans[name].gap if name in plans else None,
                "worth": worth(name, "today"),
                "last_step": worth(name, before.get(name)),
                "first": responses[name],
                "change": changes.get(name),
                **travel[name],
            }
        )
        for name, site_ids in layouts.items()
    ]
    allowed = {a.name for a in asked if a.allowed} | ({"today"} if _may_stay(case) else set())
    shares = {name: float(np.nanmean(chance)) for name, chance in chances.items()}
    best = recommend([c for c in choices if c.name in allowed], shares, price / judge.calls_a_year)
    # These calls cannot speak against a plan that is made for the forecast.
    best = advised if case.looks_ahead else best
    return Choices(
        recommended=best,
        for_the_forecast=case.looks_ahead,
        recommended_changes=_in_words(case, layouts[best]),
        worth_calls_a_year=round(price, 2),
        worth_is_assumed=settings.worth_calls_a_year is None,
        calls_a_year=round(judge.calls_a_year, 1),
        choices=choices,
        changes=_each_change(case, judge, layouts[own], chances[own], price) if len(today) else [],
        districts=_districts(case, layouts[own]),
        unanswered=unanswered,
        planned_sites=sorted(layouts[own].tolist()),
    )


def _solved(
    case: Case, asked: list[Alternative], solver: SolverSettings, settings: ChoiceSettings
) -> tuple[dict[str, Plan], dict[str, str]]:
    limit = min(solver.time_limit_s, settings.time_limit_s)
    method = "stochastic" if solver.method == "stochastic" else "heuristic"
    solver = solver.model_copy(update={"time_limit_s": limit, "method": method, "plain": False})
    others = [own for own in asked if own.model != case.model]
    solved = answers(case.questions, [own.model for own in others], solver)
    found = {own.name: case.plan for own in asked} | dict(
        zip((o.name for o in others), solved, strict=True)
    )
    return (
        {name: plan for name, plan in found.items() if isinstance(plan, Plan)},
        {name: why for name, why in found.items() if isinstance(why, str)},
    )


def _fleet(
    department: Department, site_ids: Ints, moves: dict[int, int] | None = None
) -> list[Unit]:
    behaviour = department.behaviour
    return moved_fleet(behaviour.fleet, behaviour, department.sites_by_id, site_ids, moves)


def _travel_alone(case: Case, layouts: dict[str, Ints]) -> dict[str, dict[str, float | None]]:
    reach, keys = (
        TravelMatrix(case.study_data, list(layouts.values())),
        ("within_standard", "mean_min"),
    )
    if not len(reach.sample.weight):
        return {name: dict.fromkeys(keys) for name in layouts}
    standard = case.model.response_standard_min
    measured = {
        n: travel_measures(reach.arrivals(ids), reach.sample, standard)
        for n, ids in layouts.items()
    }
    return {name: {k: own[k].value(reach.sample) for k in keys} for name, own in measured.items()}


def _each_change(
    case: Case, judge: Judge, planned: Ints, chances: Floats, price: float
) -> list[ChangeWorth]:
    """Two moves may pay only together, so each is taken out of the whole plan, not tried alone."""
    changes = pair_changes(case.department.sites_by_id, case.study_data.data.today, planned)
    found = []
    for change in changes:
        rest = {
            c.closed: c.opened
            for c in changes
            if c != change and c.closed is not None and c.opened is not None
        }
        sites = np.array(
            [site for site in (*planned, change.closed) if site not in (None, change.opened)], int
        )
        without = judge.chances(_fleet(case.department, sites, rest))
        worth = worth_of(judge, chances, without, price)
        found.append(ChangeWorth(opened=change.opened, closed=change.closed, worth=worth))
    return found


def _in_words(case: Case, site_ids: Ints) -> list[str]:
    sites, words = case.department.sites_by_id, []
    for opened, closed in pair_changes(sites, case.study_data.data.today, site_ids):
        new, old = sites["name"].get(opened), sites["name"].get(closed)
        words.append(
            f"close {old}"
            if new is None
            else f"open {new}"
            if old is None
            else f"move {old} to {new}"
        )
    return words


def _may_stay(case: Case) -> bool:
    """Whether today's stations keep the study's own rules."""
    sites, limit = case.study_data.data.sites, case.model.max_time_min
    status = sites["status"]
    if np.where(sites["existing"], status == "forbidden", status == "required").any():
        return False
    if limit is None:
        return True
    worst = case.questions.service(case.model.model_copy(update={"objective": "worst_time"}))
    return worst.value(worst.tables.existing) <= limit


def _districts(case: Case, planned: Ints) -> list[DistrictChange]:
    """Those that lose most come first."""
    data = case.study_data.data
    if not len(data.today) or data.cells["district"].isna().all():
        return []
    tables = case.questions.service(case.model.as_in_the_paper()).tables
    table = Districts(tables, limit_min=0).table(tables.site_ids.isin(planned)).round(4)
    table = table.sort_values("change_min", ascending=False, kind="stable").replace(np.inf, None)
    return [DistrictChange.model_validate(row) for row in table.to_dict("records")]
