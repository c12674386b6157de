"""Draw each experiment's figure from its table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from pipeline.layer_catalog import CATEGORICAL, CHANGE_COLOURS


def draw(experiment: str, table: pd.DataFrame) -> Figure:
    """Draw an experiment's figure.

    Args:
        experiment: The experiment's name, or "site_frequency".
        table: Its table, from `tabulate` or `site_frequency`.
    """
    figure = Figure(figsize=(12, 4), layout="constrained")
    _FIGURES[experiment](figure, table)
    return figure


def _with_colours(groups: Any) -> list[tuple[Any, pd.DataFrame, str]]:
    """Return the key, the rows and a distinct colour for each group of a `groupby`."""
    return [(name, rows, colour) for (name, rows), colour in zip(groups, CATEGORICAL, strict=False)]


def _methods(figure: Figure, table: pd.DataFrame) -> None:
    times, values = figure.subplots(1, 2)
    table = table.assign(size=table["cells"].astype(str) + " × " + table["sites"].astype(str))
    for method, rows, colour in _with_colours(table.groupby("method", sort=False)):
        seconds = rows.groupby("size", sort=False)["seconds"].median()
        times.plot(seconds.index, seconds, "o-", color=colour, label=method)
        optimal = rows[rows["status"] == "optimal"]
        if method != "heuristic":
            values.plot(
                optimal["size"],
                1e6 * optimal["relative_difference"],
                "+" if method == "ldr" else "x",
                color=colour,
                label=method,
            )
    times.set(title="Median time", xlabel="Cells × sites", ylabel="Seconds", yscale="log")
    times.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    times.yaxis.set_minor_formatter(NullFormatter())
    values.set(
        title="Finished runs against the three-point value",
        xlabel="Cells × sites",
        ylabel="Parts in a million",
    )
    times.legend()
    values.legend()


def _sweep(figure: Figure, table: pd.DataFrame) -> None:
    figure.set_figheight(5.5)
    names = table["parameter"].unique()
    grid = figure.subplots(2, len(names), sharex="col", squeeze=False)
    for (top, bottom), name in zip(grid.T, names, strict=True):
        for question, rows, colour in _with_colours(
            table[table["parameter"] == name].groupby("question", sort=False)
        ):
            for axes, column in ((top, "objective"), (bottom, "pure_cost")):
                axes.plot(rows["value"], rows[column], "o-", color=colour, label=question)
                axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
        for axes in (top, bottom):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        top.set_title(name)
        bottom.set_xlabel(name)
    grid[0, 0].set_ylabel("Total cost")
    grid[1, 0].set_ylabel("Stations and trucks")
    grid[0, 0].legend(title="Question")


def _neighbors(figure: Figure, table: pd.DataFrame) -> None:
    loss, times = figure.subplots(1, 2)
    for (cells, sites), rows, colour in _with_colours(table.groupby(["cells", "sites"])):
        loss.plot(
            rows["neighbors"],
            rows["loss_at_least"],
            "o-",
            color=colour,
            label=f"{cells:,} × {sites}",
        )
        loss.fill_between(
            rows["neighbors"], rows["loss_at_least"], rows["loss_at_most"], color=colour, alpha=0.2
        )
        loss.plot(rows["neighbors"], rows["plain_above_optimum_at_most"], "x", color=colour)
        times.plot(rows["neighbors"], rows["plain_seconds"], "o-", color=colour)
    loss.set(
        title="Cost above the all-pairs optimum",
        xlabel="Nc (lines: best possible; crosses: plain form)",
    )
    loss.set_yscale("symlog", linthresh=0.01)
    loss.set_ylim(bottom=-0.001)
    loss.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(title="Cells × sites", loc="outside right upper")
    times.set(title="Time of the plain form, up to its limit", xlabel="Nc", ylabel="Seconds")


def _dro_vs_sp(figure: Figure, table: pd.DataFrame) -> None:
    titles = {"aver": "Average", "qua": "Upper quartile", "wor": "Worst"}
    for axes, (name, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        for allocation, rows, colour in _with_colours(table.groupby("allocation")):
            axes.plot(rows["instance"], rows[f"gap_{name}"], "o", color=colour, label=allocation)
        axes.axhline(0, color="#555555", lw=0.8)
        axes.set(title=title, xlabel="Instance")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.axes[0].set_ylabel("(robust - stochastic) / robust")
    figure.axes[0].legend(title="Allocation")


def _relocation(figure: Figure, table: pd.DataFrame) -> None:
    titles = {
        "saving_aver": "Saving in the paper's Aver",
        "within_standard": "Reached within the standard",
        "mean_min": "Mean travel time, minutes",
    }
    for axes, (column, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for (question, label), colour in zip(
            {"relocate": "Moved", "add": "Added"}.items(), CATEGORICAL, strict=False
        ):
            rows = table[table["question"].isin(["baseline", question])]
            axes.plot(rows["count"], rows[column], "o-", color=colour, label=label)
        axes.set(title=title, xlabel="Stations")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[1].yaxis.set_major_formatter(PercentFormatter(1))
    figure.axes[0].legend()


def _site_frequency(figure: Figure, table: pd.DataFrame) -> None:
    opened = table[~table["existing"]]
    closed = (
        table[table["existing"] & (table["share"] < 1)].assign(share=1 - table["share"]).iloc[::-1]
    )
    for axes, rows, change, title in zip(
        figure.subplots(1, 2),
        (opened, closed),
        ("open", "close"),
        ("Opened", "Closed"),
        strict=True,
    ):
        rows = rows.dropna(subset="name").head(12)
        axes.barh(np.arange(len(rows)), rows["share"], color=CHANGE_COLOURS[change])
        axes.set_yticks(np.arange(len(rows)), rows["name"].str[:44], size=8)
        axes.set(title=title, xlim=(0, 1), xlabel=f"Share of {table['runs'].max()} settings")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.invert_yaxis()


_FIGURES: dict[str, Callable[[Figure, pd.DataFrame], None]] = {
    "methods": _methods,
    "costs": _sweep,
    "standard": _sweep,
    "neighbors": _neighbors,
    "dro_vs_sp": _dro_vs_sp,
    "relocation": _relocation,
    "site_frequency": _site_frequency,
}
