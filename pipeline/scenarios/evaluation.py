"""Evaluate a scenario by the replay: overall, by district and by hour, beside the records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.evaluation.metrics import Difference
from pipeline.evaluation.study_data import NO_DISTRICT
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.recorded import recorded_response
from pipeline.replay.replay import Replay
from pipeline.replay.runs import FirstArrivals
from pipeline.replay.standard import ARRIVALS, Standard
from pipeline.replay.summary import arrival_times, differences, unit_table
from pipeline.replay.wording import arrival_words, unit_words
from pipeline.scenarios.apply import AppliedScenario, ScenarioContext, apply_scenario
from pipeline.scenarios.scenario import Scenario
from pipeline.stored import Stored

SUMMARY_FORMAT = 1
_FEW_CALLS = 100


class ScenarioSummary(Stored):
    """The content of a scenario's summary.json. `ScenarioResult` says what each figure means.

    Attributes:
        calls: The calls that are timed in one run.
        calls_replayed: What they are, such as "the held-out calls".
        mean_s: The first unit's mean seconds in the scenario.
        today_mean_s: The same today.
        area: What the rows of districts.csv are: district, or station area.
    """

    format_version: int
    name: str
    on_time: float | None
    change: float | None
    low: float | None
    high: float | None
    calls_a_year: float
    cost_a_year: float | None
    calls_gained_a_year: float | None
    today: float | None
    recorded: float | None
    mean_s: float | None
    today_mean_s: float | None
    standard: Standard
    calls: float
    calls_replayed: str
    held_out: bool
    runs: int
    area: str
    changes: list[str]
    notes: list[str]

    @property
    def difference(self) -> Difference:
        """The change in the share on time, with its interval."""
        return Difference(change=self.change, low=self.low, high=self.high)


@dataclass(frozen=True)
class Evaluator:
    """Evaluates scenarios on one sample of calls.

    Attributes:
        replay: The replay of those calls.
        context: What a scenario's names and files refer to.
        districts: The districts, with `name`. If there are none, today's station areas stand in.
    """

    replay: Replay
    context: ScenarioContext
    districts: gpd.GeoDataFrame

    @property
    def department(self) -> Department:
        """The department as it is today."""
        return self.replay.department

    def apply(self, scenario: Scenario, sites: gpd.GeoDataFrame | None = None) -> AppliedScenario:
        """Apply a scenario to today's department.

        Args:
            scenario: The scenario.
            sites: The study's sites with further ones, whose ids its new places then take.
        """
        context = self.context
        if sites is not None:
            context = replace(context, department=replace(self.department, sites_by_id=sites))
        return apply_scenario(scenario, context)

    def evaluate(
        self, scenario: Scenario | AppliedScenario, baseline: Deployment | None = None
    ) -> "ScenarioResult":
        """Replay a scenario beside today's department, or beside another baseline.

        Raises:
            InputError: The scenario cannot be applied, or there is nothing to evaluate.
        """
        applied = self.apply(scenario) if isinstance(scenario, Scenario) else scenario
        if baseline is None and self.department.has_stations:
            baseline = self.department.today
        if baseline is None and applied.deployment.stations.empty:
            raise InputError(
                "This study has no stations today, so give a scenario that opens some."
            )
        return ScenarioResult(self, applied, baseline)

    @property
    def area(self) -> str:
        """The word for the areas by which figures are given."""
        return "district" if len(self.districts) else "station area"

    @cached_property
    def call_areas(self) -> pd.Series:
        """The name of each call's district, or else of its nearest station today."""
        calls = self.replay.log.calls
        if len(self.districts):
            points = shapely.STRtree(shapely.points(calls[["x", "y"]].to_numpy()))
            district, call = points.query(self.districts.geometry.to_numpy(), "intersects")
            names = pd.Series(self.districts["name"].to_numpy()[district], call, dtype=str)
            return names[~names.index.duplicated()].reindex(calls.index).fillna(NO_DISTRICT)
        if not self.department.has_stations:
            return pd.Series("(the whole area)", calls.index)
        return pd.Series(self.replay.first_due).map(self.department.sites_by_id["name"])


