"""Evaluate a scenario by the replay, beside today and the records."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.geometry import containing, coordinates
from pipeline.messages import Note, calls_text, format_value
from pipeline.model.evaluation.intervals import differ_beyond_chance
from pipeline.model.evaluation.study_data import NO_DISTRICT
from pipeline.replay.counts import FirstArrivals
from pipeline.replay.coverage import Coverage
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.replay import Replay
from pipeline.replay.standards import unit_words
from pipeline.replay.summary import unit_table, waits_table
from pipeline.scenarios.crewing import changed_posted_types
from pipeline.scenarios.editor import AppliedScenario, ScenarioContext, apply_scenario
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.prices import resources_of
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.summary import (
    FURTHER_TABLES,
    SUMMARY_FORMAT,
    Departure,
    DistrictLoss,
    NewSite,
    Option,
    ScenarioSummary,
    Source,
    losses_by_district,
    sample_notes,
)
from pipeline.scenarios.whole_response import ResponseComparison, departures, overall_verdict

_TURNOUT_STEPS_S = (7, 15, 30, 45, 60, 90, 120, 180, 300)  # replayed, and interpolated between


@dataclass(frozen=True)
class Evaluator:
    """Evaluates scenarios on one sample of calls.

    Attributes:
        replay: The replay of those calls.
        context: What a scenario's names and files refer to.
        districts: The districts, with `name`. If there are none, today's station areas stand in.
        coverage: The study's people, risks and roads. Without it, only the calls are timed.
    """

    replay: Replay
    context: ScenarioContext
    districts: gpd.GeoDataFrame
    coverage: Coverage | None = None

    @property
    def department(self) -> Department:
        """The department as it is today."""
        return self.replay.department

    def apply(self, scenario: Scenario) -> AppliedScenario:
        """Apply a scenario to today's department."""
        return apply_scenario(scenario, self.context)

    def evaluate(self, scenario: Scenario | AppliedScenario) -> "ScenarioResult":
        """Replay a scenario beside today's department.

        Raises:
            InputError: The scenario cannot be applied, or there is nothing to evaluate.
        """
        applied = self.apply(scenario) if isinstance(scenario, Scenario) else scenario
        baseline = self.department.today if self.department.has_stations else None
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
        return self.replay.routes.areas(self.districts)

    def station_areas(self, stations: gpd.GeoDataFrame) -> pd.Series:
        """Return the name of each station's district or else its own, by site id."""
        if self.districts.empty:
            return stations["station"]
        names = np.append(self.districts["name"].to_numpy(object), NO_DISTRICT)
        inside = containing(self.districts.geometry, coordinates(stations))
        return pd.Series(names[inside], stations.index)

    def under_other_turnouts(self, applied: AppliedScenario) -> list[Deployment]:
        """Return a scenario at each end of the turnout that the records allow, if that matters."""
        ends_s = self.department.behaviour.turnout_doubt_s if applied.has_crew_on_duty else ()
        contexts = (replace(self.context, more_turnout_s=end_s) for end_s in ends_s if end_s)
        return [apply_scenario(applied.scenario, context).deployment for context in contexts]


