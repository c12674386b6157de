"""Ask the solver all that the advice needs of it, with every unit free.

Only this needs the study's large tables. The search and the replays work from its small result.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.advice.limits import SearchLimits
from pipeline.advice.questions import Questions
from pipeline.advice.records import FIRST_PHASE, TODAY, AdvisedChange, Bound, headline
from pipeline.advice.settings import ChoiceSettings, StaffingSettings
from pipeline.advice.steps import Kind, Mix, Step, mix_of
from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import FiresiteError
from pipeline.messages import capitalised, plural, quiet_solver
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.objectives import ServiceObjective
from pipeline.model.plan import Plan, trucks_in
from pipeline.model.settings import OBJECTIVES, ModelSettings, SolverSettings
from pipeline.model.warm_up import warm_up
from pipeline.parallel import parallel_map
from pipeline.replay.department import Department
from pipeline.scenarios.conversion import plan_scenario
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.scenario import Scenario

_MOST_STEPS, _FEWEST_STEPS = 8, 3
_PAIRS_A_SECOND = 1_000_000  # the rough speed of a solve, in pairs of cell and site
_MOST_SETS_OF_MEASURES = 3  # for which the solver lays out what is left of the budget
_SITES, _SITES_FOR_A_BUDGET = 45, 150  # on the shortlist
_MOST_OPENINGS = 32
_EXCESS_WEIGHT = 5  # a loss past the limit on a district counts so many times
# A charge for moves is in one objective's unit, and means nothing under another.
_PLAIN_QUESTION: dict[str, object] = {"move_cost": 0, "phases": None, "until": None}


@dataclass(frozen=True)
class AdviceRequest:
    """What a study asks for.

    Attributes:
        model: The study's own question.
        plan: The solver's answer to it.
        solver: The solver's settings for further questions.
        choices: What a building is worth, and the size of the search.
        staffing: The units to add or take away, and the least gain for a transfer.
        looks_ahead: Whether the plan is for forecast demand.
        people_weight: The share of its demand that lies as the people do.
        routine_priorities: The priorities of the calls that are no emergencies.
        demand_has_shifted: Whether the latest calls lie otherwise than those that the plan is for.
    """

    model: ModelSettings
    plan: Plan
    solver: SolverSettings
    choices: ChoiceSettings
    staffing: StaffingSettings
    looks_ahead: bool
    people_weight: float
    routine_priorities: list[str]
    demand_has_shifted: bool = False

    @property
    def is_for_past_calls(self) -> bool:
        """Whether past calls can judge the plan, and so can speak against it."""
        return not (self.looks_ahead or self.people_weight)


@dataclass(frozen=True)
class Variant:
    """The study's question under some objective, or with some number of changes.

    Attributes:
        name: The name of its objective, or for a step a name such as moves_2.
        label: What a reader calls it.
        model: The question.
        is_step: Whether it is one of the series with one, two or more moves or additions.
        is_allowed: Whether its answer may be recommended. A step beyond the study's count may not.
    """

    name: str
    label: str
    model: ModelSettings
    is_step: bool = False
    is_allowed: bool = True


@dataclass(frozen=True, eq=False)
class Layout:
    """The staffed sites of a layout, and the scenario that leads to it."""

    site_ids: Ints
    scenario: Scenario


@dataclass(frozen=True)
class Solved:
    """The result of `ask_the_solver`.

    Attributes:
        variants: The study's question and its variants.
        layouts: The layout for each, by name. Today's is first, and a plan's first phase is last.
        unanswered: Why each of the others has none.
        allowed: The names of the layouts that may be recommended.
        starts: The mixes from which the search begins.
        shortlist: The sites on which the search may build.
        on_offer: All the sites on which a station may be built.
        openings: Some of those, each the best to open after the ones before.
        limits: What every mix of the search must keep.
    """

    variants: list[Variant]
    layouts: dict[str, Layout]
    unanswered: dict[str, str]
    allowed: list[str]
    starts: list[Mix]
    shortlist: list[int]
    on_offer: list[int]
    openings: list[int]
    limits: SearchLimits


def ask_the_solver(
    questions: Questions, request: AdviceRequest, context: ScenarioContext
) -> Solved:
    """Solve the variants of a study's question and the starts for its budget, and choose sites."""
    model, department = request.model, context.department
    stations = len(department.today.stations)
    variants = variants_of(request, stations)
    for_budget = _budget_questions(questions, model, context)
    models = [*(variant.model for variant in variants[1:]), *(own for _, own in for_budget)]
    plans = solve_each(questions, models, request)

    outcomes = {variant.name: plans[variant.model] for variant in variants[1:]}
    outcomes = {model.objective: request.plan, **outcomes}
    layouts = _layouts(outcomes, request.plan, context)
    starts = [layout_mix(department, layout.site_ids) for layout in layouts.values()]
    starts += [
        mix_of([*measures, *layout_mix(department, plan.stations["site_id"].to_numpy())])
        for measures, own in for_budget
        if isinstance(plan := plans[own], Plan)
    ]
    service = service_for(questions, model, "on_time")
    site_ids, on_offer = service.tables.site_ids, sites_on_offer(service)
    count = _SITES_FOR_A_BUDGET if (context.costs.budget_a_year or 0) > 0 else _SITES
    most_openings = min(_MOST_OPENINGS, 2 * stations, on_offer.sum() - 1)
    times = service_for(questions, model, "mean_time").tables if model.limits_time else None
    return Solved(
        variants=variants,
        layouts=layouts,
        unanswered={name: why for name, why in outcomes.items() if isinstance(why, str)},
        allowed=_allowed(questions, model, variants, layouts),
        starts=starts,
        shortlist=shortlist(
            service,
            [step.site for mix in starts for step in mix],
            count,
            request.choices.limits.district_loss_points,
        ),
        on_offer=site_ids[on_offer].tolist(),
        openings=site_ids[greedy_openings(service, on_offer, most_openings)].tolist(),
        limits=SearchLimits(department.sites_by_id, model, times, questions.risks),
    )