class ScenarioResult:
    """What the replay says of one scenario. Shares run from 0 to 1, and times are in seconds.

    A call is judged if the study plans for it and a unit of the standard's types is sent to it and
    not called off. Today and the scenario are always judged on the same calls, with the same random
    numbers. A figure that there are no calls or no stations for is None, or NaN in a table.

    Attributes:
        scenario: The scenario.
        on_time: The share of the judged calls whose first unit is on time.
        today: The same share with today's department.
        recorded: The same share in the records.
        change: `on_time` less `today`.
        low: The lower end of the change's 95% interval. None if there are too few calls for one.
        high: Its upper end.
        calls_a_year: The judged calls in a year, at the rate of those that were replayed.
        calls_gained_a_year: `change` times `calls_a_year`.
        cost_a_year: The added cost. It is None, since the study has no prices.
        changes: A sentence for each change, with the names that the study knows.
        notes: What a reader must know to read the figures rightly.
    """

    def __init__(
        self, evaluator: Evaluator, applied: AppliedScenario, baseline: Deployment | None
    ) -> None:
        """Replay the first unit. The later arrivals and the workload wait until asked for."""
        replay, deployment = evaluator.replay, applied.deployment
        self._evaluator, self._replay = evaluator, replay
        self._applied, self._baseline = applied, baseline
        self._judged = replay.judged(deployment) & replay.judged(baseline or deployment)
        self._after = replay.first_arrivals(deployment, judged=self._judged)
        self._before = baseline and replay.first_arrivals(baseline, judged=self._judged)
        gain = replay.change_on_time(deployment, baseline) if baseline else Difference(change=None)

        self.scenario, self.changes = applied.scenario, applied.descriptions
        self.on_time = self._after.share_on_time
        self.today = self._before.share_on_time if self._before else None
        self.recorded = None if self._records.empty else float(self._records["on_time"].mean())
        self.change, self.low, self.high = gain.change, gain.low, gain.high
        self.calls_a_year = float(self._timed_calls.sum() * self._calls_a_year_for_each)
        self.calls_gained_a_year = None if self.change is None else self.change * self.calls_a_year
        self.cost_a_year: float | None = None
        self.notes = [*applied.notes, *self._notes_on_the_calls()]

    def __repr__(self) -> str:
        from pipeline.scenarios.wording import gain_sentence  # which imports this module

        return f"<{self.scenario.name}: {gain_sentence(summary_of(self))}>"

    @cached_property
    def by_district(self) -> pd.DataFrame:
        """A row for each district that has a judged call, with the largest loss first.

        The columns are `district`; `calls`, those timed in one run; the shares on time `recorded`,
        `today` and `after`; their `change`; `recorded_calls`; `calls_a_year`; and `mean_change_s`.
        Without `inputs.districts`, a district is the area nearest to one of today's stations.
        """
        table = self._by(self._evaluator.call_areas.rename("district"))
        return table.sort_values("change", kind="stable", ignore_index=True)

    @cached_property
    def by_hour(self) -> pd.DataFrame:
        """A row for each `hour` of the day that has a judged call, with `by_district`'s figures."""
        return self._by(self._replay.log.calls["time"].dt.hour.rename("hour"))

    @cached_property
    def by_standard(self) -> pd.DataFrame:
        """A row for the first unit, the second and the full force, if any call is sent them.

        The columns are `standard`, `calls`, `recorded`, `today`, `after`, `change`, `low` and
        `high`.
        """
        replay, deployment, baseline = self._replay, self._applied.deployment, self._baseline
        judged, standard = self._judged_of_all_types, replay.department.standard
        after = arrival_times(replay, deployment, judged)
        before = arrival_times(replay, baseline, judged) if baseline else after
        changes = differences(replay, deployment, baseline, judged) if baseline else {}
        records = replay.recorded_arrivals(replay.planned if judged is None else judged)
        rows = []
        for arrival, words, limit_s, record in zip(
            ARRIVALS, arrival_words(standard), standard.limits_s, records, strict=True
        ):
            old, new = (side[arrival].response(replay.runs) for side in (before, after))
            rows.append(
                {
                    "standard": f"{words} within {limit_s:g} s",
                    "calls": old.calls,
                    "recorded": recorded_response(record.seconds, limit_s).on_time,
                    "today": old.on_time if baseline else None,
                    "after": new.on_time,
                    **dict(changes.get(f"{arrival}_on_time", Difference(change=None))),
                }
            )
        table = pd.DataFrame(rows).set_index("standard").astype(float)
        return table[(table["calls"] > 0) | table["after"].notna()].reset_index()

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each `unit` in the scenario: `type`, `station`, `runs` and `utilisation`.

        The runs are of all the calls that are replayed. Utilisation is the share of its hours on
        duty that a unit spends on them. A neighbour's unit has an `agency`.
        """
        return unit_table(self._replay, self._applied.deployment)

    @cached_property
    def responses(self) -> pd.DataFrame:
        """A row for each unit sent in the first few runs, as in replay/today.parquet."""
        return self._replay.responses(self._applied.deployment)

    @property
    def _judged_of_all_types(self) -> Bools | None:
        """The calls on which every arrival is compared, if those are not all the planned ones."""
        return self._judged if self._applied.deployment.substitutions else None

    @cached_property
    def _records(self) -> pd.DataFrame:
        """Each judged call that has a recorded first arrival, and whether that was on time."""
        replay = self._replay
        first = replay.recorded_arrivals(self._judged)[0]
        on_time = first.seconds <= replay.department.standard.first_s
        return pd.DataFrame({"on_time": on_time}, replay.record.call[first.trip])

    @property
    def _timed_calls(self) -> pd.Series:
        """The share of the runs in which each call is timed, at today's number of calls."""
        if self._before:
            return pd.Series(self._before.timed / self._replay.runs)
        thinned = min(self._applied.deployment.call_factor, 1)
        return pd.Series(self._after.timed / self._replay.runs / thinned)

    @property
    def _calls_a_year_for_each(self) -> float:
        return self._applied.deployment.call_factor / self._replay.years

    def _by(self, labels: pd.Series) -> pd.DataFrame:
        after = _sums_by(self._after, labels)
        before = _sums_by(self._before, labels) if self._before else after * np.nan
        records = self._records["on_time"].groupby(labels)
        table = pd.DataFrame(
            {
                "calls": self._timed_calls.groupby(labels).sum(),
                "recorded": records.mean(),
                "today": before["on_time"] / before["timed"],
                "after": after["on_time"] / after["timed"],
            }
        ).astype(float)
        table["change"] = table["after"] - table["today"]
        table["recorded_calls"] = records.size().reindex(table.index, fill_value=0)
        table["calls_a_year"] = table["calls"] * self._calls_a_year_for_each
        means = [side["total_s"] / side["reached"] for side in (after, before)]
        table["mean_change_s"] = means[0] - means[1]
        return table[table["calls"] > 0].round({"calls": 1}).rename_axis(labels.name).reset_index()

    def _notes_on_the_calls(self) -> list[str]:
        replay, notes = self._replay, []
        unit = unit_words(replay.department.standard)
        all_today = replay.judged(replay.department.today)
        if left_out := int((all_today & ~self._judged).sum()):
            notes.append(
                f"{left_out:,} of the {all_today.sum():,} calls that get a first {unit} today "
                f"would get none. They are left out of every figure, today's too, so nothing here "
                "says how they would be served."
            )
        for rule in self._applied.deployment.substitutions:
            if not rule.applies_to(replay.needs).any():
                notes.append(
                    f"None of the replayed calls that a `response` change names is sent a unit of "
                    f"type {rule.replaced}, so that change does nothing."
                )
        if not self._judged.any():
            notes.append(
                f"None of the calls that the study plans for is sent a unit of type {unit}, so "
                "there is no share on time. Check inputs.incidents.where and replay.unit_types."
            )
        elif (calls := self._timed_calls.sum()) < _FEW_CALLS:
            notes.append(f"Only {calls:,.0f} calls are timed, so the figures are rough.")
        if replay.sample.has_record and not replay.sample.held_out:
            notes.append("The model may have been fitted to these calls, which flatters it.")
        if not replay.sample.tells_units:
            notes.append(
                "The file does not say what each call was sent, so that is drawn from what the "
                "study's calls of its type were sent."
            )
        return notes


