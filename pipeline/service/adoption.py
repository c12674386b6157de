"""Store what an adopted scenario is predicted to do, and set later records beside that.

docs/methods/watching.md gives the method.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from scipy.special import stdtrit

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.files import read_json, reading_stored, write_json
from pipeline.geometry import coordinates
from pipeline.replay.counts import FirstArrivals
from pipeline.replay.standards import Emergencies, Standard
from pipeline.scenarios.evaluation import Evaluator, applied_of
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.whole_response import NINE_IN_TEN, model_margin
from pipeline.service.response_times import RecordedRuns
from pipeline.stored import Stored

ADOPTION_FORMAT = 1
Place = Literal["quicker", "slower", "everywhere"]
MEASURES = ("on_time", "mean_s")
TOO_EARLY, AS_PROMISED, OTHER_STANDARD = "too early to tell", "as promised", "standard changed"
NO_RECORDS_BEFORE = "too few calls before"
_NEIGHBOURS = 15  # the calls whose change stands for that of a cell
_LEAST_CHANGE_S, _SHARE_OF_THE_LARGEST = 5, 0.15
_LEAST_REST = 0.25  # of the calls, for the rest of the town to show what happened anyway
_FEWEST_CALLS, _FEWEST_WEEKS = 20, 4
_YEARS_AFTER, _EARLIER_YEARS = 3, 4
_SAME_CHANGE = pd.Timedelta(days=90)


class Prediction(Stored):
    """A predicted change, with half the width of the range that holds it nine times in ten."""

    change: float
    margin: float


class Promise(Stored):
    """What a scenario should do to the first unit at emergencies, in one part of the town.

    Unless that is everywhere, the figures are net of the change in the rest of the town.

    Attributes:
        place: Whether it is where calls should be reached quicker, or slower, or is everywhere.
        outline: That part as WKT in WGS84, so that it outlasts the study's grid and districts.
        calls_a_year: The emergencies there.
        on_time: The change in the share on time.
        mean_s: The change in the mean response, in seconds.
    """

    place: Place
    outline: str
    calls_a_year: float
    on_time: Prediction
    mean_s: Prediction


class Yardstick(Stored):
    """How a response is timed: the `clock`, the `unit_types` that count, and their `limits_s`."""

    clock: str
    unit_types: list[str]
    limits_s: list[float]

    @classmethod
    def of(cls, standard: Standard) -> Self:
        """Take those of a standard's first unit."""
        limits_s = [criterion.limit_s for criterion in standard.measuring("first")]
        return cls(clock=standard.clock, unit_types=sorted(standard.unit_types), limits_s=limits_s)