def prove_bound(
    questions: Questions, request: AdviceRequest, changes: Sequence[AdvisedChange]
) -> Bound | None:
    """Set the advised buildings beside the best of as many, with every unit free.

    Closing a station never helps free units, so the best additions bound any use of them.
    """
    service = service_for(questions, request.model, "on_time")
    built = [change for change in changes if change.opened is not None]
    moves_only = all(change.closed is not None for change in built)
    model = on_time_question(request.model, "relocate" if moves_only else "add", len(built))
    tables, calls = service.tables, service.calls.sum()
    if not calls or not isinstance(plan := solve_each(questions, [model], request)[model], Plan):
        return None
    layout = tables.existing & ~tables.site_ids.isin([change.closed for change in built])
    layout |= tables.site_ids.isin([change.opened for change in built])
    late_today = service.value(tables.existing)
    return Bound(
        buildings=len(built),
        moves_only=moves_only,
        most_gain=(late_today - plan.lower_bound) / calls,
        advised_gain=(late_today - service.value(layout)) / calls,
    )


def service_for(questions: Questions, model: ModelSettings, objective: str) -> ServiceObjective:
    """Return a service objective, with which any of the study's layouts can be valued."""
    return questions.service(model.model_copy(update={"objective": objective}))


def on_time_question(model: ModelSettings, question: str, count: int) -> ModelSettings:
    """Return the question of so many moves or additions, for the most calls on time."""
    own = {"objective": "on_time", "question": question, "count": count}
    return model.model_copy(update=_PLAIN_QUESTION | own)


def layout_mix(department: Department, site_ids: Ints) -> Mix:
    """Return the moves, openings and closures that lead to a layout."""
    today, steps = department.today.stations.index.to_numpy(), []
    for new, old in pair_changes(department.sites_by_id, today, site_ids):
        if old is not None:
            steps.append(Step(Kind.CLOSE, old) if new is None else Step(Kind.MOVE, old, new))
        elif new is not None:
            steps.append(Step(Kind.OPEN, new, new, unit_type=department.behaviour.main_type))
    return mix_of(steps)


def variants_of(request: AdviceRequest, stations_today: int) -> list[Variant]:
    """Return the question under each compared objective, and then with a rising count of changes.

    Where the question fixes no single count or budget, the variants take the plan's count of
    stations. A city with no stations today has no steps.
    """
    model, plan = request.model, request.plan
    opened, spec = int((~plan.stations["existing"]).sum()), model.objective_spec
    base = model.model_copy(update=_PLAIN_QUESTION)
    if spec.chooses_station_count or model.phases or (model.count is None and model.budget is None):
        count = len(plan.stations) if model.question == "design" else opened
        base = base.model_copy(update={"count": count})
    variants = [
        Variant(
            name,
            capitalised(OBJECTIVES[name].label),
            model if name == model.objective else base.model_copy(update={"objective": name}),
        )
        for name in dict.fromkeys([model.objective, *request.choices.objectives])
    ]
    if not stations_today:
        return variants

    allowed = opened if base.count is None else base.count
    allowed = {"baseline": 0, "design": _FEWEST_STEPS}.get(model.question, allowed)
    last = min(max(allowed + 1, _FEWEST_STEPS), _MOST_STEPS)
    question, noun = "add", "addition"
    if model.question != "add":
        question, noun, last = "relocate", "move", min(last, stations_today)
    objective = "on_time" if spec.is_cost or spec.chooses_station_count else model.objective
    for count in range(1, last + 1):
        own = base.model_copy(update={"question": question, "objective": objective, "count": count})
        variants.append(
            Variant(f"{noun}s_{count}", plural(count, noun), own, True, count <= allowed)
        )
    return variants


