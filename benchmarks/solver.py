"""The solver against its targets, its rivals and published optima."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.instances import SHARED, city_tables, median_distances, median_instance, orlib
from benchmarks.measure import FIRESITE, measured, print_table
from pipeline import FiresiteError, ModelSettings, SolverSettings, solve
from pipeline.model.lagrangian.core import pairs_below, tier_program
from pipeline.model.milp.backend import solve_program
from pipeline.model.paper.plain_form import nearest_pairs
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.cost import Cost
from pipeline.model.question.rules import question_rules
from pipeline.model.question.tables import check_tables
from pipeline.model.warm_up import warm_up

BENCH = SHARED / "bench"
Row = list[object]


def _cases() -> list[dict[str, Any]]:
    return list(json.loads((BENCH / "cases.json").read_text()))


def _title(case: dict[str, Any]) -> str:
    words = {
        "count": "",
        "question": "",
        "allocation": "",
        "calls_per_truck": "C ",
        "horizon_months": "horizon ",
    }
    return " ".join(
        [case["tables"], *(f"{words[key]}{value}" for key, value in case["model"].items())]
    )


def cases(folder: Path) -> None:
    """Whole runs of `firesite solve`, start-up included."""

    def run(case: dict[str, Any], gap: float, limit: float) -> Row:
        solver = {"gap": gap, "time_limit_s": limit}
        (folder / "p.yaml").write_text(json.dumps({"model": case["model"], "solver": solver}))
        command = [*FIRESITE, "solve", BENCH / case["tables"], "--out", ".", "--params", "p.yaml"]
        usage, plan = measured(command, folder), json.loads((folder / "plan.json").read_text())
        above = plan["objective"] / case["best_known"] - 1
        met = plan["gap"] <= gap and above <= case["above_best_known"] and usage.seconds <= limit
        met = met and usage.megabytes <= 1000 and plan["lower_bound"] <= case["best_known"] + 0.01
        figures = [
            f"{plan['gap']:.4%}",
            f"{above:+.3%}",
            f"{usage.seconds:.1f}",
            f"{usage.megabytes:.0f}",
        ]
        return [_title(case), f"{gap:.2%} in {limit} s", *figures, "yes" if met else "NO"]

    def rows() -> Iterator[Row]:
        yield from (run(case, case["gap"], case["seconds"]) for case in _cases())
        yield from (run(c, 0.0001, 60) for c in _cases() if c["model"]["question"] != "design")

    warm_up()
    print_table("Case | Target | Proven gap | Against best known | Seconds | MB | Met", rows())


def rivals(_: Path) -> None:
    """Time to the same gap. A rival has only to prove it on its own pairs; we, on all."""

    def rows() -> Iterator[Row]:
        for case in _cases():
            tables, gap = city_tables(BENCH / case["tables"]), case["gap"]
            ours = solve(**tables, model=case["model"], solver={"gap": gap}).seconds
            plain = _plain(tables, case, limit=max(25 * ours, 40))
            highs = _highs_alone(tables, case, limit=max(5 * ours, 40))
            yield [
                _title(case),
                f"{ours:.1f}",
                *(_against(ours, *rival) for rival in (plain, highs)),
            ]

    warm_up()
    print_table("Case | firesite, s | Plain form on CBC | HiGHS on the tier form", rows())


def _against(ours: float, seconds: float, gap: float | None, asked: float) -> str:
    if gap is None:
        return "infeasible at Nc 15"
    if gap <= asked:
        return f"{seconds:.1f} s, {seconds / ours:.1f}x"
    left = f"gap {gap:.2%}" if gap < 1 else "no plan"
    return f"{left} after {seconds:.0f} s, more than {seconds / ours:.0f}x"


def _plain(
    tables: dict[str, pd.DataFrame], case: dict[str, Any], limit: float
) -> tuple[float, float | None, float]:
    start, solver = (
        time.monotonic(),
        SolverSettings(plain=True, gap=case["gap"], time_limit_s=limit),
    )
    try:
        plan = solve(**tables, model=case["model"], solver=solver)
        gap: float | None = 1 - plan.details["reduced_bound"] / plan.objective
    except FiresiteError as error:
        gap = 1.0 if "time limit" in str(error) else None
    return time.monotonic() - start, gap, case["gap"]


def _highs_alone(
    frames: dict[str, pd.DataFrame], case: dict[str, Any], limit: float
) -> tuple[float, float | None, float]:
    """The nearest 15 sites, and the nearest 3 of today's stations so that it is feasible."""
    progress, model = Progress(limit, case["gap"]), ModelSettings(**case["model"])
    tables = check_tables(**frames)
    rules = question_rules(tables, model)
    problem = Cost.robust(tables, model).problem(rules)
    keep = nearest_pairs(problem, tables, 15)
    if model.question != "design":
        today = tables.existing[problem.pair_site]
        keep[today] |= nearest_pairs(problem.with_pairs(today), tables, 3)
    problem = problem.with_pairs(keep)
    program, *_ = tier_program(
        problem, rules, pairs_below(problem, problem.tier_price), problem.tier_price
    )
    outcome = solve_program(program, "highs", progress, case["gap"])
    if outcome.values is None:
        return progress.elapsed, None if outcome.finished else 1.0, case["gap"]
    cost = float(program.cost @ outcome.values + program.constant)
    return progress.elapsed, 1 - outcome.bound / cost, case["gap"]


