"""Store what an adopted scenario is predicted to do, and where.

docs/methods/watching.md gives the method.
"""

import json
from datetime import date
from pathlib import Path
from typing import Literal, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from shapely.errors import ShapelyError

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.files import write_json
from pipeline.geometry import coordinates
from pipeline.replay.counts import FirstArrivals
from pipeline.replay.standards import Emergencies, Standard
from pipeline.scenarios.evaluation import Evaluator, applied_of
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.whole_response import NINE_IN_TEN, model_margin
from pipeline.stored import Stored

ADOPTION_FORMAT = 1
Place = Literal["quicker", "slower", "everywhere"]
_NEIGHBOURS = 15  # the calls whose change stands for that of a cell
_LEAST_CHANGE_S, _SHARE_OF_THE_LARGEST = 5, 0.15
_LEAST_REST = 0.25  # of the calls, for the rest of the town to show what happened anyway
FEWEST_CALLS = 20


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
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            if stored["format_version"] <= ADOPTION_FORMAT:
                adoption = cls.model_validate(stored)
                shapely.from_wkt([promise.outline or None for promise in adoption.promises])
                return adoption
        except (ValueError, TypeError, KeyError, RecursionError, ShapelyError) as error:
            raise InputError(
                f"{path} is damaged. Its prediction cannot be made again, so restore the file from "
                "git or a backup."
            ) from error
        raise InputError(f"{path} is of a newer firesite. Upgrade to open it.")

    def write(self, path: Path) -> None:
        """Write the adoption as JSON, with its days as text."""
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
    if len(change) < FEWEST_CALLS or not change["mean_s"].any():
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
    """Return each call's share on time and mean seconds, which are NaN if it is not timed."""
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
        if (sign * of_calls >= least_s).sum() >= FEWEST_CALLS
    }
