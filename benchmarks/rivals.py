"""Other solvers on the same questions, each called as its own users would call it."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pandas as pd
import pulp

from benchmarks.instances import city_tables, median_distances, median_instance
from benchmarks.measure import print_table
from benchmarks.solver import BENCH, Row, bench_cases, title
from firesite import ModelSettings, solve
from pipeline.model.lagrangian.core import pairs_below, tier_program
from pipeline.model.milp import Program, as_pulp
from pipeline.model.objectives import CostObjective
from pipeline.model.paper_methods import nearest_pairs, plain_model
from pipeline.model.progress import Progress
from pipeline.model.rules import question_rules
from pipeline.model.tables import check_tables
from pipeline.model.warm_up import warm_up

_LIMIT_S = 90


@dataclass(frozen=True)
class Result:
    seconds: float
    gap: float  # infinite with no plan, and NaN if the rival's own pairs allow none

    def against(self, ours_s: float, asked: float) -> str:
        if np.isnan(self.gap):
            return "infeasible at Nc 15"
        if self.gap <= asked:
            return f"{self.seconds:.1f} s, {self.seconds / ours_s:.1f}x"
        left = f"gap {self.gap:.2%}" if self.gap < np.inf else "no plan"
        return f"{left} after {self.seconds:.0f} s, more than {self.seconds / ours_s:.0f}x"


def rivals(folder: Path) -> None:
    """Time to the same gap. A rival has only to prove it on its own pairs; we, on all."""

    def rows() -> Iterator[Row]:
        for case in bench_cases():
            tables, gap = city_tables(BENCH / case["tables"]), case["gap"]
            ours = solve(**tables, model=case["model"], solver={"gap": gap}).seconds
            plain, tiers = _programs(tables, case["model"])
            results = _stock_cbc(plain, gap, folder), _stock_highs(tiers, gap, folder)
            yield [title(case), f"{ours:.1f}", *(result.against(ours, gap) for result in results)]

    warm_up()
    print_table("Case | firesite, s | Plain form on CBC | HiGHS on the tier form", rows())


def _programs(frames: dict[str, pd.DataFrame], asked: dict[str, Any]) -> tuple[Program, Program]:
    """The paper's form on the nearest 15 sites; ours on those and the nearest 3 of today's."""
    tables, model = check_tables(**frames), ModelSettings(**asked)
    cost, rules = CostObjective.robust(tables, model), question_rules(tables, model)
    problem = cost.problem(rules)
    keep = nearest_pairs(problem, tables, 15)
    plain = plain_model(cost, problem.with_pairs(keep), rules, Progress(np.inf, 0)).program
    if model.question != "design":
        today = tables.existing[problem.pair_site]
        keep[today] |= nearest_pairs(problem.with_pairs(today), tables, 3)
    problem = problem.with_pairs(keep)
    reach = pairs_below(problem, problem.tier_price)
    return plain, tier_program(problem, rules, reach, problem.tier_price)[0]


def _stock_cbc(program: Program, gap: float, folder: Path) -> Result:
    """PuLP's own call, given only the gap and the limit, and left to finish if it overruns."""
    start, log = time.monotonic(), folder / "cbc.log"
    model = as_pulp(program, Progress(np.inf, 0))
    model.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=_LIMIT_S, gapRel=gap, logPath=str(log)))
    seconds, text = time.monotonic() - start, log.read_text()
    if "Result - Optimal" in text:
        return Result(seconds, gap)
    if model.status == pulp.LpStatusInfeasible and seconds < _LIMIT_S:
        return Result(seconds, np.nan)
    ends = re.search(r"Objective value:\s*(\S+)\s*Lower bound:\s*(\S+)", text)
    return Result(seconds, 1 - float(ends[2]) / float(ends[1]) if ends else np.inf)


def _stock_highs(program: Program, gap: float, folder: Path) -> Result:
    start, highs = time.monotonic(), highspy.Highs()
    as_pulp(program, Progress(np.inf, 0)).writeMPS(str(folder / "model.mps"))
    for name, value in (("output_flag", False), ("time_limit", _LIMIT_S), ("mip_rel_gap", gap)):
        highs.setOptionValue(name, value)
    highs.readModel(str(folder / "model.mps"))
    highs.run()
    infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return Result(time.monotonic() - start, np.nan if infeasible else highs.getInfo().mip_gap)


def spopt(_: Path) -> None:
    """The p-median special case, model building included on both sides."""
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