class Adoption(Stored):
    """A scenario that the department carries out, with what was predicted of it. It never changes.

    Attributes:
        name: The scenario's name.
        since: The day from which it holds.
        records_to: The last day of the records on which the prediction was made.
        changes: A sentence for each of its changes.
        yardstick: How the response was timed.
        promises: The predictions.
    """

    format_version: int
    name: str
    since: date
    records_to: date
    changes: list[str]
    yardstick: Yardstick
    promises: list[Promise]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a stored adoption.

        Raises:
            InputError: The file is damaged, or is of a newer firesite.
        """
        with reading_stored(path):
            if read_json(path)["format_version"] > ADOPTION_FORMAT:
                raise InputError(f"{path} is of a newer firesite. Upgrade to open it.")
        return super().read(path)

    def write(self, path: Path) -> None:
        """Write it as JSON."""
        write_json(self.model_dump(mode="json"), path)


def predict(
    evaluator: Evaluator,
    scenario: Scenario,
    since: date,
    records_to: date,
    cells: gpd.GeoDataFrame,
    emergencies: Emergencies,
) -> Adoption:
    """Replay a scenario, and find where it should show in later records, and by how much.

    Args:
        evaluator: The study's evaluator, on its latest calls.
        scenario: The scenario.
        since: The day from which it holds.
        records_to: The last day of the study's records.
        cells: The grid, of which the outlines are made.
        emergencies: Which calls the records' tables count.

    Raises:
        InputError: The scenario cannot be applied, or changes no first arrival.
    """
    replay, department = evaluator.replay, evaluator.department
    result = evaluator.evaluate(scenario)
    if result.change is None:
        raise InputError("Only a change to a department that has timed calls today can be adopted.")
    sides = (applied_of(result).deployment, department.today)
    after, before = (_by_call(replay.first_arrivals(side)) for side in sides)
    calls = replay.log.calls
    change = (after - before)[np.asarray(emergencies.among(calls))].dropna()
    if len(change) < _FEWEST_CALLS or not change["mean_s"].any():
        raise InputError(
            f"{scenario.name} changes the first unit's arrival at too few emergencies, so later "
            "records could not test it."
        )
    xy = calls[["x", "y"]].to_numpy()[change.index]
    outlines = _outlines(cells, xy, change["mean_s"].to_numpy())
    inside = {place: shapely.intersects_xy(shape, *xy.T) for place, shape in outlines.items()}
    rest = ~np.any([np.zeros(len(xy), bool), *inside.values()], axis=0)
    if not inside or rest.mean() < _LEAST_REST:
        inside, rest = {"everywhere": np.ones(len(xy), bool)}, np.zeros(len(xy), bool)

    def prediction(values: pd.Series, area: Bools) -> Prediction:
        groups = [values[marked] for marked in (area, rest) if marked.any()]
        net = groups[0].mean() - sum(group.mean() for group in groups[1:])
        chance = NINE_IN_TEN * np.sqrt(sum(group.var() / len(group) for group in groups))
        margin = np.hypot(chance, model_margin(np.array([net]), department.behaviour))
        return Prediction(change=round(net, 5), margin=round(margin, 5))

    in_degrees = gpd.GeoSeries(outlines, crs=cells.crs).to_crs(4326).to_wkt(rounding_precision=7)
    promises = [
        Promise(
            place=place,
            outline=in_degrees.get(place, ""),
            calls_a_year=round(area.sum() / replay.years, 1),
            on_time=prediction(change["on_time"], area),
            mean_s=prediction(change["mean_s"], area),
        )
        for place, area in inside.items()
    ]
    return Adoption(
        format_version=ADOPTION_FORMAT,
        name=scenario.name,
        since=since,
        records_to=records_to,
        changes=result.changes,
        yardstick=Yardstick.of(department.standard),
        promises=promises,
    )


def _by_call(arrivals: FirstArrivals) -> pd.DataFrame:
    """Return each call's `MEASURES` over the runs, which are NaN if it is not timed."""
    on_time = pd.Series(arrivals.on_time) / arrivals.timed
    return pd.DataFrame(
        {"on_time": on_time, "mean_s": pd.Series(arrivals.total_s) / arrivals.reached}
    )


def _outlines(
    cells: gpd.GeoDataFrame, xy: np.ndarray, change_s: np.ndarray
) -> dict[Place, shapely.Geometry]:
    """Return the cells whose nearby calls are reached clearly quicker, and clearly slower."""
    tree = KDTree(xy)
    of_cells = change_s[tree.query(coordinates(cells), _NEIGHBOURS)[1]].mean(axis=1)
    of_calls = of_cells[KDTree(coordinates(cells)).query(xy)[1]]
    least_s = max(_LEAST_CHANGE_S, _SHARE_OF_THE_LARGEST * np.abs(of_calls).max())
    signs: dict[Place, int] = {"quicker": -1, "slower": 1}
    return {
        place: shapely.union_all(
            cells.geometry[sign * of_cells >= least_s], grid_size=0.01
        ).simplify(1)
        for place, sign in signs.items()
        if (sign * of_calls >= least_s).sum() >= _FEWEST_CALLS
    }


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
                if len(values) < _FEWEST_CALLS or weeks < _FEWEST_WEEKS:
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
        if records.after.any() and (area & records.before).sum() < _FEWEST_CALLS:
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
