"""Set the later records beside what an adopted scenario was predicted to do.

docs/methods/watching.md gives the method.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import stdtrit

from pipeline.arrays import Bools
from pipeline.scenarios.whole_response import NINE_IN_TEN
from pipeline.service.adoption import FEWEST_CALLS, Adoption, Prediction, Yardstick
from pipeline.service.response_times import RecordedRuns

MEASURES = ("on_time", "mean_s")
TOO_EARLY, AS_PROMISED, OTHER_STANDARD = "too early to tell", "as promised", "standard changed"
NO_RECORDS_BEFORE = "too few calls before"
_FEWEST_WEEKS = 4
_YEARS_AFTER, _EARLIER_YEARS = 3, 4
_SAME_CHANGE = pd.Timedelta(days=90)


def follow_up_table(adoptions: Sequence[Adoption], runs: RecordedRuns, crs: object) -> pd.DataFrame:
    """Set the records beside each prediction.

    Args:
        adoptions: All that the department has adopted.
        runs: The records.
        crs: The CRS of their positions.

    Returns:
        A row for each `scenario`, `place` and `measure`, with the day `since` which it holds and
        the day that the records run `to`; the `calls_before` and `calls_after`; the change that was
        `promised` and the one that `happened`, each with its `_low` and `_high`; what the `rest`
        of the town did, which is taken off; a `verdict`; and whether it was `foretold`, from
        earlier records alone.
    """
    timed = runs.first.dropna(subset=["response", "limit_s"])
    calls = runs.calls.iloc[timed["call"]].set_axis(timed.index)
    first = calls[["time", "x", "y"]].assign(
        on_time=(timed["response"] <= timed["limit_s"]).astype(float), mean_s=timed["response"]
    )[calls["planned"]]
    days = [pd.Timestamp(one.since) for one in adoptions]
    rows: list[dict[str, object]] = []
    for adoption, since in zip(adoptions, days, strict=True):
        # A station that opens near that day is taken to be the adopted one.
        others = [*days, *(day for day in runs.opened if abs(day - since) > _SAME_CHANGE)]
        records = _BeforeAndAfter(first, since, others, _areas_of(adoption, first, crs))
        rows += _follow_up(adoption, records, Yardstick.of(runs.standard))
    return pd.DataFrame(rows).round(5)


def _areas_of(adoption: Adoption, calls: pd.DataFrame, crs: object) -> dict[str, Bools]:
    """Mark the calls in each of an adoption's places, and in the "rest" if there is any."""
    texts = {promise.place: promise.outline for promise in adoption.promises if promise.outline}
    if not texts:
        return {"everywhere": np.ones(len(calls), bool)}
    shapes = gpd.GeoSeries.from_wkt(pd.Series(texts), crs=4326).to_crs(crs)
    x, y = calls[["x", "y"]].to_numpy(float).T
    inside = {place: shapely.intersects_xy(shape, x, y) for place, shape in shapes.items()}
    return inside | {"rest": ~np.any(list(inside.values()), axis=0)}


class _Recorded(NamedTuple):
    """A recorded change net of the `rest` of the town's, with its margin nine times in ten."""

    change: float = np.nan
    margin: float = np.nan
    rest: float = np.nan