class ScenarioResult:
    """What the replay says of one scenario. Shares run from 0 to 1, and times are in seconds.

    A call is judged if the study plans for it, it fits a standard for a first unit, and a unit of
    that standard's types is sent to it today and not called off. Today and the scenario are always
    judged on the same calls, with the same random numbers, and a call that no unit answers is late.
    A figure that there are no calls or no stations for is None, or NaN in a table.

    Attributes:
        scenario: The scenario.
        on_time: The share of the judged calls whose first unit is on time.
        today: The same share with today's department.
        recorded: The same share in the records.
        change: `on_time` less `today`.
        low: The lower end of the likely range of what the change would really do. It allows for
            chance in the calls and for the errors of the fit and of the model, and is None if there
            are too few calls.
        high: Its upper end.
        measures: The same figures for the "first" unit, the "second", the "ladder" and the full
            "force", each with `today`, `after`, `change`, `low`, `high` and its `verdict`.
        calls_a_year: The judged calls in a year, at the rate of those that were replayed.
        calls_gained_a_year: `change` times `calls_a_year`.
        cost_a_year: The added cost by the study's `costs`, which is below zero for a saving. It is
            None if the study has no prices, or lacks one that the scenario needs.
        cost_a_call: That cost for each call brought on time, or the saving for each call made
            late. It is None where the cost and the gain have opposite signs.
        changes: A sentence for each change, with the names that the study knows.
        notes: What a reader must know to read the figures rightly.
        cautions: The same notes, each as its `cause` and its `fix`.
    """

    def __init__(
        self, evaluator: Evaluator, applied: AppliedScenario, baseline: Deployment | None
    ) -> None:
        """Replay the whole response. The tables and the workload wait until asked for."""
        replay, deployment = evaluator.replay, applied.deployment
        self._evaluator, self._replay = evaluator, replay
        self._applied, self._baseline = applied, baseline
        self._judged = replay.judged()
        alternatives = evaluator.under_other_turnouts(applied) if baseline else []
        self._comparison = ResponseComparison(replay, deployment, baseline, alternatives)
        self._after = replay.first_arrivals(deployment)
        self._before = replay.first_arrivals(baseline) if baseline else None
        self.measures = self._comparison.by_measure()
        gain = self.measures["first"]

        self.scenario, self.changes = applied.scenario, applied.descriptions
        self.on_time = self._after.share_on_time
        self.today = self._before.share_on_time if self._before else None
        self.recorded = None if self._records.empty else float(self._records["on_time"].mean())
        self.change, self.low, self.high = gain.change, gain.low, gain.high
        self.calls_a_year = float(self._timed_calls.sum() * self._calls_a_year_for_each)
        self.calls_gained_a_year = None if self.change is None else self.change * self.calls_a_year
        self.cost_a_year, gained = applied.cost_a_year, self.calls_gained_a_year
        self.cost_a_call: float | None = None
        if self.cost_a_year and gained and self.cost_a_year * gained > 0:
            self.cost_a_call = self.cost_a_year / gained
        found = [
            *self._notes_on_the_waits(),
            *self._notes_on_the_calls(),
            *self._notes_on_the_risks(),
        ]
        self.cautions = [*applied.notes, *found]
        self.notes = list(map(str, self.cautions))

    def __repr__(self) -> str:
        figures = f"{format_value(self.on_time, 'share')} on time"
        if self.calls_gained_a_year is not None:
            gained = calls_text(self.calls_gained_a_year)
            figures += f", against {format_value(self.today, 'share')} today; {gained} calls a year"
        return f"<{self.scenario.name}: {figures}>"

    @cached_property
    def worst_district(self) -> DistrictLoss | None:
        """The `district` that loses most, with `today` and `after`. None if none loses."""
        return self._comparison.worst_district(self.by_district, self._evaluator.call_areas)

    @property
    def verdict(self) -> str:
        """Better, worse, mixed, within noise, no change or not tested, by the whole response."""
        return overall_verdict(self.measures, self.worst_district)

    @cached_property
    def departures(self) -> list[Departure]:
        """Each station or unit that leaves its place, with its `district` and some `words`."""
        if self._baseline is None:
            return []
        areas, behaviour = (
            self._evaluator.station_areas(self._baseline.stations),
            self._replay.department.behaviour,
        )
        return list(departures(self._applied.deployment, self._baseline, behaviour, areas))

    @cached_property
    def turnout_equivalent_s(self) -> float | None:
        """The seconds off every turnout that would gain as much, which are below zero for a loss.

        It is None if the standard counts travel alone, or if no change of turnout would do it.
        """
        return None if self.change is None else turnout_to_gain(self, self.change)

    @cached_property
    def by_district(self) -> pd.DataFrame:
        """A row for each district that has a judged call, with the largest loss first.

        The columns are `district`; `calls`, those timed in one run; the shares on time `recorded`,
        `today` and `after`; their `change`; `recorded_calls`; `calls_a_year`; `mean_change_s`;
        `differs`, which marks where the records and today's replay differ beyond chance; and
        `loses`, which names any station or unit that leaves it.
        Without `inputs.districts`, a district is the area nearest to one of today's stations.
        """
        table = self._by(self._evaluator.call_areas.rename("district"))
        figures = table[["recorded", "today", "recorded_calls"]].to_numpy(float).T
        table["differs"] = differ_beyond_chance(*figures)
        table["loses"] = table["district"].map(losses_by_district(self.departures)).astype(str)
        return table.sort_values("change", kind="stable", ignore_index=True)

    @cached_property
    def by_hour(self) -> pd.DataFrame:
        """A row for each `hour` of the day that has a judged call, with `by_district`'s figures."""
        return self._by(self._replay.log.calls["time"].dt.hour.rename("hour"))

    @cached_property
    def by_standard(self) -> pd.DataFrame:
        """A row for each `standard`: the user's, and a default for each `measure` that they omit.

        The measures are first, second, ladder and force, or a part of the first unit's response.
        The other columns are `calls`, those timed in one run; the shares on time `recorded`,
        `today` and `after`; their `change`, `low`, `high` and `verdict`; the `target`;
        `recorded_calls`; and `differs`, which marks where the replay does not match the records.
        """
        criteria = self._replay.department.standard.criteria
        table = pd.DataFrame(map(dict, self._comparison.by_criterion())).assign(
            standard=[criterion.name for criterion in criteria],
            measure=[criterion.measure for criterion in criteria],
            target=[criterion.share for criterion in criteria],
        )
        figures = ["calls", "recorded", "today", "after", "change", "low", "high", "target"]
        table = table[["standard", "measure", *figures, "recorded_calls", "differs", "verdict"]]
        return table.astype(dict.fromkeys(figures, float))

    @cached_property
    def people(self) -> pd.DataFrame:
        """A row for each `standard` for a unit or a force, if there is an `inputs.population`.

        `people` live where it applies. `people_today` and `people_after` are those whom free units
        usually reach within its limit, as a mean over the week, and `today` and `after` are their
        shares. Half of the responses to someone at the very limit are slower.
        """
        return self._coverage.people_table(self._applied.deployment, self._baseline)

    @cached_property
    def by_group(self) -> pd.DataFrame:
        """A row for each `group` of people in each `column` of `inputs.population`, such as income.

        It has their `people`; the shares `within_today` and `within_after` the first standard, as
        in `people`; their mean `usual_today_s` and `usual_after_s`; and for the calls that come
        from where they live, `calls`, `recorded`, `today`, `after` and `change`, as in
        `by_district`.
        """
        coverage, of_calls = self._coverage, ["calls", "recorded", "today", "after", "change"]
        tables = coverage.group_tables(self._applied.deployment, self._baseline)
        if not tables:
            return pd.DataFrame(columns=["column", "group", "people", *of_calls])
        row = coverage.residents.row_at(self._replay.log.calls[["x", "y"]].to_numpy())
        for column, table in tables.items():
            labels = row.map(coverage.residents.groups[column].astype(str)).rename("group")
            calls = self._by(labels).set_index("group")[of_calls]
            tables[column] = (
                table.round({"people": 0})
                .set_axis(table.index.astype(str))
                .join(calls)
                .fillna({"calls": 0})
            )
        return pd.concat(tables, names=["column", "group"]).reset_index()

    @cached_property
    def risks(self) -> pd.DataFrame:
        """A row for each place in `inputs.risks`, with its `name` and its limit `within_s`.

        `today_s` and `after_s` are the usual (median) response of the first free engine, as a mean
        over the week. They are blank if at some times none comes. `met_today` and `met_after` say
        whether that is within the limit. `second_today_s`, `second_after_s` and their like for the
        `ladder` and the `force` time the rest of the response.
        """
        return self._coverage.risk_table(self._applied.deployment, self._baseline)

    @cached_property
    def road_distances(self) -> pd.DataFrame:
        """ISO's distances by road: the shares `today` and `after` `within` so many `miles`.

        Each distance has a row `of` people, calls and road miles, with their `total`. If the fleet
        names no ladder, that distance is from any station.
        """
        return self._coverage.distance_table(self._applied.deployment, self._baseline)

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each `unit` in the scenario: `type`, `station`, `runs` and `utilisation`.

        The runs are of all the calls that are replayed. Utilisation is the share of its hours on
        duty that a unit spends on them. A neighbour's unit has an `agency`.
        """
        return unit_table(self._replay, self._applied.deployment)

    @cached_property
    def waits(self) -> pd.DataFrame:
        """A row for each `type` of unit, with each figure as `_today` and as `_after`.

        The figures are the units `on_duty`, as a mean over the week; their `utilisation`; the share
        of requests that find `none_free`; and `mean_wait_s`, over all requests.
        """
        after = waits_table(self._replay, self._applied.deployment)
        today = waits_table(self._replay, self._baseline) if self._baseline else after * np.nan
        both = today.add_suffix("_today").join(after.add_suffix("_after"), how="outer")
        return both[
            [f"{name}_{side}" for name in after for side in ("today", "after")]
        ].reset_index()

    @cached_property
    def responses(self) -> pd.DataFrame:
        """A row for each unit sent in the first few runs, as in replay/today.parquet."""
        return self._replay.responses(self._applied.deployment)

    @property
    def _coverage(self) -> Coverage:
        assert self._evaluator.coverage is not None  # every study has one
        return self._evaluator.coverage

    @cached_property
    def _records(self) -> pd.DataFrame:
        """Each judged call that has a recorded first arrival, and whether that was on time."""
        replay = self._replay
        first = replay.recorded_first(self._judged)
        return pd.DataFrame({"on_time": first.on_time}, replay.record.call[first.trip])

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

    def _notes_on_the_waits(self) -> Iterator[Note]:
        fleet, behaviour = self._applied.deployment.fleet, self._replay.department.behaviour
        if self._baseline is None or not (types := changed_posted_types(fleet, behaviour)):
            return
        for row in self.waits[self.waits["type"].isin(types)].itertuples():
            if not row.on_duty_after:
                yield Note(f"No unit of type {row.type} would be left.")
                continue
            yield Note(
                f"With {row.on_duty_after:.1f} units of type {row.type} on duty on average, "
                f"against {row.on_duty_today:.1f} today, none would be free for "
                f"{row.none_free_after:.1%} of requests, against {row.none_free_today:.1%}. The "
                "mean wait would be "
                f"{row.mean_wait_s_after:,.0f} seconds, against {row.mean_wait_s_today:,.0f}. They "
                f"would be on calls for {row.utilisation_after:.0%} of their hours, against "
                f"{row.utilisation_today:.0%}."
            )

    def _notes_on_the_risks(self) -> Iterator[Note]:
        if self._evaluator.coverage is None or self._baseline is None:
            return
        risks = self.risks.fillna({"today_s": np.inf, "after_s": np.inf})
        slower = risks[~risks["met_after"].astype(bool) & (risks["after_s"] > risks["today_s"] + 1)]
        for risk in slower.itertuples():
            when = f"in {risk.after_s:.0f} seconds"
            if np.isinf(risk.after_s):
                when = "by no engine at some times"
            yield Note(
                f"{risk.name} would be reached {when}, against its limit of {risk.within_s:g} "
                f"seconds. Today it takes {risk.today_s:.0f}."
            )

    def _notes_on_the_calls(self) -> Iterator[Note]:
        replay, standard = self._replay, self._replay.department.standard
        for rule in self._applied.deployment.substitutions:
            if not rule.applies_to(replay.needs).any():
                yield Note(
                    f"None of the replayed calls that a change of response names is sent a unit "
                    f"of type {rule.replaced}, so that change does nothing."
                )
            elif rule.replacement:
                yield Note(
                    f"A unit of type {rule.replacement} that goes in place of one of type "
                    f"{rule.replaced} is timed as that. Whether it can do the work is not judged."
                )
        unanswered = (self._after.timed - self._after.reached).sum() / replay.runs
        if unanswered >= 1:
            yield Note(
                f"{unanswered:,.0f} of the {self._timed_calls.sum():,.0f} calls that are timed "
                f"would get no {unit_words(standard)}, and count as late. The mean time is of the "
                "others alone."
            )
        if not self._judged.any():
            yield Note(
                "None of the calls that the study plans for is sent a unit of type "
                f"{' or '.join(standard.unit_types).lower()}, so there is no share on time.",
                "Check inputs.incidents.where and standards.",
            )
        is_chosen_on_them = replay.sample.has_record and not replay.sample.after_training
        yield from sample_notes(float(self._timed_calls.sum()), is_chosen_on_them)
        if not replay.sample.tells_units:
            yield Note(
                "The file does not say what each call was sent, so that is drawn from what the "
                "study's calls of its type were sent."
            )


def summary_of(
    result: ScenarioResult, source: Source = "user", with_turnout: bool = True
) -> ScenarioSummary:
    """Return a result's overall figures. The seconds of turnout take further replays."""
    replay, runs = result._replay, result._replay.runs
    stations = result._applied.deployment.stations
    built = stations.drop(index=replay.department.today.stations.index, errors="ignore")
    points = built.geometry.set_crs(replay.department.sites_by_id.crs).to_crs(4326)
    return ScenarioSummary(
        format_version=SUMMARY_FORMAT,
        name=result.scenario.name,
        source=source,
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
        after_training=replay.sample.after_training,
        runs=runs,
        area=result._evaluator.area,
        changes=result.changes,
        notes=result.cautions,
        cost_a_call=result.cost_a_call,
        currency=result._evaluator.context.costs.currency,
        turnout_equivalent_s=result.turnout_equivalent_s if with_turnout else None,
        new_sites=tuple(
            NewSite(site_id=site_id, name=name, longitude=round(at.x, 7), latitude=round(at.y, 7))
            for (site_id, name), at in zip(built["name"].items(), points, strict=True)
        ),
        stations=stations["station"].to_dict(),
        verdict=result.verdict,
        measures=result.measures,
        worst_district=result.worst_district,
        departures=result.departures,
        resources=resources_of(
            result._applied.deployment, replay.department.today, replay.department.behaviour
        ),
    )