def spopt(_: Path) -> None:
    """The p-median special case, model building included on both sides."""
    import pulp
    from spopt.locate import PMedian

    def instances() -> Iterator[tuple[str, np.ndarray, np.ndarray, int]]:
        for number in (1, 6, 10, 11, 15):
            distances, count = median_distances(BENCH / f"orlib-pmed/pmed{number}.txt")
            yield f"pmed{number}", np.ones(len(distances)), distances, count
        for city, count in (("pittsburgh", 28), ("montreal", 67)):
            tables = city_tables(BENCH / city)
            minutes = tables["travel"].pivot(index="cell_id", columns="site_id", values="mean")
            yield city, tables["demand"]["mean"].to_numpy(), minutes.to_numpy(), count

    def rows() -> Iterator[Row]:
        for name, weights, distances, count in instances():
            start = time.monotonic()
            tables, model = median_instance(weights, distances, count)
            plan = solve(**tables, model=model)
            middle = time.monotonic()
            rival = PMedian.from_cost_matrix(distances, weights, count)
            rival.problem.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=120, gapRel=0.0001))
            ours, theirs = middle - start, time.monotonic() - middle
            proven = rival.problem.sol_status == pulp.LpSolutionOptimal
            value = f"{rival.problem.objective.value():,.2f}" if proven else "not proven"
            ratio = f"{'' if proven else 'more than '}{theirs / ours:.0f}x"
            yield [
                name,
                "{} x {}".format(*distances.shape),
                f"{plan.objective:,.2f}",
                value,
                f"{ours:.1f}",
                f"{theirs:.1f}",
                ratio,
            ]

    warm_up()
    print_table("Instance | Size | firesite | spopt | firesite, s | spopt, s | Ratio", rows())


def published(_: Path) -> None:
    """OR-Library, solved to a gap of 0."""
    results = []
    for known in pd.read_csv(BENCH / "orlib-optima.csv").itertuples():
        tables, model = orlib(BENCH / known.file)
        plan = solve(**tables, model=model, solver={"gap": 0})
        hit = abs(plan.objective - known.published_optimum) <= 0.01 and plan.status == "optimal"
        results.append({"set": known.instance.rstrip("0123456789"), "hit": hit, "s": plan.seconds})
    rows = (
        [
            name,
            f"{runs['hit'].sum()} of {len(runs)}",
            f"{runs['s'].sum():.1f}",
            f"{runs['s'].max():.1f}",
        ]
        for name, runs in pd.DataFrame(results).groupby("set")
    )
    print_table("Set | Proven at the published optimum | Seconds in all | Slowest", rows)
