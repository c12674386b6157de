"""The service objectives and the limits, against enumeration."""

import json
from dataclasses import replace

import numpy as np
import pulp
import pytest

from firesite import (
    InfeasibleError,
    InputError,
    ModelSettings,
    Plan,
    SolverError,
    solve,
    tables_from_arrays,
)
from pipeline.model.audit import audit
from stages.commands.cli import main
from tests.model.service_oracle import (
    OBJECTIVES,
    allowed_layouts,
    enumerated,
    matrix,
    moves_charged,
    tiny_town,
)


def assert_optimal(tables, model, best, backend):
    solver = {"gap": 0, "backend": backend}
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            solve(**tables, model=model, solver=solver)
        return
    plan = solve(**tables, model=model, solver=solver)
    assert plan.objective == pytest.approx(best, rel=1e-6, abs=1e-12), model
    assert plan.status == "optimal", model


@pytest.mark.parametrize("limited", [False, True], ids=["free", "limited"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_objective_equals_enumeration(objective, limited):
    for seed in range(20):
        tables, model = tiny_town(seed, objective, limited)
        assert_optimal(tables, model, enumerated(tables, model), "cbc" if seed % 6 else "highs")


@pytest.mark.parametrize("limited", [False, True], ids=["free", "limited"])
@pytest.mark.parametrize("objective", ["coverage", "backup", "worst_time", "fewest_stations"])
def test_the_proof_does_not_lean_on_the_search(objective, limited, monkeypatch):
    """Annealing solves a tiny town at once, which would hide a false bound or reduction."""
    monkeypatch.setattr("pipeline.model.covering._sweep", lambda *_: None)
    for seed in range(50, 64):
        tables, model = tiny_town(seed, objective, limited, cells=30, sites=9)
        assert_optimal(tables, model, enumerated(tables, model), "cbc")


@pytest.mark.parametrize("seed", range(40))
def test_the_papers_cost_with_moves_and_limits_equals_enumeration(seed):
    """With no spread and room to spare, a layout's cost is plain to see."""
    tables, model = tiny_town(seed, "cost", limited=True)
    calls, minutes = tables["demand"]["mean"].to_numpy(), matrix(tables)
    model |= {
        "calls_per_truck": 10**6,
        "travel_cost": 500 / calls.mean(),
        "overtime_cost": 0,
        "move_cost": 400,
    }
    price = np.array(tables["sites"].get("station_cost", [500] * 8)) + 25

    def cost(layout):
        nearest = minutes[calls > 0][:, layout].min(axis=1, initial=np.inf)
        running = model["travel_cost"] * calls[calls > 0] @ nearest
        return running + price[layout].sum() + moves_charged(tables, model, layout)

    assert_optimal(
        tables, model, min(map(cost, allowed_layouts(tables, model)), default=np.inf), "cbc"
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_spopt_finds_the_same_optima():
    from spopt import locate  # slow to import, and no other test needs it

    random = np.random.default_rng(0)
    minutes, calls = random.uniform(1, 9, (40, 14)), random.integers(1, 9, 40)
    tables, total = tables_from_arrays(calls, minutes), calls.sum()

    def ours(objective, **model):
        model |= {"objective": objective, "response_standard_min": 5}
        return solve(**tables, model=model, solver={"gap": 0}).objective

    def theirs(kind, *arguments):
        solved = kind.from_cost_matrix(minutes, *arguments).solve(pulp.PULP_CBC_CMD(msg=False))
        return solved.problem.objective.value()

    assert ours("mean_time", count=3) * total == pytest.approx(theirs(locate.PMedian, calls, 3))
    assert total - ours("coverage", count=2) == pytest.approx(theirs(locate.MCLP, calls, 5, 2))
    assert ours("worst_time", count=3) == pytest.approx(theirs(locate.PCenter, 3))
    assert ours("fewest_stations", target_share=1) == theirs(locate.LSCP, 5)


def street(calls=(1, 1, 1, 1, 10)):
    """Return five cells two minutes apart, each with a site. The first and third are stations."""
    at = 2.0 * np.arange(5)
    tables = tables_from_arrays(calls, 1 + abs(at[:, None] - at), [True, False, True, False, False])
    tables["demand"]["district"] = ["Harbour", "Harbour", "Centre", "Hill", "Hill"]
    return tables


RELOCATE = {"objective": "mean_time", "question": "relocate", "count": 1}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"max_time_min": 0.5}, r"cell 0 \(Harbour\) and 4 more; its nearest is 1.00 minutes"),
        ({"max_time_min": 2}, r"The best found needs 3.00, for cell \d \(\w+\)"),
        (
            {"max_time_min": 3, "max_district_loss_min": 0},
            r"leaves district \w+ [12].00 minutes worse",
        ),
        ({"question": "add", "budget": 499}, "cost at least 500.*budget is 499"),
        (
            {"objective": "fewest_stations", "question": "add", "response_standard_min": 0.5},
            r"no site is that near cell 4 \(Hill\)",
        ),
    ],
)
def test_a_limit_that_cannot_be_met_names_the_place(model, words):
    with pytest.raises(InfeasibleError, match=words):
        solve(**street(), model=RELOCATE | model)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"objective": "ontime"}, "Did you mean 'on_time'"),
        ({"objective": "coverage"}, "would open every site"),
        (RELOCATE | {"objective": "fewest_stations"}, "ask design, or add"),
        ({"max_time_min": 5, "min_trucks": 0}, "needs min_trucks"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        solve(**street(), model=model)


@pytest.mark.parametrize("objective", ["coverage", "backup", "worst_time"])
def test_no_move_is_made_for_nothing(objective):
    model = RELOCATE | {"objective": objective, "count": 2, "response_standard_min": 5}
    plan = solve(**street(calls=(1, 0, 1, 0, 0)), model=model)
    assert plan.stations["existing"].all()


def test_spare_stations_shorten_the_trips():
    model = {"objective": "coverage", "question": "add", "count": 1, "response_standard_min": 9}
    assert solve(**street(), model=model).stations["site_id"].tolist() == [0, 2, 4]


def test_a_column_late_stands_for_the_scatter_and_the_plan_is_stored(tmp_path):
    tables = street()
    tables["travel"]["late"] = np.where(tables["travel"]["site_id"] == 1, 0.25, 0.5)
    for name in ("sites", "demand", "travel"):
        tables[name].to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "p.yaml").write_text(json.dumps({"model": {"objective": "on_time", "count": 1}}))
    assert (
        main(["solve", str(tmp_path), "--out", str(tmp_path), "--params", str(tmp_path / "p.yaml")])
        == 0
    )
    plan = Plan.read(tmp_path)
    assert (plan.minimises, plan.cost, plan.stations["site_id"].item()) == (
        "on_time",
        {"late_calls": 3.5},
        1,
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"max_time_min": 4}, "beyond max_time_min"),
        ({"max_district_loss_min": 0.1}, "a district loses"),
        ({"budget": 100}, "more than the budget"),
        ({"objective": "worst_time"}, "costs 5.0+, not"),
    ],
)
def test_the_audit_catches_a_plan_for_another_question(changes, words):
    tables = street()
    plan, frames = (
        solve(**tables, model=RELOCATE),
        [tables[k] for k in ("sites", "demand", "travel")],
    )
    with pytest.raises(SolverError, match=words):
        audit(plan, *frames, ModelSettings(**RELOCATE | changes))
    with pytest.raises(SolverError, match="not given to its nearest"):
        audit(replace(plan, assignment=plan.assignment[1:]), *frames, ModelSettings(**RELOCATE))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_with_no_time_there_is_still_a_plan_and_a_true_bound(objective):
    random = np.random.default_rng(0)
    homes, lots = random.uniform(0, 10, (300, 2)), random.uniform(0, 10, (60, 2))
    tables = tables_from_arrays(random.random(300), np.linalg.norm(homes[:, None] - lots, axis=2))
    count = None if objective == "fewest_stations" else 6
    model = {"objective": objective, "count": count, "response_standard_min": 2.5}
    hurried, best = (solve(**tables, model=model, solver={"time_limit_s": s}) for s in (1e-6, 3))
    assert hurried.lower_bound <= best.objective
    assert best.lower_bound <= hurried.objective
