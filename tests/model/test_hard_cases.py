"""Questions on which a solver hangs, gives up or claims too much."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.instances import city_tables
from firesite import InfeasibleError, ModelSettings, solve, tables_from_arrays
from pipeline.model.lagrangian.layouts import price_layout
from pipeline.model.lagrangian.min_cost_flow import assign
from pipeline.model.milp import Program, solve_program
from pipeline.model.objectives import CostObjective
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import question_rules
from pipeline.model.tables import check_tables
from tests.model.textbook import textbook_optimum
from tests.model.towns import awkward_town

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a shell script")


def test_the_endless_flow_ends(shared, tmp_path):
    folder = shared / "faults/endless_flow"
    command = ["solve", folder, "--params", folder / "params.yaml", "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "stages", *command], check=True, timeout=120)
    assert json.loads((tmp_path / "plan.json").read_text())["gap"] < 0.1


@pytest.mark.parametrize("seed", [3891, 5241])
def test_a_residue_does_not_use_up_the_flows_rounds(seed, monkeypatch):
    """With these seeds, a shortest path can run through a flow of 1e-16 calls."""
    monkeypatch.setattr("pipeline.model.lagrangian.min_cost_flow._assign_by_lp", None)
    random, cells, sites = np.random.default_rng(seed), 30, 12
    problem = Problem(
        first_pair=np.arange(cells + 1) * sites,
        pair_cost=np.sort(random.uniform(0, 9, (cells, sites)), axis=1).ravel(),
        pair_site=random.permuted(np.tile(np.arange(sites), (cells, 1)), axis=1).ravel(),
        pair_row=np.arange(cells * sites),
        tier_cell=np.arange(cells),
        tier_size=random.integers(1, 30, cells) / 10,
        tier_price=np.full(cells, np.inf),
        constant=0.0,
        station_cost=np.zeros(sites),
        truck_cost=1.0,
        calls_per_truck=1.0,
    )
    trucks = random.integers(0, 5, sites)
    flow = assign(problem, np.ones(sites, bool), trucks, trucks)
    assert flow.calls.sum() == pytest.approx(min(problem.tier_size.sum(), trucks.sum()))


def test_a_layout_that_strands_a_call_never_beats_one_that_does_not():
    frames, model = tables_from_arrays([150, 0.1], [[2, 9], [np.nan, 5]]), ModelSettings(count=1)
    assert solve(**frames, model=model).objective == pytest.approx(29_902.5)
    tables = check_tables(frames["sites"], frames["demand"], frames["travel"])
    rules = question_rules(tables, model)
    problem = CostObjective.robust(tables, model).problem(rules)
    stranding, dear = (
        price_layout(problem, np.arange(2) == site, np.full(2, 6)) for site in (0, 1)
    )
    assert dear.beats(stranding)


def hidden_cover(count):
    """Return a question in which 8 of 60 sites reach all 160 cells; swaps seldom find them."""
    random = np.random.default_rng(0)
    reach = random.random((160, 60)) < 0.12
    reach[:, -8:] = np.arange(160)[:, None] % 8 == np.arange(8)
    minutes = np.where(reach, np.where(np.arange(60) >= 52, 9, 1), np.nan)
    return tables_from_arrays(random.uniform(0.1, 1, 160), minutes) | {"model": {"count": count}}


def test_a_rare_cover_is_found_or_ruled_out_before_any_bound(monkeypatch):
    monkeypatch.setattr(
        "pipeline.model.lagrangian.solver._root_bound",
        lambda best: best.progress.update("", bound=best.progress.cost),
    )
    assert solve(**hidden_cover(8)).stations["site_id"].tolist() == list(range(52, 60))
    with pytest.raises(InfeasibleError, match="No allowed choice of 7"):
        solve(**hidden_cover(7))


def test_pittsburgh_within_8_minutes_of_9_stations(shared):
    tables = city_tables(shared / "bench/pittsburgh")
    tables["travel"] = tables["travel"][tables["travel"]["mean"] <= 8]
    plan = solve(**tables, model={"count": 9}, solver={"gap": 0.2, "time_limit_s": 60})
    assert (len(plan.stations), plan.status) == (9, "optimal")


@posix_only
@pytest.mark.parametrize(
    "log_line",
    ["Cbc0044I Reduced cost fixing - restarting search", "Cbc0011I Exiting as integer gap"],
)
def test_cbcs_plain_optimal_is_no_bound_once_it_has_stopped_on_the_gap(
    log_line, tmp_path, monkeypatch
):
    cbc = tmp_path / "cbc"
    cbc.write_text(
        f"#!/bin/sh\n[ $1 = -quit ] && exit\necho '{log_line}\nResult - Optimal solution found'\n"
        "echo 'Optimal - objective value 102.00000000\n 1 x1 1 102' > answer\n"
    )
    cbc.chmod(0o755)
    monkeypatch.setattr("pulp.PULP_CBC_CMD.pulp_cbc_path", str(cbc))
    program = Program()
    program.add_rows(
        1, [(0, program.add_variables(2, [100, 102], upper=1, integer=True), 1)], ">=", 1
    )
    assert 96 < solve_program(program, "cbc", Progress(60, 0), gap=0.05).bound <= 100


@pytest.mark.parametrize("content", [None, b"\xcf\xfa\xed\xfe", b"#!/bin/sh\nexit 127\n"])
def test_highs_steps_in_where_cbc_cannot_run(content, tmp_path, monkeypatch, caplog):
    if content:
        (tmp_path / "cbc").write_bytes(content)
        (tmp_path / "cbc").chmod(0o755)
    monkeypatch.setattr("pulp.PULP_CBC_CMD.pulp_cbc_path", str(tmp_path / "cbc"))
    plan = solve(**tables_from_arrays([1, 1], [[1, 2], [2, 1]]), solver={"plain": True})
    assert (plan.objective, plan.status) == (540, "optimal")
    assert caplog.text.count("so HiGHS is used") == 1


@pytest.mark.parametrize("price", [100, 1e10])
def test_a_cost_of_nothing_but_rounding_is_optimal(price):
    free = dict.fromkeys(["station_cost", "truck_cost", "travel_cost", "overtime_cost"], 0)
    for seed in range(10):
        demand = np.random.default_rng(seed).gamma(1, 1, (20, 5))
        tables = tables_from_arrays(demand, np.ones((20, 2)))
        plan = solve(**tables, model=free | {"shortage_cost": price})
        assert (plan.status, plan.objective, plan.gap) == ("optimal", 0, 0)


def with_constant(kind, tables, model):
    """Return the same question with every plan dearer by one large amount."""
    if kind == "minutes":
        times = tables["travel"][["min", "max", "mean"]] + 1e5
        standard = model["response_standard_min"] + 1e5
        tables = tables | {"travel": tables["travel"].assign(**times)}
        return tables, model | {"response_standard_min": standard}
    return tables, model | {kind: 5e6}


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        ("station_cost", {}),
        ("truck_cost", {}),
        ("minutes", {}),
        ("station_cost", {"plain": True, "neighbors": 99}),
    ],
)
def test_a_constant_does_not_loosen_the_search(kind, solver):
    for seed in (1, 5, 8, 15):
        tables, model = awkward_town(seed, 24, 12)
        tables["sites"] = tables["sites"][["site_id", "existing"]]
        model |= {"min_trucks": 1, "max_trucks": 1, "calls_per_truck": 14, "shortage_cost": 0}
        best = textbook_optimum(tables, model).cost
        dear_tables, dear_model = with_constant(kind, tables, model)
        plan = solve(**dear_tables, model=dear_model, solver=solver)
        if kind == "minutes":
            constant = 5 * 1e5 * tables["demand"]["mean"].sum()
        else:
            constant = 4 * (5e6 - model[kind])
        assert plan.objective - constant == pytest.approx(best, rel=3e-4)
        assert plan.lower_bound - constant == pytest.approx(best, rel=3e-4)


@pytest.mark.parametrize(("seed", "cells", "sites"), [(57, 25, 12), (91, 40, 20), (86, 60, 25)])
def test_small_awkward_towns_are_proven_by_one_milp(seed, cells, sites, monkeypatch):
    programs = []

    def recording_solve(program, *others):
        programs.append(program)
        return solve_program(program, *others)

    monkeypatch.setattr("pipeline.model.lagrangian.core.solve_program", recording_solve)
    tables, model = awkward_town(seed, cells, sites)
    assert solve(**tables, model=model, solver={"neighbors": 3}).status == "optimal"
    assert len(programs) == 1


@pytest.mark.parametrize("seed", [5002, 5080, 5173])
def test_free_variables_do_not_mislead_cbc(seed):
    """Given the cutting planes' free variables as they are, it proves false bounds on these."""
    random = np.random.default_rng(seed)
    tables, model = awkward_town(seed, random.integers(3, 14), random.integers(6, 9))
    plan = solve(**tables, model=model, solver={"method": "cutting_plane"})
    assert plan.objective == pytest.approx(textbook_optimum(tables, model).cost, rel=1e-4)
