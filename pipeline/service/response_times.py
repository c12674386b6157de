"""Tabulate the recorded response times: by standard, by kind of call, and what was left out."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats, percentile
from pipeline.inputs.incidents import whole_minutes
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.incidents.whole_minutes import ALARM_SECOND
from pipeline.inputs.names import POSTED, match_code, match_stations, station_labels
from pipeline.network.runs import recorded_runs
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import fleet_types, recorded_trips, replay_log
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit, name_codes
from pipeline.replay.metrics import ANY_UNIT, FULL_FORCE, NOT_GIVEN, PARTS
from pipeline.replay.settings import RecordSettings
from pipeline.replay.standards import (
    CallStandards,
    Emergencies,
    Standard,
    TimedArrivals,
    Trips,
    criterion_words,
    nth_arrivals,
    unit_words,
)

_Z = 1.96


@dataclass(frozen=True)
class RecordedRuns:
    """The recorded calls and runs, ready for today's tables.

    A time that the file does not give is NaN; none is assumed. So is an outlier.

    Attributes:
        calls: The calls in order of time, with `inside` (whether each is in the study area),
            `followed` (whether it is also one that `records.calls` asks for), `emergency`,
            `nearest` (the site id of the nearest station that stood then), `district`, and
            `zone` if the study has zones.
        sent: A row for each unit sent. It has `call` (a position in `calls`), `unit`, `type`,
            `counted` (whether the standard times that), `home` (its station's site id), `away_m`
            (the call's straight distance from there), the seconds of each of `PARTS`, `response`
            (its seconds on the standard's clock), and the `start_s` and `end_s` of its run, from
            the midnight before the first call.
        trips: The same rows, as the standards time them.
        as_written: The same rows with the seconds of each of `PARTS`, outliers included.
        arrivals: The rows of `sent` for each kind of arrival at the emergencies, such as "First
            engine", with the `criterion` and the `limit_s` that apply. `written_s` is its time as
            the file has it, where that is in whole minutes.
        by_criterion: The same for each criterion that is reported, by its position, at the calls
            that it is for. Its `response` is whatever the criterion times.
        standards: What counts as on time at each call.
        behaviour: The fitted department, for its fleet alone.
        station_names: The names of the stations, closed ones too, indexed by site id.
        settings: Which calls and times count.
        emergencies: Which calls are emergencies.
        opened: The day on which each station opened, by site id, where that is known.
    """

    calls: pd.DataFrame
    sent: pd.DataFrame
    trips: Trips
    as_written: pd.DataFrame
    arrivals: dict[str, pd.DataFrame]
    by_criterion: dict[int, pd.DataFrame]
    standards: CallStandards
    behaviour: Behaviour
    station_names: pd.Series
    settings: RecordSettings
    emergencies: Emergencies
    opened: pd.Series

    @classmethod
    def of(
        cls,
        log: DispatchLog,
        department: Department,
        settings: RecordSettings,
        emergencies: Emergencies,
        opened: pd.Series | None = None,
    ) -> Self:
        """Gather the runs from a dispatch log.

        Args:
            log: The records. Its calls must have the columns `inside`, `nearest` and `district`.
            department: Today's department, for its standard, stations, fleet and crews. None of its
                fitted times is reported.
            settings: Which calls and times count.
            emergencies: Which calls are emergencies.
            opened: The day on which each station opened, by site id, where that is known.
        """
        behaviour, standard = department.behaviour, department.standard
        stations = department.today.stations
        log = replay_log(log, behaviour, seed=0, other_calls=True)
        followed = log.calls["inside"] & (log.calls["planned"] | (settings.calls == "all"))
        calls = log.calls.assign(followed=followed, emergency=emergencies.among(log.calls))
        unit_type = fleet_types(log.sent, behaviour.all_units).fillna(behaviour.main_type)
        as_written = _run_times(log, behaviour.has_dispatch)
        sent = _without_outliers(as_written, standard, settings).assign(
            call=log.sent["call"],
            unit=log.sent["unit"],
            type=unit_type,
            counted=unit_type.isin(standard.unit_types),
            home=_home_stations(log.sent, _known_fleet(behaviour), stations),
        )
        at_home = stations.geometry.get_coordinates().reindex(sent["home"]).to_numpy()
        sent["away_m"] = np.hypot(*(calls[["x", "y"]].to_numpy(float)[sent["call"]] - at_home).T)
        in_minutes = sent[[*PARTS, "response"]] * np.nan
        if ALARM_SECOND in log.sent:
            written = DispatchLog(log.calls, whole_minutes.as_written(log.sent))
            in_minutes = _on_the_clock(_run_times(written, behaviour.has_dispatch), standard)
        types = pd.Index(unit_type.unique())
        standards = department.standards_for(calls, types)
        trips = recorded_trips(log, behaviour, types)
        arrivals, by_criterion = _arrival_rows(calls, sent, in_minutes, trips, standards)
        others = department.other_stations
        names = pd.concat([stations["name"], others.loc[others["agency"] == "", "name"]])
        return cls(
            calls,
            sent,
            trips,
            as_written,
            arrivals,
            by_criterion,
            standards,
            behaviour,
            names,
            settings,
            emergencies,
            pd.Series(dtype="datetime64[s]") if opened is None else opened.dropna(),
        )

    @property
    def standard(self) -> Standard:
        """What counts as on time."""
        return self.standards.standard

    @property
    def first(self) -> pd.DataFrame:
        """The run of the first unit of the standard's types at each emergency."""
        return next(iter(self.arrivals.values()))

    @property
    def fleet(self) -> list[Unit]:
        """The units. There are none if the fleet is only assumed."""
        return _known_fleet(self.behaviour)

    @property
    def has_districts(self) -> bool:
        """Whether the calls' districts are the user's own, and not the stations' areas."""
        return not self.calls["district"].isin(self.station_names).all()

    @property
    def parts_on_the_clock(self) -> tuple[str, ...]:
        """The parts that make up a response on the standard's clock."""
        return PARTS[("call", "dispatch", "travel").index(self.standard.clock) : -1]


def _known_fleet(behaviour: Behaviour) -> list[Unit]:
    return [] if behaviour.fleet_source == "assumed" else behaviour.fleet


def _arrival_rows(
    calls: pd.DataFrame,
    sent: pd.DataFrame,
    in_minutes: pd.DataFrame,
    trips: Trips,
    standards: CallStandards,
) -> tuple[dict[str, pd.DataFrame], dict[int, pd.DataFrame]]:
    """Return the `arrivals` and `by_criterion` of `RecordedRuns`.

    `in_minutes` has the times of the rows of `sent` that the file gives in whole minutes.
    """
    standard = standards.standard
    to_all = trips.in_arrival_order(calls["followed"].to_numpy(bool))
    to_emergencies = to_all[calls["emergency"].to_numpy(bool)[trips.call[to_all]]]

    def rows_of(timed: TimedArrivals, measure: str) -> pd.DataFrame:
        part = measure if measure in PARTS else "response"
        rows = sent.iloc[timed.trip].assign(criterion=timed.criterion, limit_s=timed.limit_s)
        rows["written_s"] = in_minutes[part].iloc[timed.trip]
        if measure == "force":
            return as_force(rows, timed.seconds, sent)
        return rows.assign(response=rows[part])

    first = rows_of(standards.arrivals("first", trips, to_emergencies), "first")
    unit = unit_words(standard)
    arrivals = {"First unit by its standard" if unit == "unit" else f"First {unit}": first}
    of_any = nth_arrivals(trips, to_emergencies, 1)
    if not np.array_equal(of_any, first.index):
        limits = rows_of(standards.first_among(of_any, trips), "first")
        arrivals[ANY_UNIT] = sent.iloc[of_any].join(limits[["criterion", "limit_s"]])
    arrivals[FULL_FORCE] = rows_of(standards.arrivals("force", trips, to_emergencies), "force")
    by_criterion = {}
    for number, criterion in standard.reported.items():
        arriving = to_emergencies if criterion.is_default else to_all
        timed = standards.by_criterion(number, trips, arriving)
        by_criterion[number] = rows_of(timed, criterion.measure)
    return arrivals, by_criterion


def _run_times(log: DispatchLog, has_dispatch: bool) -> pd.DataFrame:
    """Return each run's `PARTS` as the file gives them, with its dispatch_s, start_s and end_s."""
    sent, runs = log.sent, recorded_runs(log, 0)
    dispatch = sent["dispatch_s"]
    travel = sent["travel_s"].fillna(sent["arrival_s"] - sent["en_route_s"])
    turnout = runs["turnout_s"].where(runs["turnout_recorded"])
    turnout = turnout.fillna(sent["en_route_s"] - dispatch)
    return runs[["dispatch_s", "start_s", "end_s"]].assign(
        processing=dispatch if has_dispatch else np.nan,
        turnout=turnout,
        travel=travel,
        total=sent["arrival_s"].fillna(runs["dispatch_s"] + turnout + travel),
    )


def _on_the_clock(times: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """Return the times with the `response` on the standard's clock."""
    by_clock = {
        "call": times["total"],
        "dispatch": times["total"] - times["dispatch_s"],
        "travel": times["travel"],
    }
    return times.drop(columns="dispatch_s").assign(response=by_clock[standard.clock])


def _without_outliers(
    times: pd.DataFrame, standard: Standard, settings: RecordSettings
) -> pd.DataFrame:
    """Return the times `_on_the_clock`, with each outlier blank."""
    times = _on_the_clock(times, standard)
    limits = {part: getattr(settings.outliers, f"{part}_s") for part in PARTS}
    limits["response"] = limits["travel" if standard.clock == "travel" else "total"]
    return times.assign(
        **{part: times[part].where(times[part].between(*limits[part])) for part in limits}
    )


def as_force(completing: pd.DataFrame, seconds: Floats, sent: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that complete each force, with its times. A short one has no parts."""
    is_complete = np.isfinite(seconds)
    force = completing.assign(
        response=np.where(completing["response"].notna() | ~is_complete, seconds, np.nan),
        processing=completing["call"].map(sent.groupby("call")["processing"].min()),
    )
    return force.assign(**{part: force[part].where(is_complete) for part in PARTS})


def _home_stations(sent: pd.DataFrame, fleet: list[Unit], stations: gpd.GeoDataFrame) -> pd.Series:
    """Return the site id of each run's station, from the fleet or else from the file's column."""
    names = name_codes(fleet)
    homes = dict(zip(names, (unit.site_id for unit in fleet), strict=True))
    listed = match_code(sent["unit"]).astype("category").map(homes).astype(float)
    stated = match_stations(sent["station"], station_labels(stations)) if len(stations) else np.nan
    return listed.mask(listed == POSTED).fillna(stated)


def standards_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return a row for each standard over the whole area, and then for each district with a call.

    The columns are standard; district, which is blank for the whole area; calls; on_time, with its
    95% interval low and high; target; p90_s; and for the whole area, not_timed (the calls that fit
    and have no such arrival, or only an outlier) and meaning. Where times are in whole minutes,
    at_least and at_most are the shares on time if every borderline call was late, or none was.
    """
    calls, standard, tables = runs.calls, runs.standard, []
    for number, criterion in standard.reported.items():
        timed = runs.by_criterion[number].dropna(subset="response")
        if criterion.is_default and criterion.measure != "first" and timed.empty:
            continue
        fits = (
            runs.standards.fits[number]
            & calls["followed"]
            & (calls["emergency"] | (not criterion.is_default))
        )
        figures = timed.assign(on_time=timed["response"] <= timed["limit_s"])
        whole = pd.DataFrame([_standard_figures(figures)]).assign(
            not_timed=int(fits.sum()) - len(timed),
            meaning=criterion_words(criterion, standard).replace(
                "at all calls", "at emergencies" if criterion.is_default else "at all calls"
            ),
        )
        districts = [
            _standard_figures(rows) | {"district": name}
            for name, rows in figures.groupby(calls["district"].array.take(figures["call"]))
        ]
        table = pd.concat([whole, *([pd.DataFrame(districts)] if districts else [])])
        tables.append(table.assign(standard=criterion.name, target=criterion.share))
    columns = [
        "standard",
        "district",
        "calls",
        "on_time",
        "low",
        "high",
        "target",
        "p90_s",
        "not_timed",
        "meaning",
        *(["at_least", "at_most"] if any("at_least" in table for table in tables) else []),
    ]
    table = pd.concat(tables, ignore_index=True).reindex(columns=columns).round(5)
    return table.astype({"district": str, "not_timed": "Int64"})


def _standard_figures(rows: pd.DataFrame) -> dict[str, object]:
    """Return the count, the share on time with Wilson's interval, and the 90th percentile."""
    if not (count := len(rows)):
        return {"calls": 0}
    share, spread = rows["on_time"].mean(), _Z**2 / count
    centre = (share + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    seconds = rows["response"].to_numpy()
    p90_s = percentile(seconds.clip(max=1e9), 0.9)
    has_time = p90_s <= seconds[np.isfinite(seconds)].max(initial=-1)
    figures = {
        "calls": count,
        "on_time": share,
        "low": centre - margin,
        "high": centre + margin,
        "p90_s": round(p90_s, 1) if has_time else np.nan,
    }
    if rows["written_s"].notna().any():
        is_borderline = (rows["written_s"] - rows["limit_s"]).abs() < 60
        figures["at_least"] = (rows["on_time"] & ~is_borderline).mean()
        figures["at_most"] = (rows["on_time"] | is_borderline).mean()
    return figures


def left_out_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return what the rule for outliers left out of each part of each kind of arrival.

    The columns are arrival, part, its limits shortest_s and longest_s, and the numbers of calls:
    not_recorded, too_short, too_long and used.
    """
    rows = []
    for arrival, arrivals in runs.arrivals.items():
        for part in PARTS if arrival != FULL_FORCE else ():
            seconds = runs.as_written.loc[arrivals.index, part]
            shortest_s, longest_s = getattr(runs.settings.outliers, f"{part}_s")
            rows.append(
                {
                    "arrival": arrival,
                    "part": part,
                    "shortest_s": shortest_s,
                    "longest_s": longest_s,
                    "not_recorded": seconds.isna().sum(),
                    "too_short": (seconds < shortest_s).sum(),
                    "too_long": (seconds > longest_s).sum(),
                    "used": arrivals[part].count(),
                }
            )
    return pd.DataFrame(rows)


def accreditation_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return the response times in a row for each group of emergencies and kind of arrival.

    A row has its number of calls, its share on time, and the 90th percentile in seconds of each of
    `PARTS`, with the number of calls that give that part. A first unit's row also has `not_timed`,
    the group's emergencies that its share leaves out.
    """
    tables, counted = [], runs.calls["followed"] & runs.calls["emergency"]

    def figures(arrival: str, labels: pd.Series) -> pd.DataFrame:
        rows = runs.arrivals[arrival]
        table = response_figures(rows, labels.iloc[rows["call"]])
        timed = labels.iloc[rows.dropna(subset=["response", "limit_s"])["call"]].value_counts()
        untimed = labels[counted].value_counts().sub(timed, fill_value=0)
        table.insert(2, "not_timed", np.nan if arrival == FULL_FORCE else untimed)
        return table.astype({"not_timed": "Int64"})

    for by, labels in _groupings(runs).items():
        busiest_first = by not in ("year", "kind and year")
        order = labels.value_counts().index if busiest_first else labels.sort_values().unique()
        rows = pd.concat(
            figures(arrival, labels).assign(by=by, arrival=arrival) for arrival in runs.arrivals
        )
        tables.append(rows.iloc[pd.Index(order).get_indexer(rows.index).argsort(kind="stable")])
    table = pd.concat(tables).reset_index(names="group")
    return table[list(dict.fromkeys(["by", "group", "arrival", *table.columns]))]


def _groupings(runs: RecordedRuns) -> dict[str, pd.Series]:
    """Return each call's label in each grouping that the records allow."""
    calls = runs.calls
    kind, priority = (calls[key].replace("", NOT_GIVEN) for key in ("call_type", "priority"))
    year = calls["time"].dt.year.astype("category").cat.rename_categories(str).astype(str)
    groupings = {"all": pd.Series("All calls", calls.index), "year": year}
    if kind.nunique() > 1:
        groupings |= {"kind": kind, "kind and year": kind + ", " + year}
    if priority.nunique() > 1:
        groupings["priority"] = priority
    if len(runs.station_names):
        groupings["station"] = calls["nearest"].map(runs.station_names)
    if runs.has_districts and calls["district"].nunique() > 1:
        groupings["district"] = calls["district"]
    return groupings


def response_figures(arrivals: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Return the figures of `accreditation_table` for each label."""
    timed = arrivals["response"].notna() & arrivals["limit_s"].notna()
    on_time = (arrivals["response"] <= arrivals["limit_s"]).astype(float).where(timed)
    groups = (
        arrivals[list(PARTS)]
        .assign(on_time=on_time)
        .groupby(labels.set_axis(arrivals.index).rename(None))
    )
    p90_s, counts = groups[list(PARTS)].quantile(0.9).round(1), groups.count()
    columns = {"calls": groups.size(), "on_time": groups["on_time"].mean().round(5)}
    for part in PARTS:
        columns |= {f"{part}_p90_s": p90_s[part], f"{part}_calls": counts[part]}
    return pd.DataFrame(columns)
