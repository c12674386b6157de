"""The solver against a MILP that shares no code with it, at sizes that need all of its steps."""

from collections import Counter

import numpy as np
import pytest

from firesite import InfeasibleError, solve, tables_from_arrays
from pipeline.model.lagrangian import solver
from pipeline.model.lagrangian.bound import (
    KnapsackRelaxation,
    bound_at,
    fix_sites_and_fleets,
    raise_bound,
)
from pipeline.model.lagrangian.core import solve_core
from pipeline.model.lagrangian.local_search import Incumbent
from pipeline.model.objectives import CostObjective
from pipeline.model.progress import Progress
from pipeline.model.rules import question_rules, with_least_capacity
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import check_tables
from tests.model.oracles import layouts
from tests.model.textbook import textbook_optimum
from tests.model.towns import awkward_town, in_other_money

RATES = (1e-4, 1e-2, 1, 1e3, 1e5, 1e8)


@pytest.fixture
def steps(monkeypatch):
    """Count how often the solver fixes a site, solves a core and branches."""
    seen = Counter()

    def count(name, step, happened=lambda arguments, result: True):
        def spy(*arguments, function=getattr(solver, name)):  # noqa: B008
            result = function(*arguments)
            seen[step] += bool(happened(arguments, result))
            return result

        monkeypatch.setattr(solver, name, spy)

    count(
        "fix_sites_and_fleets",
        "fixing",
        lambda arguments, rules: (arguments[1].undecided != rules.undecided).any(),
    )
    count("solve_core", "core")
    count("branch_on", "branching")
    return seen


def check(seed, cells, sites, **solver):
    tables, model = awkward_town(seed, cells, sites)
    rate, best = RATES[seed % len(RATES)], textbook_optimum(tables, model)
    tables, model = in_other_money(tables, model, rate)
    if best.bound == np.inf:
        with pytest.raises(InfeasibleError):
            solve(**tables, model=model, solver=solver)
        return
    plan = solve(**tables, model=model, solver=solver)
    assert plan.status == "optimal", seed
    assert plan.lower_bound / rate <= best.cost * (1 + 1e-6), seed
    assert best.bound * (1 - 1e-6) <= plan.objective / rate <= best.cost * (1 + 1.01e-4), seed


@pytest.mark.parametrize("first", [0, 14])
def test_the_usual_route(first, steps):
    for seed in range(first, first + 14):
        check(seed, 20, 10, backend="highs" if seed % 5 == 4 else "cbc")
    assert steps["fixing"] and steps["core"]


@pytest.mark.parametrize("first", [28, 42])
def test_the_route_of_a_large_city_with_no_help_from_the_search(first, steps, monkeypatch):
    """The search mostly finds the optimum, and would hide a step that wrongly rules it out."""
    monkeypatch.setattr("pipeline.model.lagrangian.solver.SMALL_CORE", 0)
    monkeypatch.setattr("pipeline.model.lagrangian.core.SMALL_CORE", 0)
    monkeypatch.setattr(Incumbent, "search_from_bound", lambda *_, **__: None)
    for seed in range(first, first + 14):
        check(seed, 14, 8, neighbors=2)
    assert steps["fixing"] and steps["core"] and steps["branching"]


@pytest.mark.parametrize("seed", range(21))
def test_fixing_rules_out_exactly_the_choices_that_lift_the_bound(seed):
    """Against the Lagrangian value of every layout and fleet, one by one."""
    frames, model = awkward_town(seed, cells=12, sites=6)
    model = ModelSettings(**model | {"max_trucks": 2, "calls_per_truck": 5})
    frames["sites"]["max_trucks"] = 2
    tables = check_tables(frames["sites"], frames["demand"], frames["travel"])
    rules = question_rules(tables, model)
    problem = CostObjective.robust(tables, model).problem(rules)
    rules, knapsacks = with_least_capacity(rules, 12, 5), KnapsackRelaxation(problem)
    start = bound_at(knapsacks, rules, np.zeros(len(problem.tier_size)))
    effort = {"target": start.value + 3000, "cutoff": np.inf, "iterations": 40}
    bound = raise_bound(knapsacks, rules, start.multipliers, Progress(60, 0), **effort)

    profit = np.zeros((len(problem.tier_size), 6))
    tier, pair = np.nonzero(problem.tier_cell[:, None] == problem.pair_cell)
    profit[tier, problem.pair_site[pair]] = np.maximum(
        bound.multipliers[tier] - problem.pair_cost[pair], 0
    )
    order = np.argsort(-profit, axis=0)
    size, profit = problem.tier_size[order], np.take_along_axis(profit, order, axis=0)
    taken = (np.clip(5 * n - (size.cumsum(axis=0) - size), 0, size) for n in range(3))
    net = [
        problem.station_cost + n * problem.truck_cost - (t * profit).sum(axis=0)
        for n, t in enumerate(taken)
    ]
    chosen, fleets = map(np.array, zip(*layouts(frames["sites"], model), strict=True))
    chosen, fleets = chosen[chosen.sum(axis=1) >= 2], fleets[chosen.sum(axis=1) >= 2]
    values = (
        problem.constant
        + bound.multipliers @ problem.tier_size
        + (np.choose(fleets, net) * chosen).sum(axis=1)
    )
    assert bound.value == pytest.approx(values.min())

    for room in (3, 20, 60, 200):
        left, alive = (
            fix_sites_and_fleets(knapsacks, rules, bound, bound.value + room),
            values < bound.value + room,
        )
        assert left.may_open.tolist() == chosen[alive].any(axis=0).tolist()
        assert left.must_open.tolist() == chosen[alive].all(axis=0).tolist()
        allowed = (left.least_trucks <= fleets) & (fleets <= left.most_trucks)
        assert (allowed | ~chosen)[alive].all()


@pytest.mark.parametrize("seed", [1, 2, 5, 7, 9, 12])
def test_a_core_on_each_tiers_one_nearest_site_still_speaks_for_all_pairs(seed):
    frames, model = awkward_town(seed, cells=12, sites=7)
    tables = check_tables(frames["sites"], frames["demand"], frames["travel"])
    rules = question_rules(tables, ModelSettings(**model))
    problem = CostObjective.robust(tables, ModelSettings(**model)).problem(rules)
    best, optimum = Incumbent(problem, rules, Progress(60, 0)), textbook_optimum(frames, model).cost
    bound = solve_core(problem, rules, np.ones(len(problem.tier_size), int), best, "cbc")
    assert [bound, best.layout.cost] == pytest.approx([optimum, optimum], rel=1e-6)


@pytest.mark.parametrize(("calls", "stations", "trucks"), [(60, 1, 2), (61, 2, 3), (120, 2, 4)])
def test_the_least_fleet_is_not_overstated(calls, stations, trucks):
    tables = tables_from_arrays([calls], [[1, 1, 1]])
    for settings in ({}, {"plain": True}):
        plan = solve(**tables, model={"max_trucks": 2}, solver=settings)
        assert (len(plan.stations), plan.stations["trucks"].sum()) == (stations, trucks)
