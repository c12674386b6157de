"""Who gains and who loses, by district or by station area."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.evaluation.study_data import cell_areas
from pipeline.report.chances import Chances
from pipeline.report.findings import Findings

_NOTICEABLE, _MOST_EACH_WAY = 0.005, 7


@dataclass(frozen=True)
class Winners:
    """`table` has the losers first, and a `number` for the rows that the map marks."""

    word: str  # district or station area
    of_advice: bool  # or of the plan, where the advice is to change nothing
    table: gpd.GeoDataFrame


def winners(findings: Findings, chances: Chances) -> Winners | None:
    """None if nothing changes from today."""
    of_advice = bool(findings.advised_changes)
    if not len(findings.today) or not (of_advice or findings.changes):
        return None
    layout = findings.advised if of_advice else findings.staffed("plan")
    before, after = chances.nearest(findings.today), chances.nearest(layout)
    areas, word = cell_areas(findings.study_data.data)
    with np.errstate(invalid="ignore"):
        minutes = chances.cell_minutes(after) - chances.cell_minutes(before)

    def mean(values: Floats) -> pd.Series:
        weight = pd.Series(chances.calls * np.isfinite(values))
        total = weight * np.where(np.isfinite(values), values, 0)
        return total.groupby(areas).sum() / weight.groupby(areas).sum()

    year = findings.choices.calls_a_year if findings.choices else np.nan
    table = pd.DataFrame(
        {
            "calls_a_year": pd.Series(chances.calls).groupby(areas).sum() * year,
            "today": mean(chances.by_cell(before)),
            "then": mean(chances.by_cell(after)),
            "minutes": mean(minutes),
        }
    ).dropna(subset="today")
    table["change"] = table["then"] - table["today"]
    table = table.sort_values("change", kind="stable")
    rank, change = np.arange(len(table)), table["change"]
    marked = (change <= -_NOTICEABLE) & (rank < _MOST_EACH_WAY)
    marked |= (change >= _NOTICEABLE) & (rank[::-1] < _MOST_EACH_WAY)
    table["number"] = marked.cumsum() * marked
    shapes = _shapes(findings, areas).reindex(table.index)
    return Winners(word, of_advice, gpd.GeoDataFrame(table, geometry=shapes))


def _shapes(findings: Findings, areas: pd.Series) -> gpd.GeoSeries:
    """A district's own outline, where it has one, and else that of its cells."""
    cells = findings.study_data.data.cells
    squares = gpd.GeoSeries(shapely.set_precision(cells.geometry.to_numpy(), 0.01), crs=cells.crs)
    merged = squares.to_frame("geometry").dissolve(areas.to_numpy(), method="coverage").geometry
    own = findings.districts.dissolve("name").geometry
    return pd.concat([own, merged.drop(own.index, errors="ignore")])
