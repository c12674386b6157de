"""Carry out the runs of an experiment, on local cores or a Dask cluster."""

import hashlib
import logging
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pipeline.errors import InfeasibleError, InputError, SolverError
from pipeline.evaluation.costs import cost_indicators, scenario_costs
from pipeline.evaluation.layouts import CandidateLayout
from pipeline.files import read_json, write_json
from pipeline.gis.geometry import coordinates
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.model.warm_up import warm_up
from pipeline.parallel import leave_with_parent, on_cluster
from pipeline.study.model_data import ModelData
from pipeline.travel.statistics import PAIR

log = logging.getLogger(__name__)

_CENTRE_SHARE = 0.2  # of the cells or sites: those nearest to the centre of demand
# The key and the result of each run, as it finishes.
_KeyedResults = Iterator[tuple[str, dict[str, Any]]]
_worker_data: list[ModelData] = []


@dataclass(frozen=True)
class Part:
    """A smaller test instance: a seeded random sample of the study's cells and sites.

    Attributes:
        cells: The number of cells to draw.
        sites: The number of sites to draw.
        seed: The random seed.
        central: Whether to draw only from near the centre of demand.
    """

    cells: int
    sites: int
    seed: int
    central: bool = False


@dataclass(frozen=True)
class Run:
    """One solve of the model. Its result is stored under a digest of its repr.

    Attributes:
        model: The model's settings.
        solver: The solver's settings.
        part: The sample to solve, or None for the whole study.
        nearest: If set, only this many nearest sites are kept for each cell.
        labels: Columns that identify the run in the experiment's table. They do not affect its
            result.
    """

    model: ModelSettings
    solver: SolverSettings
    part: Part | None = None
    nearest: int | None = None
    labels: dict[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Workers:
    """Solves runs in parallel, and stores each result so that an interrupted sweep resumes.

    Attributes:
        data: The study's tables, from `without_geometry`.
        store: The folder of stored results, which must be used for this data alone.
        count: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask cluster to use in place of local processes.
    """

    data: ModelData
    store: Path
    count: int | None = None
    scheduler: str | None = None

    def results(self, title: str, runs: list[Run]) -> list[dict[str, Any]]:
        """Solve the runs that the store lacks, and return the results of all.

        Args:
            title: The name to show in the log and on the progress bar.
            runs: The runs.

        Returns:
            For each run in order, its labels merged with its result from `execute`.
        """
        keys = [hashlib.sha256(repr(run).encode()).hexdigest()[:20] for run in runs]
        waiting = {
            key: run for key, run in zip(keys, runs, strict=True) if not self._path(key).exists()
        }
        log.info(
            f"{title}: {len(waiting)} runs to do, {len(set(keys)) - len(waiting)} already done"
        )
        if waiting:
            finished = self._on_cluster(waiting) if self.scheduler else self._locally(waiting)
            with closing(finished):  # type: ignore[type-var]
                for key, result in tqdm(finished, title, len(waiting), mininterval=2, delay=3):
                    write_json(result, self._path(key))
        return [
            run.labels | read_json(self._path(key)) for key, run in zip(keys, runs, strict=True)
        ]

    def _path(self, key: str) -> Path:
        return self.store / f"{key}.json"

    def _locally(self, runs: dict[str, Run]) -> _KeyedResults:
        count = min(self.count or os.cpu_count() or 1, len(runs), 60)
        pool = ProcessPoolExecutor(
            count, multiprocessing.get_context("spawn"), _start_worker, (self.data,)
        )
        try:
            futures = {pool.submit(_execute_in_worker, run): key for key, run in runs.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _on_cluster(self, runs: dict[str, Run]) -> _KeyedResults:
        keys, address = list(runs), str(self.scheduler)
        for number, result in on_cluster(execute, self.data, list(runs.values()), address):
            yield keys[number], result


def without_geometry(data: ModelData) -> ModelData:
    """Return a copy of `data` to send to workers, with columns x and y in place of geometry."""

    def without_geometry(layer: pd.DataFrame) -> pd.DataFrame:
        x, y = coordinates(layer).T
        return pd.DataFrame(layer.drop(columns="geometry")).assign(x=x, y=y)

    return replace(data, sites=without_geometry(data.sites), cells=without_geometry(data.cells))


def execute(data: ModelData, run: Run) -> dict[str, Any]:
    """Solve one run, and evaluate its plan.

    Args:
        data: The study's tables. They must come from `without_geometry` if the run has a `part`.
        run: The settings and the instance to solve.

    Returns:
        A row of the experiment's table: the instance's size, the solver's status, bound and
        seconds, and the plan's costs, service measures and site ids. A run that finds no plan gives
        only the size, a status and a note.
    """
    warm_up()  # so that the first run is not timed with it
    if run.part:
        data = _sample_instance(data, run.part)
    if run.nearest:
        among_nearest = data.travel.groupby("cell_id")["mean"].rank(method="first") <= run.nearest
        data = replace(data, travel=data.travel[among_nearest], periods=data.periods[among_nearest])
    size = {"cells": len(data.cells), "sites": len(data.sites)}
    try:
        plan = solve(**data.tables(run.solver.method), model=run.model, solver=run.solver)
    except (InfeasibleError, InputError, SolverError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "no_plan"
        return size | {"status": status, "note": str(error)}
    return size | {
        "status": plan.status,
        "objective": plan.objective,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "seconds": round(plan.seconds, 3),
        "stations": len(plan.stations),
        "trucks": int(plan.stations["trucks"].sum()),
        "pure_cost": plan.cost["stations"] + plan.cost["trucks"],
        **plan.details,
        **cost_indicators(scenario_costs(plan, data, run.model)),
        **_service_measures(plan, data, run.model.response_standard_min),
        "site_ids": plan.stations["site_id"].tolist(),
    }


def _sample_instance(data: ModelData, part: Part) -> ModelData:
    random = np.random.default_rng([part.seed, part.cells, part.sites])
    centre = np.average(data.cells[["x", "y"]], axis=0, weights=data.cells["mean"])

    def choose(rows: pd.DataFrame, count: int) -> pd.DataFrame:
        if part.central:
            order = np.argsort(np.hypot(*(rows[["x", "y"]].to_numpy() - centre).T), kind="stable")
            rows = rows.iloc[order[: max(int(_CENTRE_SHARE * len(rows)), count)]]
        return rows.iloc[random.permutation(len(rows))[:count]].sort_index()

    sites = choose(data.sites[data.sites["status"] != "forbidden"], part.sites)
    usable = data.travel["site_id"].isin(sites["site_id"])
    reached = data.cells["cell_id"].isin(data.travel.loc[usable, "cell_id"])
    cells = choose(data.cells[reached], part.cells)
    usable &= data.travel["cell_id"].isin(cells["cell_id"])
    monthly = data.monthly[data.monthly["cell_id"].isin(cells["cell_id"])]
    return ModelData(sites, cells, data.travel[usable], data.periods[usable], monthly, data.scatter)


def _service_measures(plan: Plan, data: ModelData, standard_min: float) -> dict[str, float]:
    """Return the share of demand reached within the standard, and the mean minutes of travel.

    Times run from the nearest staffed station to the cells' centres. Cells are weighted by their
    held-out demand, and periods equally.
    """
    rows = data.periods[data.periods["site_id"].isin(CandidateLayout.of_plan(plan).staffed)]
    minutes = rows.groupby("cell_id")[rows.columns.drop(PAIR)].min()
    weight = data.test_demand.sum(axis=1)
    if not (reached := weight[minutes.index]).sum():
        return {}
    return {
        "within_standard": float((minutes <= standard_min).mean(axis=1) @ reached / weight.sum()),
        "mean_min": float(minutes.mean(axis=1) @ reached / reached.sum()),
    }


def _start_worker(data: ModelData) -> None:
    _worker_data.append(data)
    logging.getLogger("pipeline").setLevel(logging.ERROR)
    leave_with_parent()


def _execute_in_worker(run: Run) -> dict[str, Any]:
    return execute(_worker_data[0], run)
