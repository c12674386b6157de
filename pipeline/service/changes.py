"""Find where, and in which part of the response, the latest period differs beyond chance.

docs/methods/watching.md gives the method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pipeline.inputs.names import match_code
from pipeline.replay.fleet import name_codes
from pipeline.service.labels import EXPLAINED, QUICKER, SAME, SEASONAL, SLOWER, UNTESTED, WHOLE
from pipeline.service.response_times import RecordedRuns
from pipeline.service.settings import Rota

_PARTS = ("processing", "turnout", "travel", "response")  # the response last, as it holds the rest
_FREQUENCIES = {"month": "M", "quarter": "Q", "year": "Y"}
_NAMES = {"month": "%B %Y", "quarter": "quarter %q of %Y", "year": "%Y"}
_USUAL_PERIODS = {"week": 8, "month": 12, "quarter": 4, "year": 3}
_SEASON_YEARS = 3
_LEAST_COVERED = 0.5  # of a period's days, for it to be tested
_FEWEST_RUNS, _FEWEST_DAYS = 10, 3
_FALSE_ALARMS = 0.05  # the chance of any at all, in a period when nothing has changed
_LEAST_CHANGE_S = 5
_REACH_IN_QUARTILES, _LEAST_REACH_S = 2, 30
_TIME_BY_DISTANCE = 0.8  # the power of its length with which a trip's time grows
_UNIT_FIRST = 1.25  # so that a unit is named, and not a station whose runs are mostly its own
_ALIKE = 0.5  # of a group's change, for the runs around it to have changed too
_MOST_FOUND = 12  # in each part
_OF_CREWS = ("unit", "station")
_HOURS = np.array(["00:00-06:00", "06:00-12:00", "12:00-18:00", "18:00-24:00"])


@dataclass(frozen=True)
class Periods:
    """The latest week, month, quarter or year, and those before it.

    Attributes:
        kind: "week", "month", "quarter" or "year".
        name: The latest one's name, such as "March 2026".
        ago: How many periods before it each call was. It is below zero for a later call.
    """

    kind: str
    name: str
    ago: np.ndarray

    @classmethod
    def of(cls, times: pd.Series, kind: str) -> Self | None:
        """Take the last period that is half recorded, or None if no such period precedes it."""
        day = times.dt.normalize()
        first, last = day.min(), day.max()
        if kind != "week":
            length = "month" if kind == "auto" else kind
            periods = day.dt.to_period(_FREQUENCIES[length])
            spans = pd.PeriodIndex(periods.unique()).sort_values()
            starts, ends = spans.start_time, spans.end_time.normalize()
            recorded = np.minimum(ends, last) - np.maximum(starts, first)
            if len(usable := spans[recorded >= _LEAST_COVERED * (ends - starts)]) >= 2:
                ago = usable[-1].ordinal - periods.astype("int64").to_numpy()
                return cls(length, usable[-1].strftime(_NAMES[length]), ago)
        if kind not in ("week", "auto") or last - first < pd.Timedelta(weeks=1.5):
            return None
        return cls("week", f"the week to {last:%Y-%m-%d}", (last - day).dt.days.to_numpy() // 7)

    @property
    def usual(self) -> int:
        """The number of periods before the latest that show what is usual."""
        return _USUAL_PERIODS[self.kind]

    @property
    def has_seasons(self) -> bool:
        """Whether the usual periods make one year."""
        return self.kind in ("month", "quarter")


def crew_on_duty(times: pd.Series, rota: Rota) -> pd.Series:
    """Return the name of the crew that is on duty at each time."""
    began = pd.Timestamp(rota.first_day) + pd.Timedelta(hours=rota.starts_at)
    shift = (times - began) // pd.Timedelta(hours=rota.shift_hours)
    return pd.Series(np.array(rota.crews)[shift % len(rota.crews)], times.index)


def changes_table(runs: RecordedRuns, rota: Rota | None = None) -> pd.DataFrame | None:
    """Test each part of the response in each station, unit, district, hours and crew.

    Returns:
        A row for each test, with those that found a change first. It has the `period`; `by` and
        `group`, such as "unit" and "E7"; the `part`; the `runs` in that period; the mean seconds
        `usual_s` and `latest_s`; their `change_s`, with `low_s` and `high_s`; `season_s`, the
        change at that time in earlier years; and a `verdict`. None if the records are too short.
    """
    if runs.first.empty or not (periods := Periods.of(runs.calls["time"], runs.settings.period)):
        return None
    rows = _timed_runs(runs, periods)
    groups = pd.concat(_groups(runs, rows, rota), ignore_index=True)
    tests = {
        part: _Tests(rows, groups, part, periods) for part in _PARTS if rows[part].notna().any()
    }
    count = sum(int(of_part.table["verdict"].ne(UNTESTED).sum()) for of_part in tests.values())
    tables = []
    for part, of_part in tests.items():
        tables.append(of_part.find_changes(_FALSE_ALARMS / max(count, 1)))
        if "response" in tests and part in runs.parts_on_the_clock:
            tests["response"].take_off(of_part.taken_off_s)
    if not tables or (table := pd.concat(tables)).empty:
        return None
    rank = table["verdict"].map({SLOWER: 0, QUICKER: 1, SEASONAL: 2}).fillna(3)
    is_whole = table["by"] == WHOLE
    order = np.lexsort([-table["score"].mask(is_whole).fillna(0), ~is_whole, rank])
    table = table.iloc[order].drop(columns="score").round(1).reset_index(drop=True)
    return table.assign(period=periods.name)[["period", *table.columns]]


def _timed_runs(runs: RecordedRuns, periods: Periods) -> pd.DataFrame:
    """Return the runs to emergencies in the periods that matter, with `ago`, `day`, `is_first`."""
    calls, call = runs.calls, runs.sent["call"].to_numpy()
    day = calls["time"].to_numpy("datetime64[D]").astype(int)
    rows = runs.sent.assign(
        ago=periods.ago[call], day=day[call], is_first=runs.sent.index.isin(runs.first.index)
    )
    oldest = periods.usual * (_SEASON_YEARS if periods.has_seasons else 1)
    counts = (calls["followed"] & calls["emergency"]).to_numpy(bool)[call]
    rows = rows[counts & rows["ago"].between(0, oldest) & rows["response"].notna()]
    return rows.reset_index(drop=True)


def _groups(runs: RecordedRuns, rows: pd.DataFrame, rota: Rota | None) -> Iterator[pd.DataFrame]:
    """Yield each `row` of the runs with a `group` that it is in, for each way to divide them."""
    first = rows[rows["is_first"]]
    calls = runs.calls.iloc[first["call"]].set_axis(first.index)
    clocked = calls.loc[calls["has_clock"].astype(bool), "time"]
    names = dict(zip(name_codes(runs.fleet), (unit.name for unit in runs.fleet), strict=True))
    unit = match_code(rows["unit"]).map(names)
    # A station that has one unit would only repeat that unit's test.
    units_at_home = unit.fillna("").groupby(rows["home"]).transform("nunique")
    labels = {
        WHOLE: pd.Series("All", first.index),
        "unit": unit,
        "station": rows["home"].map(runs.station_names).where(unit.isna() | (units_at_home > 1)),
        "district" if runs.has_districts else "station area": calls["district"],
        "hours": pd.Series(_HOURS[clocked.dt.hour // 6], clocked.index),
        "crew": crew_on_duty(clocked, rota) if rota else pd.Series(dtype=str),
    }
    for by, label in labels.items():
        known = label.dropna()
        if by in (WHOLE, *_OF_CREWS) or known.nunique() > 1:
            yield pd.DataFrame({"by": by, "group": known.astype(str), "row": known.index})


class _Tests:
    """The tests of one part of the response, in every group.

    Attributes:
        table: A row for each group, as `changes_table` has it, before any change is taken off.
        taken_off_s: The seconds of each run that the changes found so far explain.
    """

    def __init__(
        self, rows: pd.DataFrame, groups: pd.DataFrame, part: str, periods: Periods
    ) -> None:
        seconds = rows[part].to_numpy(float)
        if part == "processing":  # which is the dispatcher's work, and no crew's
            groups = groups[~groups["by"].isin(_OF_CREWS)]
        groups = groups[~np.isnan(seconds[groups["row"]])]
        grouped, row = groups.groupby(["by", "group"], sort=False), groups["row"].to_numpy(int)
        values = pd.DataFrame(
            {"test": grouped.ngroup().to_numpy(), "row": row, "seconds": seconds[row]}
        ).assign(ago=rows["ago"].to_numpy()[row], day=rows["day"].to_numpy()[row])
        if part in ("travel", "response"):
            of_crews = groups["by"].isin(_OF_CREWS).to_numpy()
            values["seconds"] -= _for_distance(values, rows["away_m"].to_numpy()[row]) * of_crews
        earlier = values.loc[values["ago"] > 0].groupby("test")["seconds"]
        spread = values["test"].map(earlier.quantile(0.75) - earlier.quantile(0.25))
        values["reach_s"] = np.fmax(_REACH_IN_QUARTILES * spread, _LEAST_REACH_S)
        self._latest = values[values["ago"] == 0]
        self._names = grouped.size().index.to_frame(index=False).assign(part=part)
        cells = _cells(values[values["ago"] > 0])
        self._usual = _usual(cells, self._names["by"], periods).reindex(self._names.index)
        self.taken_off_s = np.zeros(len(rows))
        self._call = rows["call"].to_numpy()
        self.table = self._test(self._latest, _FALSE_ALARMS)

    def take_off(self, seconds: np.ndarray) -> None:
        """Take some seconds off each run, since a change that has been named explains them."""
        self.taken_off_s += seconds

    def find_changes(self, level: float) -> pd.DataFrame:
        """Name the clearest change, take it off its runs, and look again until none is left.

        One slow unit also slows its station, its district and its hours, which are not to blame.
        """
        table = self._test(self._latest, level)
        stands_out = table["verdict"].isin([SLOWER, QUICKER])
        table.loc[stands_out, "verdict"] = EXPLAINED
        for _ in range(_MOST_FOUND if stands_out.any() else 0):
            left = self._test(self._left(), level)
            if (found := left[left["verdict"].isin([SLOWER, QUICKER])]).empty:
                break
            clearest = found["score"] * np.where(found["by"] == "unit", _UNIT_FIRST, 1)
            named = self._widest_around(clearest.idxmax(), found, level)
            rows = self._runs_explained_by(named)
            self.taken_off_s[rows] += found["change_s"][named]
            if stands_out[named]:
                table.loc[named, "verdict"] = SLOWER if table["change_s"][named] > 0 else QUICKER
        return table[table["runs"] > 0].astype({"runs": int})

    def _rows_of(self, test: int) -> np.ndarray:
        return np.asarray(self._latest.loc[self._latest["test"] == test, "row"])

    def _runs_explained_by(self, test: int) -> np.ndarray:
        """Return a group's runs. That of a place or a time is a change to all its calls' units."""
        by, rows = self._names["by"][test], self._rows_of(test)
        if by == WHOLE:
            return np.arange(len(self._call))
        return rows if by in _OF_CREWS else np.flatnonzero(np.isin(self._call, self._call[rows]))

    def _widest_around(self, test: int, found: pd.DataFrame, level: float) -> int:
        """Return the largest group found around this one whose other runs changed about as much.

        When a whole station or the whole department is slower, no one unit is to blame.
        """
        is_own = self._latest["row"].isin(self._rows_of(test))
        held = is_own.groupby(self._latest["test"]).sum() / found["runs"][test]
        others = self._test(self._left()[~is_own], level).loc[found.index]
        is_around = (held[found.index] > 0.5) | (found["by"] == WHOLE)
        is_alike = (others["change_s"] / found["change_s"][test] > _ALIKE) & (others["score"] > 2)
        # The whole department has only the first units' runs, which may be fewer than a station's.
        wider = found["runs"].astype(float).mask(found["by"] == WHOLE, np.inf)[is_around & is_alike]
        return int(wider.idxmax()) if len(wider) else test

    def _left(self) -> pd.DataFrame:
        """Return the latest period's values, less what the changes named so far explain."""
        values = self._latest
        return values.assign(seconds=values["seconds"] - self.taken_off_s[values["row"]])

    def _test(self, values: pd.DataFrame, level: float) -> pd.DataFrame:
        usual = self._usual
        latest = _cells(values).droplevel("ago").reindex(usual.index)
        # A few runs that happen to be alike cannot make the mean surer than usual ones would.
        of_latest = np.fmax(latest["variance"], usual["of_a_run"] / latest["runs"])
        variance = of_latest + usual["variance"] + usual["wander"] * (1 + 1 / usual["periods"])
        error, change = np.sqrt(variance + 1e-9), latest["mean"] - usual["mean"]
        freedom = latest["runs"] + usual["days"] - 2
        margin = stdtrit(freedom, 1 - level / 2) * error
        is_tested = (np.minimum(latest["runs"], usual["runs"]) >= _FEWEST_RUNS) & (
            np.minimum(latest["days"], usual["days"]) >= _FEWEST_DAYS
        )
        beyond_season = np.sign(change) * (change - usual["season"])
        chance_s = 1.645 * np.sqrt(of_latest + usual["season_variance"])
        verdict = np.select(
            [
                ~is_tested,
                change.abs() <= np.maximum(margin, _LEAST_CHANGE_S),
                beyond_season <= np.maximum(chance_s, change.abs() / 3),
                change > 0,
            ],
            [UNTESTED, SAME, SEASONAL, SLOWER],
            QUICKER,
        )
        return self._names.assign(
            runs=latest["runs"],
            usual_s=usual["mean"],
            latest_s=latest["mean"],
            change_s=change,
            low_s=(change - margin).where(is_tested),
            high_s=(change + margin).where(is_tested),
            season_s=usual["season"],
            verdict=verdict,
            score=change.abs() / error,
        )


