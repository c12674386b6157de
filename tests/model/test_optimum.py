"""Plans and bounds for the paper's cost, against enumeration and published optima."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.instances import orlib
from firesite import InfeasibleError, solve, tables_from_arrays
from tests.model.oracles import enumerate_optimum, random_instance

QUESTIONS = [("baseline", None), ("relocate", 1), ("add", 1), ("design", None), ("design", 2)]


@st.composite
def questions(draw):
    question, count = draw(st.sampled_from(QUESTIONS))
    tables = random_instance(
        draw(st.integers(0, 10**6)), sites=4, missing=draw(st.sampled_from([0, 0.3]))
    )
    if draw(st.booleans()):
        tables["sites"]["station_cost"] = draw(st.permutations([0.0, 10.0, 40.0, 90.0]))
        tables["sites"]["max_trucks"] = draw(st.permutations([1, 2, 2, 3]))
        tables["sites"]["status"] = draw(
            st.permutations(["", "", "", draw(st.sampled_from(["required", "forbidden"]))])
        )
    return tables, {
        "question": question,
        "count": count,
        "allocation": draw(st.sampled_from(["fractional", "whole"])),
        "station_cost": draw(st.sampled_from([0, 30, 500])),
        "calls_per_truck": draw(st.sampled_from([2, 3, 30])),
        "min_trucks": draw(st.integers(0, 1)),
        "max_trucks": 2,
        "horizon_months": draw(st.sampled_from([1, 3])),
        "shortage_cost": draw(st.sampled_from([100, 600])),
    }


@settings(max_examples=80)
@given(
    questions(),
    st.sampled_from(["heuristic", "heuristic", "stochastic"]),
    st.sampled_from(["cbc", "highs"]),
    st.sampled_from([0, 0, 0.2]),
)
def test_plan_and_bound_enclose_the_enumerated_optimum(question, method, backend, gap):
    tables, model = question
    solver = {"method": method, "backend": backend, "gap": gap, "neighbors": 1}
    optimum = enumerate_optimum(tables, model, stochastic=method == "stochastic")
    if optimum == np.inf:
        with pytest.raises(InfeasibleError):
            solve(**tables, model=model, solver=solver)
        return
    plan = solve(**tables, model=model, solver=solver)
    assert plan.status == "optimal"
    assert plan.lower_bound <= optimum * (1 + 1e-6)
    assert optimum * (1 - 1e-6) <= plan.objective <= optimum / (1 - gap) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_robust_methods_and_the_plain_form_agree(seed):
    tables = random_instance(seed, cells=9, sites=6, missing=0.1)
    question, count = QUESTIONS[seed % 5]
    model = {
        "question": question,
        "count": count,
        "allocation": ["fractional", "whole"][seed // 5],
        "station_cost": 60,
        "calls_per_truck": 3,
        "shortage_cost": 400,
    }
    exact = {"gap": 0, "backend": ["cbc", "cbc", "highs"][seed % 3]}
    value = solve(**tables, model=model, solver=exact).objective
    for other in ({"method": "ldr"}, {"method": "cutting_plane"}, {"plain": True}):
        plan = solve(**tables, model=model, solver=exact | other)
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(value, rel=1e-6)
        if "method" in other:
            assert plan.details["method_value"] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_branching_agrees_with_one_milp_over_all_pairs(seed, monkeypatch):
    monkeypatch.setattr("pipeline.model.lagrangian.solver.SMALL_CORE", 0)
    tables = random_instance(seed, cells=30, sites=14, missing=0.2)
    question, count = [("design", None), ("relocate", 2), ("design", 4)][seed % 3]
    model = {"question": question, "count": count, "station_cost": 90, "calls_per_truck": 4}
    plain = {"plain": True, "backend": "highs", "gap": 0}
    optimum = solve(**tables, model=model, solver=plain).objective
    plan = solve(**tables, model=model)
    assert plan.status == "optimal"
    assert plan.lower_bound <= optimum * (1 + 1e-7) <= plan.objective * (1 + 1e-6)


def test_a_case_worked_by_hand():
    # Demand 0, 1 or 5 with mean 2 and MAD 2: P(max) = 2 / (2 * 3). Minutes 4 or 8: 1 late.
    tables = tables_from_arrays([[0, 1, 5]], [[[4, 8]]])
    plan = solve(**tables)
    assert plan.cost == pytest.approx(
        {"stations": 500, "trucks": 25, "travel": 60, "overtime": 100, "shortage": 100}
    )
    assert plan.assignment["calls"].tolist() == [2]


def test_the_plain_form_does_not_pass_off_its_bound_as_the_whole_problems():
    tables = tables_from_arrays([1, 1], [[1, 2], [2, 1]])
    plan = solve(**tables, solver={"plain": True, "neighbors": 1})
    assert (plan.objective, plan.status) == (1060, "time_limit")
    assert plan.lower_bound <= solve(**tables).objective == 540


def test_a_tiny_demand_still_needs_a_station_in_reach():
    plan = solve(**tables_from_arrays([5, 1e-8], [[1, np.nan], [np.nan, 1]]))
    assert len(plan.stations) == 2


def test_no_demand_needs_no_station():
    plan = solve(**tables_from_arrays([0, 0], [[1, 2], [2, 1]]))
    assert (plan.objective, plan.gap, plan.status) == (0, 0, "optimal")


@pytest.mark.parametrize("name", ["cap41", "cap64", "cap123", "pmed1", "pmed2", "pmed6"])
def test_published_optima(shared, name):
    known = pd.read_csv(shared / "bench/orlib-optima.csv", index_col="instance").loc[name]
    tables, model = orlib(shared / "bench" / known["file"])
    plan = solve(**tables, model=model, solver={"gap": 0})
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(known["published_optimum"], abs=0.01)
