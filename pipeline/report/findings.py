"""Hold everything that the report is made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import RECOMMENDED, Advice, Answer, Outlook, broken_limits
from pipeline.arrays import Floats, Ints
from pipeline.demand.density import DemandSummary
from pipeline.demand.forecast import Forecast
from pipeline.geometry import coordinates
from pipeline.inputs.summary import StudySummary
from pipeline.model.evaluation.layouts import StationChange, pair_changes
from pipeline.model.evaluation.study_data import StudyData, area_shapes
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings
from pipeline.network.graph import NetworkSummary
from pipeline.network.nearest import nearest_to_cells
from pipeline.network.periods import period_shares
from pipeline.network.place_names import Streets, whereabouts
from pipeline.network.summaries import CalibrationSummary, TravelSummary
from pipeline.replay.metrics import StudyMetrics, TodayTables
from pipeline.report.basemap import Basemap
from pipeline.report.pooling import PooledDemand
from pipeline.report.settings import ReportSettings
from pipeline.report.topics.scenarios import districts_with_figures
from pipeline.scenarios.settings import CostSettings
from pipeline.scenarios.summary import (
    NOTICEABLE_CHANGE,
    Option,
    ScenarioSummary,
    losses_by_district,
)

_PLACED = {"open", "move", "close", "add_unit", "set_unit", "staff"}
_MOST_NUMBERED_AREAS = 7  # of those that lose, and again of those that gain


@dataclass(frozen=True)
class Summaries:
    """The summaries that the earlier stages wrote.

    Attributes:
        study: The stage ingest's account of the inputs, the area and the months.
        network: The lengths and faults of the road network.
        demand: The total demand, and how it was smoothed.
        calibration: Whether driving speeds were fitted, and to what.
        travel: The number of site-cell pairs, and how many lacked a period.
    """

    study: StudySummary
    network: NetworkSummary
    demand: DemandSummary
    calibration: CalibrationSummary
    travel: TravelSummary


class Assumption(NamedTuple):
    """A setting that affects the answer, as the report lists it.

    Attributes:
        key: Its dotted name in params.yaml.
        value: Its value, as one line of YAML.
        meaning: Its description.
    """

    key: str
    value: str
    meaning: str


@dataclass(frozen=True)
class Findings:
    """The plan, its evaluation and the study behind them.

    The plan answers the question as the user put it. The advised layout is the one that the stage
    `advice` recommends, which may be another.

    Attributes:
        title: The study's name.
        simulated: Whether the city is the simulated one.
        study_data: The sites, cells and travel times.
        incidents: The training and held-out incidents, as points.
        basemap: The background of the maps.
        excluded: The street corners that are not candidate sites, each with its `reason`.
        model: The settings of the question.
        plan: The solver's answer.
        metrics: The content of metrics.json.
        tables: The tables of the evaluation and the replay, by file stem.
        advice: Which option answers each question, and what else the advice found.
        options: The advice's options by the names of their folders, the recommended one first.
        scenarios: The user's own options, likewise.
        costs: The study's prices.
        summaries: The summaries of the earlier stages.
        assumptions: The settings that the report lists.
        settings: The report's own settings.
        today_tables: The figures from the records alone.
        follow_up: What each adopted scenario promised, beside what happened. It may be empty.
        districts: The districts' polygons, each with its `name`.
        streets: The named streets, which place the sites.
        street_names: The street labels, from `basemap.street_names`.
        forecast: The calls of the coming years, or None unless the study looks ahead.
    """

    title: str
    simulated: bool
    study_data: StudyData
    incidents: gpd.GeoDataFrame
    basemap: Basemap
    excluded: pd.DataFrame
    model: ModelSettings
    plan: Plan
    metrics: StudyMetrics
    tables: dict[str, pd.DataFrame]
    advice: Advice
    options: dict[str, Option]
    scenarios: dict[str, Option]
    costs: CostSettings
    summaries: Summaries
    assumptions: list[Assumption]
    settings: ReportSettings
    today_tables: TodayTables
    follow_up: pd.DataFrame
    districts: gpd.GeoDataFrame
    streets: Streets
    street_names: pd.DataFrame
    forecast: Forecast | None

    @property
    def interval(self) -> str:
        """The length of time by which demand is counted: "month", "week" or "day"."""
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
        """The names of the layouts compared: "today" if the city has stations, and then "plan"."""
        return list(self.metrics.layouts)

    def staffed(self, layout: str) -> Ints:
        """Return the ids of the stations that have trucks, in the layout "today" or "plan"."""
        if layout == "plan":
            return self.plan.staffed
        if (workload := self.tables.get("workload")) is None:
            return self.today
        empty = workload.loc[(workload["layout"] == layout) & (workload["trucks"] == 0), "site_id"]
        return np.setdiff1d(self.today, empty)

    @cached_property
    def changes(self) -> list[StationChange]:
        """The plan's moves, openings and closures, in the order of their numbers in the report."""
        return pair_changes(self.sites, self.today, self.planned)

    @property
    def target_share(self) -> float:
        """The share of calls that should be on time. The model's, if the standards differ."""
        return self.advice.target_share

    @property
    def outlook(self) -> Outlook | None:
        """The replays of the coming years, or None unless the study looks ahead."""
        return self.advice.outlook

    @property
    def advised_result(self) -> Option:
        """The recommended option."""
        return self.options[RECOMMENDED]

    @property
    def advised_summary(self) -> ScenarioSummary:
        """Its overall figures."""
        return self.advised_result.summary

    @property
    def advised(self) -> Ints:
        """The ids of the recommended stations that stand on the study's sites."""
        return np.intersect1d(list(self.advised_summary.stations), self.sites.index).astype(int)

    @property
    def advised_changes(self) -> list[StationChange]:
        """The moves, openings and closures that turn today's layout into the advised one."""
        return [StationChange(c.opened, c.closed) for c in self.advice.changes if c.is_on_the_map]

    @property
    def is_a_cut(self) -> bool:
        """Whether the study was asked for a saving."""
        return self.advice.budget is not None and self.advice.budget.budget_a_year < 0

    @property
    def advises_a_change(self) -> bool:
        """Whether the advice differs from today in any way."""
        return bool(self.advice.changes)

    def option_for(self, answer: Answer) -> Option:
        """Return the option that answers a question which has an answer."""
        assert answer.option is not None
        return self.options[answer.option]

    @cached_property
    def levers(self) -> dict[str, Option]:
        """The option of each lever that could be tried, by its question, the largest gain first."""
        levers = {}
        for answer in (answer for answer in self.advice.levers if answer.option):
            option = self.option_for(answer)
            if not (is_placed(option) or option.summary.cost_a_year):
                option = _with(option, cost_a_year=None)  # having no price does not make it free
            levers[answer.question] = option
        return dict(sorted(levers.items(), key=lambda pair: -(pair[1].summary.change or 0)))

    @cached_property
    def alternatives(self) -> list[Option]:
        """The advice, the levers, and the best for each number of changes where that is safe.

        Of two ways to do the same thing, such as to move one station, only one is listed. It is the
        advice if that is one of them, and otherwise the lever, whose search allows for busy units.
        """
        steps = [self.option_for(answer) for answer in self.advice.steps if answer.option]
        by_name = {self.advised_summary.name: self.advised_result}
        for option in (*self.levers.values(), *(s for s in steps if not self.limits_broken_by(s))):
            if option.summary.changes:
                by_name.setdefault(option.summary.name, option)
        return list(by_name.values())

    def limits_broken_by(self, option: Option) -> list[str]:
        """Return the names of the safe limits that an option's figures break."""
        summary = option.summary
        return broken_limits(
            self.advice.limits, summary.departures, option.districts, summary.measures
        )

    @cached_property
    def listed_options(self) -> list[Option]:
        """Those alternatives, the advice without its limits, and the department's own scenarios."""
        options = list(self.alternatives)
        for option in map(self.option_for, self.advice.loosened[:1]):
            if option not in options:
                options.append(_with(option, name=f"{option.summary.name}, with looser limits"))
        return [*options, *self.scenarios.values()]

    @property
    def is_in_north_america(self) -> bool:
        """Whether the city is roughly where paper comes in the size US Letter."""
        point = self.sites.geometry.iloc[:1].to_crs(4326).iloc[0]
        return bool(point.x < -50 and point.y > 10)

    @property
    def is_for_the_forecast(self) -> bool:
        """Whether the advice is made for the calls that are forecast, and not for past ones."""
        return self.advice.for_the_forecast

    @property
    def is_checked(self) -> bool:
        """Whether the records time enough arrivals to check the model against."""
        validation = self.metrics.validation
        return bool(validation.first and validation.first.verdict != "not checked")

    @property
    def days_of_records(self) -> int:
        """The number of days whose calls the study uses."""
        study = self.summaries.study
        intervals = study.training_months + study.held_out_months
        return int((study.ends(intervals) - study.starts(intervals)).days.to_numpy().sum())

    @property
    def learned_days(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last day of the calls from which the advice is chosen."""
        return self._first_and_last_day(self.summaries.study.training_months)

    @property
    def tested_days(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last day of the calls on which the options are tested."""
        if self.advised_summary.after_training:
            return self._first_and_last_day(self.summaries.study.held_out_months)
        return self.learned_days

    def _first_and_last_day(self, intervals: list[str]) -> tuple[pd.Timestamp, pd.Timestamp]:
        study = self.summaries.study
        return study.starts(intervals)[0], study.ends(intervals)[-1] - pd.Timedelta(days=1)

    @cached_property
    def district_table(self) -> pd.DataFrame:
        """The advice's `by_district`, with a row at the end for each district that has no call.

        `number` is the district's number on the map. It is 0 for all but the largest changes.
        `has_figures` is false for one with only a handful of calls.
        """
        table = self.advised_result.districts.sort_values(["change", "district"], ignore_index=True)
        table["has_figures"] = table["district"].isin(
            districts_with_figures(self.advised_result)["district"]
        )
        change = table["change"].where(table["has_figures"], 0)
        loses, gains = change <= -NOTICEABLE_CHANGE, change >= NOTICEABLE_CHANGE
        marked = loses & (loses.cumsum() <= _MOST_NUMBERED_AREAS)
        marked |= gains & (gains[::-1].cumsum() <= _MOST_NUMBERED_AREAS)
        table["number"] = marked.cumsum().where(marked, 0)
        every = self.districts["name"] if len(self.districts) else self.sites["name"][self.today]
        quiet = pd.DataFrame({"district": sorted(set(every) - set(table["district"]))})
        quiet = quiet.assign(calls=0.0, differs=False, has_figures=False, number=0)
        quiet["loses"] = quiet["district"].map(losses_by_district(self.advised_summary.departures))
        return pd.concat([table, quiet], ignore_index=True) if len(quiet) else table

    @cached_property
    def area_shapes(self) -> gpd.GeoSeries:
        """The outline of each district, or else of each station's area, by its name."""
        return area_shapes(self.study_data.data, self.districts)

    def whereabouts(self, places: gpd.GeoDataFrame) -> pd.Series:
        """Say where some named places are, beyond what their names say."""
        return whereabouts(
            places.to_crs(self.study_data.data.sites.crs), self.streets, self.districts
        )

    @cached_property
    def period_shares(self) -> Floats:
        """The share of the training incidents that falls in each period, shape (periods,)."""
        return period_shares(list(self.study_data.travel.periods.values()), self.incidents)

    @cached_property
    def demand_by_year(self) -> Floats:
        """The demand that maps may show, now and in each forecast year, shape (years, cells).

        It is the trucks sent in an interval per square kilometre, pooled so as to locate no call.
        """
        cells, incidents = self.study_data.data.cells, self.incidents
        pooled = PooledDemand.of(coordinates(cells), incidents[~incidents["held_out"]])
        years = [pooled.trucks / len(self.summaries.study.training_months)]
        if self.forecast:
            trucks_a_call = cells["mean"].sum() / cells["incidents"].sum()
            grown = self.forecast.project(years[0], 0)
            developments = self.forecast.project(np.zeros(len(cells)), trucks_a_call)
            years += list(np.array([pooled.evened(year) for year in grown]) + developments)
        return np.array(years) / (float(cells.area.iloc[0]) / 1e6)

    def cell_minutes(self, site_ids: Ints) -> Floats:
        """Return each cell's travel minutes from the nearest of these sites, shape (cells,).

        The time is the mean over the periods, weighted by `period_shares`. A period in which none
        of the sites reaches the cell counts as 999 minutes, which is beyond any colour scale.
        """
        data, periods = self.study_data.data, self.study_data.travel.periods
        rows, cell_ids = data.periods[data.periods["site_id"].isin(site_ids)], data.cells["cell_id"]
        minutes = [nearest_to_cells(rows, name, cell_ids, site_ids).first for name in periods]
        return np.asarray(self.period_shares @ np.minimum(minutes, 999))


def is_placed(option: Option) -> bool:
    """Return whether an option is one change of a station or a unit, and not of a practice."""
    changes = option.scenario.changes
    return len(changes) == 1 and bool(changes[0].keys() & _PLACED)


def _with(option: Option, **fields: object) -> Option:
    return replace(option, summary=option.summary.model_copy(update=fields))