def _for_distance(values: pd.DataFrame, away_m: np.ndarray) -> pd.Series:
    """Return the seconds of each trip that are due to its being longer than its group's usual one.

    A crew is not slower for having been sent further, and like trips show a change far sooner.
    """
    was_before, test = values["ago"] > 0, values["test"]
    length = pd.Series(away_m**_TIME_BY_DISTANCE, values.index)
    longer = length - length.where(was_before).groupby(test).transform("mean")
    slower = values["seconds"] - values["seconds"].groupby(test).transform("median")
    slower = slower.clip(*slower.quantile([0.01, 0.99]))
    slope = (longer * slower)[was_before].sum() / max((longer**2)[was_before].sum(), 1e-9)
    return (slope * longer).fillna(0)


def _cells(values: pd.DataFrame) -> pd.DataFrame:
    """Return the runs, days, mean and its variance, for each `test` and period `ago`.

    A time is held within its `reach_s` of its cell's median, so that one wild time is no change.
    One storm slows a whole day, so the variance takes days, and not runs, as independent.
    """
    keys = [values["test"], values["ago"]]
    median = values["seconds"].groupby(keys).transform("median")
    seconds = values["seconds"].clip(median - values["reach_s"], median + values["reach_s"])
    cells = seconds.groupby(keys).agg(runs="size", mean="mean", of_a_run="var")
    by_day = (seconds - seconds.groupby(keys).transform("mean")).groupby([*keys, values["day"]])
    squares = (by_day.sum() ** 2).groupby(["test", "ago"])
    days = squares.size()
    of_days = squares.sum() * days / (days - 1).clip(lower=1) / cells["runs"] ** 2
    return cells.assign(days=days, variance=np.fmax(of_days, cells["of_a_run"] / cells["runs"]))


