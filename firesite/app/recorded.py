"""A study's records, as the app's pages about the service keep them from one look to the next."""

from functools import cached_property
from typing import Any

import pandas as pd

from firesite.app.map_layers import Areas, legend_of
from pipeline.geometry import containing
from pipeline.messages import plural
from pipeline.replay.department import Department
from pipeline.replay.metrics import TodayTables
from pipeline.report.scales import on_time_scale
from pipeline.report.topics.words import share
from pipeline.scenarios.summary import HANDFUL_OF_CALLS
from pipeline.service.response_times import RecordedRuns
from pipeline.service.selection import Selection, call_labels
from pipeline.service.today import today_tables
from pipeline.service.workload import WorkloadSpan
from pipeline.study.files import StudyFiles
from pipeline.study.records import load_recorded_runs


class Recorded:
    """The recorded runs, with the tables and the choices that are made from them.

    Attributes:
        runs: The runs.
        span: The days over which the workload is measured.
    """

    def __init__(self, files: StudyFiles, department: Department, areas: Areas) -> None:
        """Read the runs of a study whose department is fitted, to be mapped by these areas."""
        self._settings, self._areas = files.params.service, areas
        self.runs: RecordedRuns = load_recorded_runs(files, department)
        self.span = WorkloadSpan.latest_year(files.summary)

    @cached_property
    def tables(self) -> TodayTables:
        """The same tables that the stage `today` writes."""
        return today_tables(self.runs, self.span, self._settings)

    @cached_property
    def choices(self) -> dict[str, list[str]]:
        """The kinds of call, stations, districts and units by which the calls can be chosen."""
        found = {
            key: list(label.value_counts().index) for key, label in call_labels(self.runs).items()
        }
        found["unit"] = [unit.name for unit in self.runs.fleet]
        in_order = {key: names if key == "kind" else sorted(names) for key, names in found.items()}
        return {key: names for key, names in in_order.items() if len(names) > 1}

    @cached_property
    def _area_of_calls(self) -> pd.Series:
        return pd.Series(containing(self._areas.shapes, self.runs.calls[["x", "y"]].to_numpy()))

    def colours(self, selection: Selection) -> dict[str, Any]:
        """Return each area's colour and its recorded share on time in words, with the legend."""
        areas = self._areas
        figures = selection.by(self._area_of_calls).reindex(range(len(areas.shapes)))
        scale, fills = on_time_scale(), list[Any]()
        for label, row in zip(areas.shapes.index, figures.itertuples(), strict=True):
            name = f"{label}: " if areas.are_named else ""
            if row.calls >= HANDFUL_OF_CALLS:
                colour = scale.colour_of(100 * row.on_time)
                words = f"{share(row.on_time)} on time, of {plural(int(row.calls), 'call')}"
                fills.append([colour, name + words])
            else:
                fills.append([None, f"{name}too few calls for a figure"])
        return {"fills": fills, "legend": legend_of(scale)}