def solve_each(
    questions: Questions, models: Iterable[ModelSettings], request: AdviceRequest
) -> dict[ModelSettings, Plan | str]:
    """Return a plan for each question, or the reason why it has none. Each is solved once."""
    solved = {} if request.demand_has_shifted else {request.model: request.plan}
    unsolved = [model for model in dict.fromkeys(models) if model not in solved]
    seconds = len(unsolved) * len(questions.data.travel) / _PAIRS_A_SECOND
    solve = partial(_plan_or_reason, questions, request.solver)
    with quiet_solver():
        if seconds > 1:  # these are then done once, and not in every worker
            warm_up()
            _ = questions.fitted_chance_late
        plans = list(parallel_map(solve, unsolved, seconds, short_jobs_in_threads=True))
    return {**solved, **dict(zip(unsolved, plans, strict=True))}


def _plan_or_reason(
    questions: Questions, solver: SolverSettings, model: ModelSettings
) -> Plan | str:
    try:
        with quiet_solver():
            return questions.plan(model, solver, all_pairs=False)
    except FiresiteError as error:
        return str(error)


def _budget_questions(
    questions: Questions, model: ModelSettings, context: ScenarioContext
) -> list[tuple[Mix, ModelSettings]]:
    """Return some sets of measures, each with the moves or additions that the rest would buy."""
    costs, prices = context.costs, context.prices
    budget, building = costs.budget_a_year, costs.building_a_year
    if budget is None or budget < 0 or building is None:
        return []
    free_sites = int(sites_on_offer(service_for(questions, model, "on_time")).sum())
    each = {"relocate": (building, min(free_sites, len(context.department.today.stations)))}
    if (engine := prices.unit_a_year(prices.main_type)) is not None:
        each["add"] = building + engine + costs.running_a_year, free_sites
    sets = [[], costs.measures, *([measure] for measure in costs.measures)]
    left = {
        tuple(Step(Kind.MEASURE, name=m.name) for m in measures): money
        for measures in sets
        if (money := budget - sum(max(measure.cost_a_year, 0) for measure in measures)) >= 0
    }
    return [
        (measures, on_time_question(model, question, count))
        for measures, money in list(left.items())[:_MOST_SETS_OF_MEASURES]
        for question, (price, most) in each.items()
        if (count := int(min(money / price + 1e-9, most)) if price else most)
    ]


def _layouts(
    outcomes: dict[str, Plan | str], own_plan: Plan, context: ScenarioContext
) -> dict[str, Layout]:
    """Return today's layout, each plan's, and that of the first phase of the study's own plan."""
    department, layouts = context.department, {}
    today = department.today.stations.index.to_numpy()
    if len(today):
        layouts[TODAY] = Layout(today, Scenario(headline([], len(today))))
    plans: dict[str, tuple[Plan, int | None]] = {
        name: (plan, None) for name, plan in outcomes.items() if isinstance(plan, Plan)
    }
    if own_plan.phases:
        plans[FIRST_PHASE] = own_plan, own_plan.phases[0].year
    for name, (plan, year) in plans.items():
        if not len(site_ids := np.array(list(trucks_in(plan, today, year)))):
            continue
        changes = pair_changes(department.sites_by_id, today, site_ids)
        title = headline(changes, len(today))
        if year is not None:
            title = f"{title if changes else 'Build nothing'} in {year}"
        max_snap_m = context.network_settings.max_snap_m
        layouts[name] = Layout(site_ids, plan_scenario(title, department, plan, max_snap_m, year))
    return layouts


def _allowed(
    questions: Questions, model: ModelSettings, variants: list[Variant], layouts: dict[str, Layout]
) -> list[str]:
    """Return the layouts that the question allows and that keep the plan's risks."""
    names = [model.objective, *(variant.name for variant in variants if variant.is_allowed)]
    if _may_keep_today(questions, model):
        names.append(TODAY)
    names = [name for name in dict.fromkeys(names) if name in layouts]
    if (risks := questions.risks) is None:
        return names
    kept = risks.goals_met(layouts[model.objective].site_ids)
    return [name for name in names if risks.goals_met(layouts[name].site_ids)[kept].all()]


