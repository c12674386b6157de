"""Schedules against enumeration, on tiny seeded towns."""

import json
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from firesite import (
    InfeasibleError,
    InputError,
    ModelSettings,
    Plan,
    SolverError,
    SolverSettings,
    solve,
    tables_from_arrays,
)
from pipeline.model.audit import audit_phases
from pipeline.model.formulation import status_and_bound
from pipeline.model.phases import formulate_phases, greedy_schedule, schedule_value
from pipeline.model.progress import Progress
from pipeline.model.tables import check_tables
from stages.commands.cli import main
from tests.model.service_oracle import matrix

SITES, CELLS, TODAY = 7, 12, 2
STARTS, UNTIL = (2030, 2032, 2033), 2035


def town(seed, objective):
    """Return tables, a model and yearly calls, with uneven growth, prices and site statuses."""
    random = np.random.default_rng(seed)
    minutes = random.uniform(1, 9, (CELLS, SITES)).round(1)
    if objective in ("on_time", "coverage") and seed % 2:
        minutes[(minutes > 6) & (minutes > minutes.min(axis=1, keepdims=True))] = np.nan
    calls = random.gamma(1, 3, CELLS)
    tables = tables_from_arrays(calls, minutes, np.arange(SITES) < TODAY)
    years = np.arange(STARTS[0], UNTIL + 1)
    grown = calls * random.choice([0.8, 1, 1.5], CELLS) ** (years[:, None] - STARTS[0])
    tables["yearly_demand"] = pd.DataFrame(
        {"cell_id": np.tile(range(CELLS), len(years)), "year": years.repeat(CELLS), "mad": 0.0}
        | dict.fromkeys(["min", "max", "mean"], grown.ravel())
    )
    if random.random() < 0.5:
        tables["sites"]["station_cost"] = random.choice([200, 500, 800], SITES)
    if random.random() < 0.3:
        tables["sites"]["status"] = ["required", *[""] * (SITES - 3), "required", "forbidden"]
    model = {
        "objective": objective,
        "question": ("add", "relocate", "design")[seed % 3],
        "count": (None, None, 2, 3)[random.integers(4)],
        "phases": [{"year": y, "budget": float(random.choice([0, 300, 500, 700]))} for y in STARTS],
        "until": UNTIL,
        "response_standard_min": 3,
        "move_cost": float(random.choice([0, 0.4])),
        "calls_per_truck": 10**4,
    }
    return tables, model, grown


def enumerated(tables, model, grown):
    """Return the best value of all schedules, in which each site changes once or never."""
    minutes, today = matrix(tables), np.arange(SITES) < TODAY
    price = np.array(tables["sites"].get("station_cost", [500] * SITES))
    status = np.array(tables["sites"].get("status", [""] * SITES))
    budgets = np.cumsum([phase["budget"] for phase in model["phases"]])
    years = np.split(grown, np.subtract(STARTS[1:], STARTS[0]))

    @cache
    def value(phase, sites):
        layout, calls = np.array(sites), years[phase]
        built, closed = (layout & ~today).sum(), (today & ~layout).sum()
        allowed = {"add": not closed, "relocate": built == closed, "design": True}[
            model["question"]
        ]
        station_count = layout.sum() if model["question"] == "design" else built
        allowed &= model["count"] is None or station_count <= model["count"]
        allowed &= price @ (layout & ~today) <= budgets[phase]
        allowed &= layout[(status == "required") & (today | (phase == 2))].all()
        if not allowed or layout[status == "forbidden"].any():
            return np.inf
        time = minutes[:, layout].min(axis=1, initial=np.inf)
        moves = model["move_cost"] * built * (phase == 2 and model["question"] == "relocate")
        return (
            moves
            + {
                "on_time": lambda: (
                    calls
                    @ lognorm.cdf(
                        time, model.get("scatter", 0.35), scale=model["response_standard_min"]
                    )
                ),
                "coverage": lambda: calls @ (time > 3),
                "mean_time": lambda: calls @ time / calls.sum(axis=1),
                "cost": lambda: (
                    calls @ (5 * time + 50 * (time - 3).clip(0)) + (price + 25) @ layout
                ),
            }[model["objective"]]().sum()
        )

    changes = np.array(list(product(range(4), repeat=SITES)))
    layouts = (map(tuple, (today ^ (changes <= phase)).tolist()) for phase in range(3))
    return min(sum(map(value, range(3), schedule)) for schedule in zip(*layouts, strict=True))