def turnout_to_gain(result: ScenarioResult, change: float, most_s: float = np.inf) -> float | None:
    """Return the seconds off every turnout of today's that would change the share on time so much.

    It is None if the standard counts travel alone, or if `most_s` seconds would not be enough.
    """
    replay, baseline, today = result._replay, result._baseline, result._before
    if baseline is None or today is None or replay.department.standard.clock == "travel":
        return None
    if not change:
        return 0.0
    sign, wanted = np.sign(change), abs(change)
    steps_s = [0, *(step_s for step_s in _TURNOUT_STEPS_S if step_s <= most_s)]

    @cache
    def gain(step: int) -> float:
        if step == 0:
            return 0.0
        fleet = [
            unit.model_copy(update={"extra_turnout_s": unit.extra_turnout_s - sign * steps_s[step]})
            for unit in baseline.fleet
        ]
        shifted = replay.first_arrivals(replace(baseline, fleet=fleet))
        return float(sign * ((shifted.share_on_time or 0) - (result.today or 0)))

    # Today's times suggest which two steps enclose the answer, so that others need no replay.
    step = int(np.searchsorted(steps_s, _seconds_between_shares(today, change)))
    step = max(min(step, len(steps_s) - 1), 1)
    while step > 1 and gain(step - 1) >= wanted - 1e-9:
        step -= 1
    while step < len(steps_s) and gain(step) < wanted - 1e-9:
        step += 1
    if step == len(steps_s):
        return None
    gains = [gain(step - 1), gain(step)]
    return float(sign * np.interp(wanted, gains, steps_s[step - 1 : step + 1]))


