"""The flow kernel against an LP, and the solvers under time limits and interrupts."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import pytest
from scipy.optimize import linprog

from firesite import ModelSettings, solve
from pipeline.model.lagrangian.layouts import price_layout
from pipeline.model.objectives import CostObjective
from pipeline.model.rules import question_rules
from pipeline.model.tables import check_tables
from tests.model.oracles import random_instance

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and scripts")


@pytest.mark.parametrize("seed", range(30))
def test_the_flow_kernel_solves_the_transportation_lp(seed, monkeypatch):
    if seed >= 24:  # with no rounds allowed, the fallback has to answer
        monkeypatch.setattr("pipeline.model.lagrangian.min_cost_flow._ROUNDS_EACH", 0)
    frames, random = (
        random_instance(seed, cells=40, sites=8, missing=0.2),
        np.random.default_rng(seed),
    )
    tables = check_tables(frames["sites"], frames["demand"], frames["travel"])
    model = ModelSettings(
        calls_per_truck=3, shortage_cost=400, allocation=["whole", "fractional"][seed % 2]
    )
    rules = question_rules(tables, model)
    problem = CostObjective.robust(tables, model).problem(rules)
    fewest = random.integers(0, 4, 8) + 2 * (seed % 3 == 0)
    most = fewest + random.integers(0, 4, 8) * (seed % 3 > 0)
    tier, pair = np.nonzero(problem.tier_cell[:, None] == problem.pair_cell)
    tiers = len(problem.tier_size)
    result = linprog(
        np.r_[
            problem.pair_cost[pair],
            np.where(problem.mandatory, 0, problem.tier_price),
            np.full(8, 25),
        ],
        A_ub=np.c_[np.eye(8)[:, problem.pair_site[pair]], np.zeros((8, tiers)), -3 * np.eye(8)],
        b_ub=np.zeros(8),
        A_eq=np.c_[np.eye(tiers)[:, tier], np.diag(~problem.mandatory), np.zeros((tiers, 8))],
        b_eq=problem.tier_size,
        bounds=[(0, None)] * (len(pair) + tiers) + list(zip(fewest, most, strict=True)),
    )
    expected = result.fun + problem.constant + 8 * 500 if result.success else np.inf
    assert price_layout(problem, np.ones(8, bool), fewest, most).cost == pytest.approx(
        expected, rel=1e-8
    )


def test_a_time_limit_still_gives_an_audited_plan_and_a_true_bound():
    tables, model = (
        random_instance(3, cells=60, sites=25),
        {"station_cost": 60, "calls_per_truck": 3},
    )
    hurried = solve(**tables, model=model, solver={"time_limit_s": 1e-6})
    assert hurried.status == "time_limit"
    assert (
        hurried.lower_bound
        < solve(**tables, model=model, solver={"gap": 0.01}).objective
        < hurried.objective
    )


@posix_only
def test_a_solver_that_overruns_is_stopped_and_not_believed(tmp_path, monkeypatch):
    stubborn = tmp_path / "cbc"
    stubborn.write_text(
        f"#!/bin/sh\n[ $1 = -quit ] && exit\necho $$ > {tmp_path}/pid\nexec sleep 600\n"
    )
    stubborn.chmod(0o755)
    tables, model = (
        random_instance(3, cells=30, sites=10),
        {"station_cost": 60, "calls_per_truck": 3},
    )
    optimum = solve(**tables, model=model, solver={"gap": 0}).objective
    monkeypatch.setattr("pulp.PULP_CBC_CMD.pulp_cbc_path", str(stubborn))
    plan = solve(**tables, model=model, solver={"gap": 0, "time_limit_s": 4})
    assert plan.status == "time_limit"
    assert plan.lower_bound <= optimum
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def is_solving(process):
    with suppress(psutil.Error):
        return "model.mps" in process.cmdline()


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_solver_behind(tmp_path, stop):
    for name, table in random_instance(0, cells=200, sites=80).items():
        table.to_parquet(tmp_path / f"{name}.parquet")
    (tmp_path / "p.yaml").write_text("solver: {plain: true, gap: 0}")
    command = [sys.executable, "-m", "stages", "solve", ".", "--out", "out", "--params", "p.yaml"]
    # A shell's background job ignores SIGINT, and would pass that on.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts
    ) as run:
        while not (solvers := [c for c in psutil.Process(run.pid).children() if is_solving(c)]):
            assert run.poll() is None
            time.sleep(0.1)
        run.send_signal(stop)
        assert "Traceback" not in run.communicate()[1]
    assert run.returncode == 130
    assert not solvers[0].is_running()
