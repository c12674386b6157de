"""Define, run and tabulate the paper's experiments. Table and figure numbers are the paper's."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from pipeline.errors import InfeasibleError, InputError, SolverError
from pipeline.files import read_json, write_json
from pipeline.geometry import coordinates
from pipeline.messages import quiet_solver
from pipeline.model.evaluation.costs import cost_indicators, scenario_costs
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.model.warm_up import warm_up
from pipeline.network.travel_stats import PAIR
from pipeline.parallel import parallel_map

log = logging.getLogger(__name__)
_CENTRE_SHARE = 0.2  # of the cells or sites: those nearest to the centre of demand
# The key and the result of each run, as it finishes.
_FROM_SCRATCH = {"question": "design", "count": None}
# A whole-city design is seldom proven to 0.01% in seconds, and a sweep does not need it to be.
_DESIGN_GAP = 0.002
# The paper's mean, upper-quartile and worst cost, with and without the penalties.
INDICATORS = [
    f"{name}{suffix}" for suffix in ("", "_without_penalties") for name in ("aver", "qua", "wor")
]
_SOLVER_COLUMNS = [
    "status",
    "objective",
    "lower_bound",
    "gap",
    "seconds",
    "stations",
    "trucks",
    "pure_cost",
]
_EVALUATION_COLUMNS = [*INDICATORS, "within_standard", "mean_min"]
_SIZE_COLUMNS = ["cells", "sites"]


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

    def results(self, runs: dict[str, list[Run]]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
        """Solve the runs that the store lacks, in one queue so that no worker waits for another.

        Args:
            runs: The runs of each experiment, by its name.

        Yields:
            Each experiment's name as it is finished, and for each of its runs in order, the labels
            merged with the result from `execute`.
        """
        by_path = {self._path(run): run for own in runs.values() for run in own}
        jobs = [run for path, run in by_path.items() if not path.exists()]
        solve_run = partial(_execute_quietly, self.data)
        finished = parallel_map(solve_run, jobs, np.inf, self.scheduler, workers=self.count)
        with closing(finished):
            for name, own in runs.items():
                distinct = dict.fromkeys(map(self._path, own))
                waiting = [path for path in distinct if not path.exists()]
                done = len(distinct) - len(waiting)
                log.info(f"{name}: {len(waiting)} runs to do, {done} already done")
                for path in tqdm(waiting, name, mininterval=2, delay=3):
                    write_json(next(finished), path)
                yield name, [run.labels | read_json(self._path(run)) for run in own]

    def _path(self, run: Run) -> Path:
        return self.store / f"{hashlib.sha256(repr(run).encode()).hexdigest()[:20]}.json"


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
    rows = data.periods[data.periods["site_id"].isin(plan.staffed)]
    minutes = rows.groupby("cell_id")[rows.columns.drop(PAIR)].min()
    weight = data.test_demand.sum(axis=1)
    if not (reached := weight[minutes.index]).sum():
        return {}
    return {
        "within_standard": float((minutes <= standard_min).mean(axis=1) @ reached / weight.sum()),
        "mean_min": float(minutes.mean(axis=1) @ reached / reached.sum()),
    }


def _execute_quietly(data: ModelData, run: Run) -> dict[str, Any]:
    with quiet_solver():
        return execute(data, run)


@dataclass(frozen=True)
class ExperimentDesign:
    """The experimental design for one study. Each experiment is a method that yields its runs.

    Attributes:
        model: The study's own model settings, which the runs vary.
        solver: The study's own solver settings.
        quick: Whether to make fewer and smaller runs, with a shorter time limit.
        today: The number of today's stations.
        cells: The number of cells.
    """

    model: ModelSettings
    solver: SolverSettings
    quick: bool
    today: int
    cells: int

    def runs(self, experiment: str) -> list[Run]:
        """Return the runs of the named experiment, or none if it does not apply to this study."""
        return list(getattr(self, experiment)())

    def _run(
        self, labels: dict[str, Any], model: dict[str, Any], part: Part | None = None,
        nearest: int | None = None, **solver: Any,
    ) -> Run:  # fmt: skip
        """Return a run with the study's settings, overridden by `model` and `solver`."""
        run_model = self.model.model_copy(update=model)
        whole_city_design = run_model.question == "design" and part is None
        defaults = {
            "method": "heuristic",
            "plain": False,
            "time_limit_s": 8 if self.quick else 30,
            "gap": max(self.solver.gap, _DESIGN_GAP if whole_city_design else 0),
        }
        return Run(
            run_model, self.solver.model_copy(update=defaults | solver), part, nearest, labels
        )

    def _sweep(self, values: dict[str, list[float]]) -> Iterator[Run]:
        """Vary one setting at a time, on the study's question and on a design from scratch."""
        questions: list[dict[str, Any]] = [{}]
        if not self.quick and (self.model.question, self.model.count) != ("design", None):
            questions.append(_FROM_SCRATCH)
        for question in questions:
            for name, levels in values.items():
                study_value = getattr(self.model, name)
                for value in sorted(
                    {study_value, *([levels[0], levels[-1]] if self.quick else levels)}
                ):
                    labels = {
                        "question": question.get("question", self.model.question),
                        "own_question": not question,
                        "own_value": value == study_value,
                    }
                    yield self._run(
                        labels | {"parameter": name, "value": value}, question | {name: value}
                    )

    def methods(self) -> Iterator[Run]:
        """Compare the three robust methods on random instances of growing size (Table 4)."""
        sizes = [(5, 4), (10, 8), (20, 15), (30, 20), (50, 30)]
        for size in sizes[:3] if self.quick else sizes:
            for seed in range(3 if self.quick else 10):
                for method in ("heuristic", "ldr", "cutting_plane"):
                    labels = {"instance": seed, "method": method}
                    yield self._run(
                        labels, _FROM_SCRATCH, Part(*size, seed), method=method, gap=1e-6
                    )

    def costs(self) -> Iterator[Run]:
        """Vary the two penalties (Table 5), and two settings that are our own assumptions."""
        model = self.model
        return self._sweep(
            {
                "overtime_cost": [
                    model.overtime_cost * factor for factor in (0.2, 0.6, 1.6, 2.4, 4)
                ],
                "shortage_cost": [model.shortage_cost * factor for factor in (0.5, 1.5, 2, 3, 5)],
                "calls_per_truck": [
                    max(round(model.calls_per_truck * factor), 1) for factor in (0.5, 2 / 3, 2, 4)
                ],
                "horizon_months": [1.0, 3.0, 12.0, 60.0, 120.0],
            }
        )

    def standard(self) -> Iterator[Run]:
        """Vary the response standard and the most trucks at a station (Table 6)."""
        fleets = [max(limit, self.model.min_trucks) for limit in (1, 2, 3, 10)]
        return self._sweep(
            {"response_standard_min": [4.0, 5.0, 6.0, 8.0, 10.0], "max_trucks": [*fleets]}
        )

    def neighbors(self) -> Iterator[Run]:
        """Vary Nc, the number of nearest sites that may serve a cell (Table 7).

        CBC seldom finishes the paper's plain formulation, so each Nc is also solved the fast way.
        """
        parts: list[Part | None] = [Part(30, 20, 0), Part(100, 50, 0), Part(300, 100, 0), None]
        for part in parts[:2] if self.quick else parts:
            if part and part.cells >= self.cells:
                continue
            yield self._run({"form": "all_pairs"}, _FROM_SCRATCH, part)
            for count in (3, 10, 20) if self.quick else (3, 5, 10, 15, 20, 40):
                labels = {"neighbors": count}
                yield self._run(labels | {"form": "fast"}, _FROM_SCRATCH, part, count)
                yield self._run(
                    labels | {"form": "plain"}, _FROM_SCRATCH, part, plain=True, neighbors=count
                )

    def dro_vs_sp(self) -> Iterator[Run]:
        """Compare the distributionally robust model with the stochastic one (Table 8, Figure 5).

        Both are solved with the paper's whole calls and with fractional ones.
        """
        for allocation in ("fractional", "whole"):
            for seed in [*range(3 if self.quick else 10), None]:
                if seed is None and self.quick and allocation != self.model.allocation:
                    continue
                part = None if seed is None else Part(30, 20, seed, central=True)
                model = {"allocation": allocation} | (_FROM_SCRATCH if part else {})
                for name, method in (("dro", "heuristic"), ("sp", "stochastic")):
                    labels = {
                        "allocation": allocation,
                        "instance": "full" if seed is None else str(seed),
                        "model": name,
                    }
                    yield self._run(labels, model, part, method=method)

    def relocation(self) -> Iterator[Run]:
        """Move or add a growing number of stations, starting from today's (extends Table 9)."""
        if not self.today:
            return
        moves, additions = (
            ((1, 2, 4), (1, 2)) if self.quick else ((1, 2, 3, 4, 6, 8, 12), (1, 2, 4, 8))
        )
        questions = [
            ("baseline", 0),
            *(("relocate", count) for count in moves if count <= self.today),
        ]
        for question, count in questions + [("add", count) for count in additions]:
            labels = {"question": question, "count": count}
            yield self._run(labels, labels)