def summary_of(result: ScenarioResult) -> ScenarioSummary:
    """Return a result's overall figures, as they are stored."""
    replay, runs = result._replay, result._replay.runs
    return ScenarioSummary(
        format_version=SUMMARY_FORMAT,
        name=result.scenario.name,
        on_time=result.on_time,
        change=result.change,
        low=result.low,
        high=result.high,
        calls_a_year=result.calls_a_year,
        cost_a_year=result.cost_a_year,
        calls_gained_a_year=result.calls_gained_a_year,
        today=result.today,
        recorded=result.recorded,
        mean_s=result._after.by_batch.response(runs).mean_s,
        today_mean_s=result._before.by_batch.response(runs).mean_s if result._before else None,
        standard=replay.department.standard,
        calls=round(result._timed_calls.sum(), 1),
        calls_replayed=replay.sample.description,
        held_out=replay.sample.held_out,
        runs=runs,
        area=result._evaluator.area,
        changes=result.changes,
        notes=result.notes,
    )


def applied_of(result: ScenarioResult) -> AppliedScenario:
    """Return the deployment behind a result, which is no part of the public API."""
    return result._applied


def comparison_table(summaries: Sequence[ScenarioSummary]) -> pd.DataFrame:
    """Return a row for each scenario, with its name and its overall figures."""
    figures = ["on_time", "change", "low", "high", "calls_a_year", "cost_a_year"]
    figures += ["calls_gained_a_year", "today", "recorded", "mean_s"]
    table = pd.DataFrame(map(dict, summaries), columns=["name", *figures])
    notes = [" ".join(summary.notes) for summary in summaries]
    return table.astype(dict.fromkeys(figures, float)).assign(notes=notes)


def _sums_by(arrivals: FirstArrivals, labels: pd.Series) -> pd.DataFrame:
    columns = ("timed", "on_time", "reached", "total_s")
    return pd.DataFrame({name: getattr(arrivals, name) for name in columns}).groupby(labels).sum()
