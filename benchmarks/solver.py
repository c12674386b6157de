"""The solver against its targets, its rivals and published optima."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.instances import SHARED, orlib
from benchmarks.measure import FIRESITE, measured, print_table
from firesite import solve
from pipeline.model.warm_up import warm_up
from tests.model.textbook import textbook_optimum
from tests.model.towns import awkward_town

BENCH = SHARED / "bench"
Row = list[object]


def bench_cases() -> list[dict[str, Any]]:
    return list(json.loads((BENCH / "cases.json").read_text()))


def title(case: dict[str, Any]) -> str:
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
        return [title(case), f"{gap:.2%} in {limit} s", *figures, "yes" if met else "NO"]

    def rows() -> Iterator[Row]:
        yield from (run(case, case["gap"], case["seconds"]) for case in bench_cases())
        yield from (run(c, 0.0001, 60) for c in bench_cases() if c["model"]["question"] != "design")

    warm_up()
    print_table("Case | Target | Proven gap | Against best known | Seconds | MB | Met", rows())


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


def awkward(_: Path) -> None:
    """Small seeded towns beside the textbook MILP on SciPy's HiGHS, with 6 s for each side."""
    sizes, results = [(25, 12), (40, 20), (60, 25)], []
    warm_up()
    logging.disable(logging.WARNING)
    for seed in range(1000, 1090):
        tables, model = awkward_town(seed, *sizes[seed % 3])
        if (best := textbook_optimum(tables, model, seconds=6, gap=1e-4)).bound == np.inf:
            continue
        plan = solve(**tables, model=model, solver={"time_limit_s": 6})
        results.append(
            {
                "ours": plan.status == "optimal",
                "theirs": best.bound >= best.cost * (1 - 1e-4),
                "false": plan.lower_bound > best.cost * (1 + 1e-6),
            }
        )
    logging.disable(logging.NOTSET)
    ours, theirs, false = (column for _, column in pd.DataFrame(results).items())
    counts = [len(ours), ours.sum(), theirs.sum(), (theirs & ~ours).sum(), false.sum()]
    print_table("Towns | We prove | The MILP proves | Only the MILP | False bounds", [counts])