def _usual(cells: pd.DataFrame, by: pd.Series, periods: Periods) -> pd.DataFrame:
    """Return what is usual for each test, from the `_cells` of the earlier periods.

    `wander` is the variance from one period to the next that chance does not explain. `season` is
    how far the same month or quarter stood from the rest of its year, in earlier years.
    """
    cells = cells.reset_index()
    cells["year"] = (cells["ago"] - 1) // periods.usual

    def mean_of(values: pd.Series, weights: pd.Series, *keys: pd.Series) -> pd.Series:
        weights = weights.where(values.notna())
        return (values * weights).groupby(list(keys)).sum() / weights.groupby(list(keys)).sum()

    test, runs = cells["test"], cells["runs"]
    of_a_run = mean_of(cells["of_a_run"], runs - 1, test)
    variance = np.fmax(cells["variance"], test.map(of_a_run) / runs)
    recent = cells[cells["year"] == 0]
    usual = recent.groupby("test").agg(
        runs=("runs", "sum"), days=("days", "sum"), periods=("ago", "size")
    )
    usual["mean"] = mean_of(recent["mean"], recent["runs"], recent["test"])
    usual["of_a_run"] = of_a_run
    usual["variance"] = (variance * runs**2)[recent.index].groupby(test).sum() / usual["runs"] ** 2

    # Each period is set against the other periods of its year.
    years = [test, cells["year"]]
    others = runs.groupby(years).transform("sum") - runs
    total = (cells["mean"] * runs).groupby(years).transform("sum")
    departure = (cells["mean"] - (total - cells["mean"] * runs) / others).where(others > 0)
    by_chance = variance + test.map(of_a_run) / others.where(others > 0)
    excess, precision = departure**2 - by_chance, runs.where(cells["year"] == 0) ** 2
    of_its_sort = mean_of(excess / test.map(of_a_run), precision.clip(upper=30**2), test.map(by))
    own = mean_of(excess, precision, test).where(usual["periods"] >= 3)
    usual["wander"] = np.fmax(
        pd.concat([own, by.map(of_its_sort) * of_a_run], axis=1).mean(axis=1), 0
    )

    in_season = runs.where((cells["ago"] % periods.usual == 0) & periods.has_seasons)
    usual["season"] = mean_of(departure, in_season, test)
    usual["season_variance"] = of_a_run / in_season.groupby(test).sum()
    return usual