class _BeforeAndAfter:
    """The first arrivals on either side of one day, as far as no other change comes between.

    Attributes:
        areas: Marks the calls in each place.
        before: Marks those of the earlier period.
        after: Marks those of the later one.
        last_day: The day of the last of those, if there are any.
    """

    def __init__(
        self,
        first: pd.DataFrame,
        since: pd.Timestamp,
        others: list[pd.Timestamp],
        areas: dict[str, Bools],
    ) -> None:
        self._first, self._since, self._others, self.areas = first, since, others, areas
        self.before, self.after = self._sides(since, _YEARS_AFTER)
        self.last_day = f"{first['time'][self.after].max():%Y-%m-%d}" if self.after.any() else None

    def _sides(self, day: pd.Timestamp, years_after: int) -> tuple[Bools, Bools]:
        time, others = self._first["time"], self._others
        start = max([day - pd.DateOffset(years=1), *(other for other in others if other < day)])
        end = min([day + pd.DateOffset(years=years_after), *(o for o in others if o > day)])
        before, after = (time.between(*span, "left") for span in ((start, day), (day, end)))
        month = time.dt.month
        # With no rest of the town to show the season, the same months of the year before stand in.
        if "rest" not in self.areas and after.any() and month[after].isin(month[before]).all():
            before &= month.isin(month[after])
        return before.to_numpy(), after.to_numpy()

    def recorded(self, place: str, measure: str) -> _Recorded:
        """Return what happened. Its margin allows for the drift that earlier years had anyway."""
        found, excess = self._change(place, measure, self.before, self.after), []
        for years in range(1, _EARLIER_YEARS + 1):
            earlier = self._change(
                place, measure, *self._sides(self._since - pd.DateOffset(years=years), 1)
            )
            if np.isfinite(earlier.change):
                excess.append((NINE_IN_TEN * earlier.change) ** 2 - earlier.margin**2)
        return found._replace(
            margin=np.sqrt(found.margin**2 + max(float(np.mean(excess or [0])), 0))
        )

    def _change(self, place: str, measure: str, before: Bools, after: Bools) -> _Recorded:
        """Take weeks, and not calls, as independent. With too few records nothing is known."""
        week = self._first["time"].to_numpy("datetime64[W]")
        changes, variance, freedom = {}, 0.0, np.inf
        for name in self.areas.keys() & {place, "rest"}:
            means = []
            for side in (after & self.areas[name], before & self.areas[name]):
                values, weeks = self._first[measure][side], len(np.unique(week[side]))
                if len(values) < FEWEST_CALLS or weeks < _FEWEST_WEEKS:
                    return _Recorded()
                by_week = (values - values.mean()).groupby(week[side]).sum()
                of_a_call = (by_week**2).sum() * weeks / (weeks - 1) / len(values)
                variance += max(of_a_call, values.var()) / len(values)
                freedom = min(freedom, weeks - 1)
                means.append(values.mean())
            changes[name] = means[0] - means[1]
        margin = float(stdtrit(freedom, 0.95) * np.sqrt(variance))
        return _Recorded(
            changes[place] - changes.get("rest", 0), margin, changes.get("rest", np.nan)
        )


def _follow_up(
    adoption: Adoption, records: _BeforeAndAfter, now: Yardstick
) -> Iterator[dict[str, object]]:
    """Yield one adoption's rows of `follow_up_table`."""
    then = adoption.yardstick
    is_same_clock = (then.clock, then.unit_types) == (now.clock, now.unit_types)
    for promise, measure in product(adoption.promises, MEASURES):
        area, promised = records.areas[promise.place], getattr(promise, measure)
        happened = records.recorded(promise.place, measure)
        verdict = _verdict(promised, happened.change, happened.margin)
        if records.after.any() and (area & records.before).sum() < FEWEST_CALLS:
            verdict = NO_RECORDS_BEFORE
        if not is_same_clock or (measure == "on_time" and then != now):
            happened, verdict = _Recorded(), OTHER_STANDARD
        yield {
            "scenario": adoption.name,
            "since": adoption.since.isoformat(),
            "to": records.last_day,
            "place": promise.place,
            "measure": measure,
            "calls_before": int((area & records.before).sum()),
            "calls_after": int((area & records.after).sum()),
            "promised": promised.change,
            "promised_low": promised.change - promised.margin,
            "promised_high": promised.change + promised.margin,
            "happened": happened.change,
            "happened_low": happened.change - happened.margin,
            "happened_high": happened.change + happened.margin,
            "rest": happened.rest,
            "verdict": verdict,
            "foretold": adoption.records_to < adoption.since,
        }


def _verdict(promised: Prediction, happened: float, margin: float) -> str:
    """Judge a recorded change. It is too early while it fits both the promise and no change."""
    if np.isnan(happened):
        return TOO_EARLY
    direction = np.sign(promised.change) or 1
    if abs(happened - promised.change) > np.hypot(margin, promised.margin):
        if direction * happened < -margin:
            return "the opposite"
        return (
            "more than promised"
            if direction * (happened - promised.change) > 0
            else "less than promised"
        )
    return AS_PROMISED if direction * happened > margin else TOO_EARLY
