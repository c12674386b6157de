"""Choose which stations open in each phase, and return the audited plan.

The best schedule. With Z_jp for site j being open in phase p, and f_p that phase's objective:

    min  sum_p years_p f_p(Z_p)
    s.t. Z_jp <= Z_j,p+1 for a new site, and Z_jp >= Z_j,p+1 for one of today's
         sum_{j new} station_cost_j Z_jp <= budget_1 + ... + budget_p
         and the question's rules in every phase

The phases solved apart give a bound, and each such layout, kept whole, gives a schedule. The two
then rule out most sites, and one MILP over all phases closes the gap.
"""

import logging
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Ints
from pipeline.errors import InfeasibleError, InputError, SolverError
from pipeline.model.formulation import as_plan, verdict
from pipeline.model.milp.backend import solve_program
from pipeline.model.milp.program import Program
from pipeline.model.phases.problems import PhaseProblem, Priced, formulate_phases
from pipeline.model.progress import Progress
from pipeline.model.question.audit import audit_phases
from pipeline.model.question.objectives.service import Service
from pipeline.model.question.plan import Plan, Step
from pipeline.model.question.problem import Money
from pipeline.model.question.rules import Rules, no_plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.question.tables import Tables, check_tables

Schedule = list[Priced]
log = logging.getLogger(__name__)


def total(schedule: Schedule) -> float:
    """Over all the years."""
    return sum(own.value for own in schedule)


def best_schedule(periods: list[PhaseProblem], progress: Progress) -> Schedule:
    """The best found. Its bound is left in `progress`."""
    progress.money = Money(unit := periods[0].weight)
    apart, bounds = [], []
    for period in periods:
        try:
            found, bound = period.best(period.rules, _part(progress, 0.4 / len(periods)))
        except InfeasibleError as error:
            raise InfeasibleError(f"In {period.years[0]}: {error}") from None
        apart.append(found)
        bounds.append(bound)
    progress.update("phases apart", bound=sum(bounds) / unit)
    best: Schedule = []
    for anchor in reversed(range(len(periods))):
        with suppress(InfeasibleError, SolverError):
            if not best or not progress.finished:
                schedule = _around(anchor, periods, apart, progress)
                best = schedule if total(schedule) / unit < progress.cost else best
                progress.update("one phase kept", cost=total(best) / unit)
    if not progress.finished:
        best = _together(periods, bounds, progress) or best
    if best:
        return best
    if progress.bound < np.inf:
        raise no_plan(periods[-1].rules, progress.bound)
    raise InfeasibleError(
        "No schedule serves all demand in every phase and keeps what it builds. Raise the budgets."
    )


def _part(progress: Progress, share: float) -> Progress:
    part = progress.part(share)
    part.asked_gap /= 4
    return part


def _around(
    anchor: int, periods: list[PhaseProblem], apart: Schedule, progress: Progress
) -> Schedule:
    """Keep one phase's own best layout, and fit the others to it."""
    schedule = list(apart)
    for at in (*range(anchor - 1, -1, -1), *range(anchor + 1, len(periods))):
        if at < anchor:
            rules = periods[at].between(None, schedule[at + 1].solution.open)
        else:
            rules = periods[at].between(schedule[at - 1].solution.open, None)
        layout = apart[at].solution.open
        if (rules.must_open & ~layout).any() or (layout & ~rules.may_open).any():
            schedule[at] = periods[at].best(rules, _part(progress, 0.1))[0]
    return schedule


def _together(periods: list[PhaseProblem], bounds: list[float], progress: Progress) -> Schedule:
    """A better schedule than `progress` knows of, if there is one."""
    unit, floor, best = progress.money.unit, progress.enough, Schedule()
    rules = []
    for period, bound in zip(periods, bounds, strict=True):
        # What this phase may cost at the most, in a schedule that is worth finding.
        room = Progress(0.1 * progress.remaining, 0, quiet=True)
        room.cost = (floor * unit - sum(bounds) + bound) / period.weight * (1 + 1e-8)
        room.bound = bound / period.weight
        rules.append(period.form.narrow(period.rules, period.rules, room))
    while not progress.finished:
        program, parts = _joint_program(periods, rules, unit)
        gap, backend = progress.asked_gap / 2, periods[0].backend
        outcome = solve_program(program, backend, progress, gap, progress.enough)
        progress.update(backend, bound=min(outcome.bound, floor))
        if outcome.values is None:
            break
        points = list(zip(periods, (outcome.values[part] for part in parts), strict=True))
        found = [period.priced(own[0]) for period, at in points if (own := period.form.read(at))]
        if len(found) == len(periods) and total(found) / unit < progress.cost:
            progress.update(backend, cost=total(best := found) / unit)
        widened = [period.form.widen(values) for period, values in points]
        if not any(widened) or not outcome.finished:
            break
    return best


def _joint_program(
    periods: list[PhaseProblem], rules: list[Rules], unit: float
) -> tuple[Program, list[slice]]:
    program, parts, opened = Program(), [], list[Ints]()
    for period, own_rules in zip(periods, rules, strict=True):
        own, sites = period.form.program()
        own.whole[sites[period.blank]] = False  # they are all alike, and would only be branched on
        period.limits.add_rows(own, sites, own_rules)
        parts.append(program.include(own, period.weight / unit))
        opened.append(sites + parts[-1].start)
    real = ~periods[0].blank
    sign = np.where(periods[0].rules.is_new, 1, -1)[real]
    for earlier, later in pairwise(opened):
        program.rows_each([(earlier[real], sign), (later[real], -sign)], "<=")
    return program, parts