@pytest.mark.parametrize("milp_alone", [False, True])
@pytest.mark.parametrize("objective", ["cost", "on_time", "coverage", "mean_time"])
def test_schedules_equal_enumeration(objective, milp_alone, monkeypatch):
    def give_up(*_):
        raise SolverError

    if milp_alone:  # a good first schedule would hide a fault in the joint program
        monkeypatch.setattr("pipeline.model.phases._schedule_around", give_up)
    for seed in range(12):
        tables, model, grown = town(seed + 100 * milp_alone, objective)
        solver = {"gap": 0, "backend": "cbc" if seed % 6 else "highs"}
        if (best := enumerated(tables, model, grown)) == np.inf:
            with pytest.raises(InfeasibleError):
                solve(**tables, model=model, solver=solver)
        else:
            plan = solve(**tables, model=model, solver=solver)
            assert (plan.status, plan.objective) == ("optimal", pytest.approx(best, rel=1e-6)), seed


@pytest.mark.parametrize("seed", [18, 86])
def test_an_optimum_near_zero_is_scaled_and_proven(seed, monkeypatch):
    def watched(objective, solver, progress):
        assert progress.cost > 0.1  # in the solver's unit, and so far above its tolerances
        return status_and_bound(objective, solver, progress)

    monkeypatch.setattr("pipeline.model.phases.status_and_bound", watched)
    tables, model, grown = town(seed, "on_time")
    model |= {"scatter": 0.05, "response_standard_min": 8, "move_cost": 0}
    plan, best = solve(**tables, model=model, solver={"gap": 0}), enumerated(tables, model, grown)
    assert best < 1e-4
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(best, rel=1e-6, abs=0))


def three_villages():
    """Return a town whose middle site is the best single one, but is in no best pair."""
    minutes = np.array([[9, 1, 9, 9], [9, 1, 1, 9], [9, 9, 1, 1], [9, 9, 9, 1]])
    tables = tables_from_arrays(np.array([4, 5, 5, 3.0]), minutes, np.arange(4) < 1)
    tables = {name: tables[name] for name in ("sites", "demand", "travel")}
    phases = [{"year": 2030, "budget": 500}, {"year": 2031, "budget": 500}]
    return tables, ModelSettings(objective="coverage", question="add", phases=phases, until=2035)


def test_the_greedy_order_is_wrong_and_the_plan_is_stored(tmp_path):
    tables, model = three_villages()
    phases = formulate_phases(
        check_tables(**tables), tables["travel"], None, model, SolverSettings()
    )
    assert schedule_value(greedy_schedule(phases, Progress(60, 0))) == 7 + 5 * 3
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "p.yaml").write_text(json.dumps({"model": model.model_dump()}))
    assert (
        main(["solve", str(tmp_path), "--out", str(tmp_path), "--params", str(tmp_path / "p.yaml")])
        == 0
    )
    stored = json.loads((tmp_path / "plan.json").read_text())
    assert (stored["objective"], stored["lower_bound"]) == (8, pytest.approx(8, rel=1e-3))
    assert [(s["site_id"], s["opens"]) for s in stored["stations"]] == [
        (0, None),
        (1, 2030),
        (3, 2031),
    ]
    assert Plan.read(tmp_path).to_dict() == stored


def test_money_is_saved_up_and_not_spent_for_nothing():
    tables, model = three_villages()
    phases = [{"year": 2030 + n, "budget": budget} for n, budget in enumerate([300, 700, 5000])]
    plan = solve(**tables, model=model.model_dump() | {"phases": phases})
    assert [(step.opens, step.spent) for step in plan.phases] == [([], 0), ([1, 3], 1000), ([], 0)]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"station_cost": 600}, "in 2030 it spends more"),
        ({"question": "relocate"}, "does not answer 'relocate'"),
        ({"count": 1}, "in 2031 it has more"),
        ({"objective": 7.0}, "its years sum to"),
    ],
)
def test_the_audit(monkeypatch, fault, words):
    tables, model = three_villages()
    monkeypatch.setattr(
        "pipeline.model.phases.audit_phases", lambda *arguments: seen.extend(arguments)
    )
    seen = []
    solve(**tables, model=model)
    plan, *between, _ = seen
    if "objective" in fault:
        plan, fault = replace(plan, **fault), {}
    with pytest.raises(SolverError, match=words):
        audit_phases(plan, *between, model.model_copy(update=fault))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"until": 2030}, "rising year"),
        ({"objective": "backup"}, "one of the objectives"),
        ({"budget": 5}, "of their own"),
    ],
)
def test_refusals(change, words):
    tables, model = three_villages()
    with pytest.raises(InputError, match=words):
        solve(**tables, model=model.model_dump() | change)
