"""Build each experiment's table from the results of its runs."""

from collections.abc import Callable
from typing import Any

import pandas as pd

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