def _may_keep_today(questions: Questions, model: ModelSettings) -> bool:
    """Return whether today's stations satisfy the sites' statuses and `max_time_min`."""
    sites = questions.data.sites
    status = sites["status"]
    if np.where(sites["existing"], status == "forbidden", status == "required").any():
        return False
    if model.max_time_min is None:
        return True
    worst = service_for(questions, model, "worst_time")
    return worst.value(worst.tables.existing) <= model.max_time_min


def shortlist(
    service: ServiceObjective, wanted: Iterable[int], count: int, most_points: float | None = None
) -> list[int]:
    """Return the ids of the `wanted` sites, and of the best others with every unit free.

    Those are, in turn, the sites that a greedy design would open and the best for a station to
    move to. No site is today's or is forbidden.

    Args:
        service: The objective on_time.
        wanted: The sites that must be among them, such as those of the solver's layouts.
        count: The number of others.
        most_points: The most that a station's own area may lose by its move, if there is a limit.
    """
    tables = service.tables
    on_offer = sites_on_offer(service)
    chosen = on_offer & (tables.required | tables.site_ids.isin(list(wanted)))
    if on_offer.sum() <= count + chosen.sum():
        return sorted(tables.site_ids[on_offer].tolist())
    chosen[greedy_openings(service, on_offer, count // 3)] = True
    others = [
        site
        for site in _best_for_moves(service, most_points)
        if on_offer[site] and not chosen[site]
    ]
    chosen[others[: count - count // 3]] = True
    return sorted(tables.site_ids[chosen].tolist())


def sites_on_offer(service: ServiceObjective) -> Bools:
    """Mark the sites on which a station may be built, shape (sites,)."""
    tables = service.tables
    return np.asarray(~tables.existing & ~tables.forbidden & ~(tables.max_trucks < 1))


def calls_saved(service: ServiceObjective, late: Floats) -> Floats:
    """Return the late calls that each site would save, given each cell's chance of being late."""
    tables, cell = service.tables, service.tables.pair_cell
    assert service.late is not None
    saved = service.calls[cell] * (late[cell] - service.late).clip(0)
    return group_sums(tables.pair_site, saved, len(tables.site_ids))


def greedy_openings(service: ServiceObjective, on_offer: Bools, count: int) -> list[int]:
    """Return the positions of up to `count` sites, each the best to open after those before."""
    tables, opened = service.tables, list[int]()
    assert service.late is not None
    late = tables.nearest(tables.existing, service.late).clip(max=1)
    cell, site, pair_late = tables.pair_cell, tables.pair_site, service.late
    for _ in range(count):
        helps = on_offer[site] & (pair_late < late[cell])  # ever fewer, which keeps this quick
        cell, site, pair_late = cell[helps], site[helps], pair_late[helps]
        if not len(cell):
            break
        opened.append(
            int(np.bincount(site, service.calls[cell] * (late[cell] - pair_late)).argmax())
        )
        late[cell[site == opened[-1]]] = pair_late[site == opened[-1]]
    return opened


def _best_for_moves(service: ServiceObjective, most_points: float | None) -> Ints:
    """Return the sites' positions: each station's best place to move to, then its second best."""
    tables, sites = service.tables, len(service.tables.site_ids)
    cell, late = tables.pair_cell, service.late
    assert late is not None
    first = tables.nearest(tables.existing, late).clip(max=1)
    if not tables.existing.any():
        return np.argsort(-calls_saved(service, first), kind="stable")
    is_first = tables.existing[tables.pair_site] & (late == first[cell])
    station = np.zeros(len(first), dtype=int)
    station[cell[is_first]] = (tables.existing.cumsum() - 1)[tables.pair_site[is_first]]
    second = tables.nearest(tables.existing, np.where(is_first, 1, late)).clip(max=1)
    # What a station's own cells lose if it goes to a site, besides what that site saves anywhere.
    kept = service.calls[cell] * (second[cell] - np.clip(late, first[cell], second[cell]))
    stations = int(tables.existing.sum())
    gains = np.bincount(station[cell] * sites + tables.pair_site, kept, stations * sites)
    loss = np.bincount(station, service.calls * (second - first), stations)
    gains = gains.reshape(stations, sites) - loss[:, None] + calls_saved(service, first)
    if most_points is not None:
        at_home = service.calls[cell] * (second[cell] - late).clip(0)
        at_home = np.bincount(station[cell] * sites + tables.pair_site, at_home, stations * sites)
        allowed = most_points / 100 * np.bincount(station, service.calls, stations)
        excess = (loss - allowed)[:, None] - at_home.reshape(stations, sites)
        gains -= _EXCESS_WEIGHT * excess.clip(0)
    gains[:, tables.existing] = -np.inf
    by_station = np.argsort(-gains, axis=1, kind="stable")[np.argsort(-gains.max(axis=1))]
    return np.array(list(dict.fromkeys(by_station.T.ravel().tolist())))