def tabulate(experiment: str, results: list[dict[str, Any]]) -> pd.DataFrame:
    """Build an experiment's table.

    Args:
        experiment: The experiment's name.
        results: The labelled results of its runs, from `Workers.results`.
    """
    runs = pd.DataFrame(results)
    absent = [
        column
        for column in (*_SOLVER_COLUMNS, *_EVALUATION_COLUMNS, "method_value", "note")
        if column not in runs
    ]
    runs = runs.reindex(columns=[*runs.columns, *absent])
    return _TABLES[experiment](runs.astype({"stations": "Int64", "trucks": "Int64"}))


def _methods(runs: pd.DataFrame) -> pd.DataFrame:
    # The two reformulations are reported by their own objective, not by the closed form's.
    value = runs["method_value"].fillna(runs["objective"])
    instance = [runs[key] for key in (*_SIZE_COLUMNS, "instance")]
    exact = value.where(runs["method"] == "heuristic").groupby(instance).transform("first")
    table = runs.assign(value=value, relative_difference=value / exact - 1)
    return table[
        [
            *_SIZE_COLUMNS,
            "instance",
            "method",
            "status",
            "value",
            "relative_difference",
            "seconds",
            "note",
        ]
    ]


def _sweep(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[["question", "parameter", "value", *_SOLVER_COLUMNS, *_EVALUATION_COLUMNS, "note"]]


def _neighbors(runs: pd.DataFrame) -> pd.DataFrame:
    def form(name: str, columns: list[str]) -> pd.DataFrame:
        keys = _SIZE_COLUMNS if name == "all_pairs" else [*_SIZE_COLUMNS, "neighbors"]
        return (
            runs[runs["form"] == name].set_index(keys)[columns].add_prefix(f"{name}_").reset_index()
        )

    table = (
        form("plain", ["status", "objective", "seconds"])
        .merge(form("fast", ["status", "objective", "lower_bound", "seconds"]))
        .merge(form("all_pairs", ["objective", "lower_bound", "seconds"]))
    )
    return table.astype({"neighbors": int}).assign(
        plain_above_optimum_at_most=table["plain_objective"] / table["all_pairs_lower_bound"] - 1,
        loss_at_least=(table["fast_lower_bound"] / table["all_pairs_objective"] - 1).clip(lower=0),
        loss_at_most=table["fast_objective"] / table["all_pairs_lower_bound"] - 1,
    )


def _dro_vs_sp(runs: pd.DataFrame) -> pd.DataFrame:
    keys = ["allocation", "instance", *_SIZE_COLUMNS]
    dro, sp = (
        runs[runs["model"] == name].set_index(keys)[["status", "seconds", "stations", *INDICATORS]]
        for name in ("dro", "sp")
    )
    gaps = ((dro[INDICATORS] - sp[INDICATORS]) / dro[INDICATORS]).add_prefix("gap_")
    return pd.concat([gaps, dro.add_prefix("dro_"), sp.add_prefix("sp_")], axis=1).reset_index()


def _relocation(runs: pd.DataFrame) -> pd.DataFrame:
    savings = (
        runs.loc[0, ["objective", *INDICATORS[:3]]].astype(float)
        - runs[["objective", *INDICATORS[:3]]]
    )
    table = pd.concat([runs, savings.add_prefix("saving_")], axis=1)
    return table[
        [
            "question",
            "count",
            *_SOLVER_COLUMNS,
            *_EVALUATION_COLUMNS,
            *savings.add_prefix("saving_"),
            "note",
        ]
    ]


def site_frequency(results: list[dict[str, Any]], sites: pd.DataFrame) -> pd.DataFrame:
    """Count how often each site is open as the settings vary, on the study's own question.

    Args:
        results: The labelled results of the sweeps `costs` and `standard`.
        sites: The study's sites.

    Returns:
        A table of today's stations and every site that is ever chosen. It has site_id, name,
        existing, runs (the distinct settings that gave a plan), chosen (those in which the site is
        open) and share (their ratio).
    """
    # Every sweep passes through the study's own settings, which count once.
    plans = {
        result["own_value"] or (result["parameter"], result["value"]): result["site_ids"]
        for result in results
        if result["own_question"] and "site_ids" in result
    }
    chosen = pd.Series([site for ids in plans.values() for site in ids], dtype=int).value_counts()
    table = sites[["site_id", "name", "existing"]].assign(runs=len(plans))
    table["chosen"] = table["site_id"].map(chosen).fillna(0).astype(int)
    table["share"] = table["chosen"] / max(len(plans), 1)
    listed = table[(table["chosen"] > 0) | table["existing"]]
    return listed.sort_values(["existing", "share", "site_id"], ascending=[True, False, True])


_TABLES: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "methods": _methods,
    "costs": _sweep,
    "standard": _sweep,
    "neighbors": _neighbors,
    "dro_vs_sp": _dro_vs_sp,
    "relocation": _relocation,
}