def greedy_schedule(periods: list[PhaseProblem], progress: Progress) -> Schedule:
    """The best next station each time, for as long as the money lasts and a station gains."""
    schedule, layout = Schedule(), ~periods[0].rules.is_new
    for period in periods:
        current: Priced | None = None
        while True:
            rules, built = period.between(layout, None), (layout & period.rules.is_new).sum()
            most_new = max(built + (current is not None), (rules.must_open & rules.is_new).sum())
            if most_new > rules.most_new:
                break
            found = _first_possible(period, replace(rules, most_new=int(most_new)), progress)
            if current and found.value >= current.value * (1 - 1e-9):
                break
            current, layout = found, found.solution.open
        assert current is not None
        schedule.append(current)
    return schedule


def _first_possible(period: PhaseProblem, rules: Rules, progress: Progress) -> Priced:
    """With more new stations, if so few cannot serve the demand."""
    for most_new in range(rules.most_new, period.rules.most_new):
        with suppress(InfeasibleError):
            return period.best(replace(rules, most_new=most_new), _part(progress, 0.2))[0]
    return period.best(replace(rules, most_new=period.rules.most_new), _part(progress, 0.2))[0]


def solve_phases(
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    yearly: pd.DataFrame | None,
    model: ModelSettings,
    solver: SolverSettings,
) -> Plan:
    """Its stations and assignment are the last phase's, and its cost is of all the years."""
    if solver.method != "heuristic" or solver.plain:
        raise InputError("model.phases needs solver.method heuristic, with solver.plain false.")
    progress, tables = (
        Progress(solver.time_limit_s, solver.gap),
        check_tables(sites, demand, travel),
    )
    progress.word = model.objective
    periods = formulate_phases(tables, travel, yearly, model, solver)
    schedule = _no_sooner_than_needed(periods, best_schedule(periods, progress))
    each, cost, real = [], dict[str, float](), slice(len(tables.site_ids))
    for period, (solution, _) in zip(periods, schedule, strict=True):
        terms = period.objective.terms(solution)
        cost |= {k: cost.get(k, 0) + len(period.years) * value for k, value in terms.items()}
        terms.pop("moves", None)
        own = replace(solution, open=solution.open[real], trucks=solution.trucks[real])
        each.append(
            replace(as_plan(own, terms, tables, solver, Progress(0, 0)), minimises=model.objective)
        )
    steps = _steps(periods, each, tables)
    opens = {site: step.year for step in steps for site in step.opens}
    status, bound = verdict(objective := sum(cost.values()), solver, progress)
    plan = replace(
        each[-1],
        status=status,
        objective=objective,
        lower_bound=bound,
        cost=cost,
        stations=each[-1].stations.assign(opens=lambda t: t["site_id"].map(opens).astype("Int64")),
        seconds=progress.elapsed,
        phases=tuple(steps),
    )
    audit_phases(plan, each, sites, demand, travel, yearly, model)
    built = ", ".join(f"{len(step.opens)} in {step.year}" for step in steps)
    log.info(
        f"{plan.status}: opens {built}; {model.objective} over the years {plan.objective:,.2f}, "
        f"proven within {plan.gap:.4%} in {plan.seconds:.1f} s; audit passed"
    )
    return plan


def _steps(periods: list[PhaseProblem], each: list[Plan], tables: Tables) -> list[Step]:
    steps, before, ids = list[Step](), tables.existing, tables.site_ids
    for period, plan in zip(periods, each, strict=True):
        layout = np.asarray(ids.isin(plan.stations["site_id"]))
        step = Step(
            year=period.years[0],
            until=period.years[-1],
            opens=ids[layout & ~before].tolist(),
            closes=ids[before & ~layout].tolist(),
            stations=plan.stations["site_id"].tolist(),
            trucks=plan.stations["trucks"].tolist(),
            spent=float(period.limits.price[: len(ids)] @ (layout & ~before)),
            objective=plan.objective,
        )
        steps, before = [*steps, step], layout
    return steps


def _no_sooner_than_needed(periods: list[PhaseProblem], schedule: Schedule) -> Schedule:
    """Put off each opening or move for as long as it gains nothing."""
    tidy, before = [], ~periods[0].rules.is_new
    for period, own in zip(periods, schedule, strict=True):
        if isinstance(service := period.objective, Service):
            own = period.priced(
                service.solution(_less_idle(period, service, own.solution.open, before))
            )
        tidy.append(own)
        before = own.solution.open
    return tidy


def _less_idle(period: PhaseProblem, service: Service, layout: Bools, before: Bools) -> Bools:
    rules, value = period.rules, service.value(layout)
    opened = np.flatnonzero(layout & ~before & rules.is_new & rules.undecided)
    closed = ~layout & ~rules.is_new & rules.may_open & (before | period.blank)
    for new, old in product(opened, np.flatnonzero(closed)):
        if layout[new] and not layout[old]:
            undone = layout.copy()
            undone[[new, old]] = False, True
            layout = undone if service.value(undone) <= value else layout
    return layout