def _seconds_between_shares(arrivals: FirstArrivals, change: float) -> float:
    """Return how far the limit would have to move for the share on time to change so much."""
    batches, share = arrivals.by_batch, arrivals.share_on_time or 0
    whole = replace(batches, counts=batches.counts.sum(axis=0, keepdims=True))
    now_s, then_s = whole.percentiles(np.clip([share, share + change], 0, 1), 0).tolist()
    return float(abs(then_s - now_s))


def applied_of(result: ScenarioResult) -> AppliedScenario:
    """Return the deployment behind a result, which is no part of the public API."""
    return result._applied


def replay_of(result: ScenarioResult) -> Replay:
    """Return the replay behind a result, which is no part of the public API."""
    return result._replay


def figures_by(result: ScenarioResult, labels: pd.Series) -> pd.DataFrame:
    """Return the figures of `by_hour` for any labels of the calls. A blank leaves a call out."""
    return result._by(labels)


def stations_of(result: ScenarioResult) -> gpd.GeoDataFrame:
    """Return the open stations, with site_id, name, change, place, units and loses.

    Changes come first. A station that stays and loses a unit has the change "lose".
    """
    deployment = result._applied.deployment
    stations = deployment.stations
    was_at = stations["today_site_id"].astype(float)
    change = np.select([was_at.isna(), was_at != stations["site_id"]], ["open", "move"], "keep")
    units = pd.Series([unit.site_id for unit in deployment.fleet]).value_counts()
    leaving = [departure for departure in result.departures if not departure.is_station]
    words = pd.Series([one.words for one in leaving], [one.site_id for one in leaving], dtype=str)
    loses = was_at.map(words.groupby(level=0).agg("; ".join)).astype(str)
    change = np.where((change == "keep") & loses.notna(), "lose", change)
    layer = gpd.GeoDataFrame(
        {
            "site_id": stations["site_id"],
            "name": stations["station"],
            "change": change,
            "place": stations["name"],
            "units": units.reindex(stations.index, fill_value=0),
            "loses": loses,
        },
        geometry=stations.geometry,
        crs=result._replay.department.sites_by_id.crs,
    )
    return layer.iloc[np.argsort(change == "keep", kind="stable")]


def _sums_by(arrivals: FirstArrivals, labels: pd.Series) -> pd.DataFrame:
    columns = ("timed", "on_time", "reached", "total_s")
    return pd.DataFrame({name: getattr(arrivals, name) for name in columns}).groupby(labels).sum()


def as_option(result: ScenarioResult, source: Source = "user", in_full: bool = True) -> Option:
    """Return a result as it is stored.

    Args:
        result: The scenario's result.
        source: Where the scenario came from.
        in_full: Whether to add the further tables and the seconds of turnout, which are slow.
    """
    summary, tables = summary_of(result, source, with_turnout=in_full), {}
    if in_full:
        further = (
            result.by_standard,
            result.people,
            result.by_group,
            result.risks,
            result.road_distances,
        )
        tables = {name: t for name, t in zip(FURTHER_TABLES, further, strict=True) if len(t)}
    saved = with_positions(result.scenario, result._evaluator.department.sites_ever)
    return Option(saved, summary, result.by_district, tables)
