"""Everything that the report is made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import ChanceCurve, Choices, Outlook, Staffing
from pipeline.arrays import Floats, Ints
from pipeline.demand.monthly import DemandSummary
from pipeline.evaluation.layouts import CandidateLayout, StationChange, pair_changes
from pipeline.evaluation.study_data import StudyData
from pipeline.forecast.records import Forecast
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings
from pipeline.network.graph import NetworkSummary
from pipeline.replay.metrics import StudyMetrics
from pipeline.report.basemap import Basemap
from pipeline.report.settings import ReportSettings
from pipeline.scenarios.output import StoredResult
from pipeline.study.summary import StudySummary
from pipeline.today.tables import TodayTables
from pipeline.travel.nearest import nearest_to_cells
from pipeline.travel.periods import period_shares
from pipeline.travel.summaries import CalibrationSummary, TravelSummary


@dataclass(frozen=True)
class Summaries:
    """What the earlier stages said of their own work."""

    study: StudySummary
    network: NetworkSummary
    demand: DemandSummary
    calibration: CalibrationSummary
    travel: TravelSummary


class Assumption(NamedTuple):
    """A setting that shapes the answer, as the report lists it."""

    key: str
    value: str
    meaning: str


@dataclass(frozen=True)
class Findings:
    """The plan, its evaluation and the study behind them."""

    title: str
    simulated: bool
    study_data: StudyData
    basemap: Basemap
    excluded: pd.DataFrame
    model: ModelSettings
    plan: Plan
    metrics: StudyMetrics
    tables: dict[str, pd.DataFrame]
    plan_result: StoredResult | None
    scenarios: list[StoredResult]
    choices: Choices | None
    recommended: StoredResult | None
    staffing: Staffing | None
    summaries: Summaries
    assumptions: list[Assumption]
    settings: ReportSettings
    curve: ChanceCurve | None
    today_tables: TodayTables | None
    districts: gpd.GeoDataFrame
    street_names: pd.DataFrame
    forecast: Forecast | None
    outlook: Outlook | None

    @property
    def interval(self) -> str:
        """What demand is counted by: month, week or day."""
        return self.summaries.study.interval

    @property
    def sites(self) -> pd.DataFrame:
        """All sites, with their ids as the index."""
        return self.study_data.data.sites_by_id

    @property
    def today(self) -> Ints:
        """The ids of today's stations."""
        return self.study_data.data.today

    @property
    def planned(self) -> Ints:
        """The ids of the plan's stations."""
        return np.asarray(self.plan.stations["site_id"], dtype=int)

    @property
    def layouts(self) -> list[str]:
        """`plan`, after `today` if the city has stations."""
        return list(self.metrics.layouts)

    def staffed(self, layout: str) -> Ints:
        """The ids of the stations that answer calls, in `today` or the `plan`."""
        if layout == "plan":
            return CandidateLayout.of_plan(self.plan).staffed
        if (workload := self.tables.get("workload")) is None:
            return self.today
        empty = workload.loc[(workload["layout"] == layout) & (workload["trucks"] == 0), "site_id"]
        return np.setdiff1d(self.today, empty)

    @cached_property
    def changes(self) -> list[StationChange]:
        """The moves, openings and closures, in the order in which the report numbers them."""
        return pair_changes(self.sites, self.today, self.planned)

    @property
    def has_default_limit(self) -> bool:
        """Whether the study left both settings for the first unit's limit alone."""
        default_min, replay = ModelSettings().response_standard_min, self.metrics.replay
        return replay is not None and replay.standard.first_s == 60 * default_min + sum(
            replay.standard.allowances_s
        )

    @property
    def advised(self) -> Ints:
        """The ids of the recommended layout's stations; the plan's if no choices were weighed."""
        if self.choices is None:
            return self.staffed("plan")
        return np.array(self.choices.named(self.choices.recommended).site_ids, dtype=int)

    @property
    def advised_result(self) -> StoredResult | None:
        """The replay's figures for that layout, or None if it was not replayed."""
        return self.recommended or self.plan_result

    @cached_property
    def advised_changes(self) -> list[StationChange]:
        """From today to that layout."""
        return pair_changes(self.sites, self.today, self.advised)

    @cached_property
    def period_shares(self) -> Floats:
        """The share of the training incidents that falls in each period."""
        return period_shares(
            list(self.study_data.travel.periods.values()), self.study_data.incidents
        )

    def cell_minutes(self, site_ids: Ints) -> Floats:
        """Return the minutes from the nearest of these sites over the whole week, shape (cells,).

        A cell that none of them reaches gets a time far beyond any scale.
        """
        data, periods = self.study_data.data, self.study_data.travel.periods
        rows, cell_ids = data.periods[data.periods["site_id"].isin(site_ids)], data.cells["cell_id"]
        minutes = [nearest_to_cells(rows, name, cell_ids, site_ids).first for name in periods]
        return np.asarray(self.period_shares @ np.minimum(minutes, 999))
