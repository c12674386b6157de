"""on_time against spopt's layouts, on years that neither has seen."""

import json
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pulp
from scipy.spatial import KDTree

from benchmarks.measure import print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.advice.questions import Questions
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer
from pipeline.model.objectives import ServiceObjective
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.planning import questions_of
from tests.studies import change_params, run_stages

_STANDARD_MIN, _MOVES, _YEARS = 4, 4, 3
_NAMES = ("Today", "The paper's", "spopt p-median", "spopt MCLP", "on_time", "Hindsight")


def rolling(folder: Path) -> None:
    """The expected share within 4 minutes after four moves, on each of the last three years."""
    rows = []
    for city in ("pittsburgh", "montreal"):
        with chdir(new_study(folder, f"rolling {city}", EXAMPLES / f"{city}.yaml")):
            change_params({"model": {"response_standard_min": _STANDARD_MIN, "count": _MOVES}})
            run_stages(last="travel_stats")
            years = pd.DataFrame(dict(_years())).T
        years.loc["mean"] = years.mean()
        for year, shares in years.iterrows():
            gained = (shares["on_time"] - shares["Today"]) / (shares["Hindsight"] - shares["Today"])
            rows.append([city, year, *(f"{share:.2%}" for share in shares), f"{gained:.0%}"])
    print_table(f"City | Year to | {' | '.join(_NAMES)} | Of that gain", rows)


def _years() -> Iterator[tuple[str, dict[str, float]]]:
    last = pd.Period(json.loads(Paths.study_summary.read_text())["held_out_months"][-1])
    for back in reversed(range(_YEARS)):
        change_params({"study": {"last_month": str(last - 12 * back)}})
        for stage in ("ingest", "demand", "behaviour"):
            run_stages(first=stage, last=stage)
        study = StudyFiles.open()
        yield str(last - 12 * back), _shares(study, questions_of(study, load_department(study)))


def _shares(study: StudyFolder, questions: Questions) -> dict[str, float]:
    """Every layout is judged at the cells' centres, with the assumed scatter of 0.35."""
    from spopt.locate import MCLP, PMedian

    data, incidents = questions.data, read_layer(Paths.study, "incidents")
    cell = KDTree(coordinates(data.cells)).query(coordinates(incidents))[1]
    before, after = (
        np.bincount(cell[incidents["held_out"] == held_out], minlength=len(data.cells)) * 1.0
        for held_out in (False, True)
    )
    paper, solver = study.params.model, study.params.solver
    on_time, later = (
        paper.model_copy(update={"objective": "on_time"}),
        replace(questions, timed={0: after}),
    )
    judge = later.service(on_time)
    minutes, weights, today = (
        minutes_matrix(judge)[before > 0],
        before[before > 0],
        judge.tables.existing,
    )

    def layout(asked: Questions, model: Any) -> np.ndarray:
        return judge.tables.site_ids.isin(asked.plan(model, solver).stations["site_id"])

    layouts = (
        today,
        layout(questions, paper),
        relocated(PMedian.from_cost_matrix(minutes, weights, int(today.sum())), today),
        relocated(MCLP.from_cost_matrix(minutes, weights, _STANDARD_MIN, int(today.sum())), today),
        layout(questions, on_time),
        layout(later, on_time),
    )
    return {
        name: 1 - judge.value(sites) / after.sum()
        for name, sites in zip(_NAMES, layouts, strict=True)
    }


def minutes_matrix(service: ServiceObjective) -> np.ndarray:
    tables = service.tables
    minutes = np.full((len(tables.cell_ids), len(tables.site_ids)), 999.0)
    minutes[tables.pair_cell, tables.pair_site] = tables.travel.mean
    return minutes


def relocated(rival: Any, today: np.ndarray, moves: int = _MOVES) -> np.ndarray:
    """spopt has no relocation, so one row is added. HiGHS solves it, since CBC does not finish."""
    rival.problem += pulp.lpSum(np.array(rival.fac_vars)[~today]) <= moves
    rival.problem.solve(pulp.HiGHS(msg=False))
    assert rival.problem.sol_status == pulp.LpSolutionOptimal
    return np.array([site.value() > 0.5 for site in rival.fac_vars])
