"""The service objectives against published optima and spopt, and at a city's size."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pulp

from benchmarks.instances import city_tables, cover_instance, cover_points, median_distances
from benchmarks.measure import print_table
from benchmarks.solver import BENCH, Row
from firesite import solve, tables_from_arrays
from pipeline.model.warm_up import warm_up

_SPOPT_CAP_S = 10


def _capped_seconds(build: Callable[[], Any]) -> float:
    """spopt's time to build a model and solve it with PuLP's CBC on its defaults."""

    def work() -> None:
        os.setpgrp()  # so that CBC is stopped too
        build().solve(pulp.PULP_CBC_CMD(msg=False), results=False)

    start, rival = time.monotonic(), multiprocessing.get_context("fork").Process(target=work)
    rival.start()
    rival.join(_SPOPT_CAP_S)
    if rival.is_alive():
        os.killpg(rival.pid, signal.SIGKILL)
    elif rival.exitcode:
        raise RuntimeError("spopt failed")
    return min(time.monotonic() - start, _SPOPT_CAP_S)


def covers(_: Path) -> None:
    """The p-center and SJC optima at a gap of 0, with the tables built on both sides."""
    from spopt.locate import MCLP, PCenter

    results = []
    warm_up()

    def measure(
        name: str, ask: Callable[[], Any], optimum: float, rival: Callable[[], Any]
    ) -> None:
        start = time.monotonic()
        tables, model = ask()
        plan = solve(**tables, model=model, solver={"gap": 0})
        hit, ours = plan.status == "optimal" and plan.objective == optimum, time.monotonic() - start
        results.append({"set": name, "hit": hit, "ours": ours, "spopt": _capped_seconds(rival)})

    def centres(distances: np.ndarray, count: int) -> Any:
        tables = tables_from_arrays(np.ones(len(distances)), distances)
        return tables, {"objective": "worst_time", "count": count}

    for name, radius in pd.read_csv(BENCH / "cover/pcenter-optima.csv").to_numpy():
        case = median_distances(BENCH / f"orlib-pmed/{name}.txt")
        measure(
            "p-center", partial(centres, *case), radius, partial(PCenter.from_cost_matrix, *case)
        )
    for name, radius, count, covered, _proven in _cases(proven=True):
        weights, metres = cover_points(name)
        ask = partial(cover_instance, weights, metres, radius, count)
        rival = partial(MCLP.from_cost_matrix, metres, weights, radius, count)
        measure("SJC", ask, weights.sum() - covered, rival)

    table = pd.DataFrame(results)
    rows = (
        [
            name,
            f"{group['hit'].sum()} of {len(group)}",
            f"{group['ours'].sum():.1f}",
            f"{group['ours'].max():.1f}",
            f"{group['spopt'].sum():.0f}",
            (group["spopt"] >= _SPOPT_CAP_S).sum(),
            f"{group['spopt'].sum() / group['ours'].sum():.0f}",
        ]
        for name, group in [*table.groupby("set", sort=False), ("Both", table)]
    )
    header = "Set | Proven at the optimum | Seconds | Slowest | spopt, s | Capped | Times faster"
    print_table(header, rows)


def _cases(proven: bool) -> list[Any]:
    cases = pd.read_csv(BENCH / "cover/cases.csv")
    return list(cases[cases["proven"] == proven].to_numpy())


def large_covers(_: Path) -> None:
    """NewYork and SanFrancisco, with a limit that leaves the whole solve under 60 s."""

    def rows() -> Iterator[Row]:
        for name, radius, count, published, _proven in _cases(proven=False):
            weights, metres = cover_points(name)
            tables, model = cover_instance(weights, metres, radius, count)
            plan = solve(**tables, model=model, solver={"time_limit_s": 58})
            covered, most = weights.sum() - plan.objective, weights.sum() - plan.lower_bound
            against = (f"{figure / published - 1:+.3%}" for figure in (covered, most))
            yield [name, count, f"{covered:,.0f}", *against, f"{plan.seconds:.0f}"]

    warm_up()
    print_table("Instance | Sites | Covered | Against published | Bound | Seconds", rows())


def objectives(_: Path) -> None:
    """Seconds to prove 0.01% on moving four stations; fewest_stations adds to today's."""
    questions = {
        name: {"objective": name, "question": "relocate", "count": 4}
        for name in ("on_time", "coverage", "backup", "mean_time", "worst_time")
    }
    questions["fewest_stations"] = {"objective": "fewest_stations", "question": "add"}

    def rows() -> Iterator[Row]:
        for city in ("pittsburgh", "montreal", "disc"):
            tables = city_tables(BENCH / city)
            for standard in (4, 6):
                asked = (
                    question | {"response_standard_min": standard}
                    for question in questions.values()
                )
                plans = [
                    solve(**tables, model=model, solver={"time_limit_s": 30}) for model in asked
                ]
                gaps = ["" if p.status == "optimal" else f", gap {p.gap:.2%}" for p in plans]
                times = (f"{plan.seconds:.1f}{gap}" for plan, gap in zip(plans, gaps, strict=True))
                yield [city, standard, *times]

    warm_up()
    print_table(f"City | T0 | {' | '.join(questions)}", rows())


def disc_design(_: Path) -> None:
    """The paper's free design on `disc`, given 30 s."""
    warm_up()

    def rows() -> Iterator[Row]:
        for allocation in ("fractional", "whole"):
            solver = {"time_limit_s": 30}
            plan = solve(
                **city_tables(BENCH / "disc"), model={"allocation": allocation}, solver=solver
            )
            yield [allocation, f"{plan.objective:,.0f}", f"{plan.gap:.2%}", f"{plan.seconds:.0f}"]

    print_table("Allocation | Cost | Proven gap | Seconds", rows())
