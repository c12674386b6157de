"""Count the aid that a department gives its neighbours, and receives from them."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.gis.geometry import coordinates
from pipeline.reading.unit_names import read_unit_names
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import match_code, match_stations, name_codes, station_labels
from pipeline.replay.metrics import Aid
from pipeline.replay.replay import Replay

RECORDED = "recorded"
_RUNS = 10
_BEYOND = "(beyond the boundary)"


def aid_table(
    replay: Replay, deployments: dict[str, Deployment], boundary: shapely.Geometry | None
) -> pd.DataFrame:
    """Return the runs a year given to and received from each neighbour.

    Args:
        replay: The calls.
        deployments: The layouts to replay, by name.
        boundary: The department's area, if the user gave one. Without it, a call is a neighbour's
            if that neighbour's station is nearer than any of the department's.

    Returns:
        A row for each `layout` and `agency`, with `given` and `received`. The layout `RECORDED` is
        the records', if they show who came. There are no rows if no neighbour's unit ever comes.
    """
    tables = {}
    if replay.department.behaviour.neighbours:
        owner = _owners(replay, boundary)
        if (agency := _recorded_agencies(replay)) is not None:
            tables[RECORDED] = _count(agency, owner[replay.log.sent["call"]]) / replay.years
        for name, deployment in deployments.items():
            runner, runs = replay.runner(deployment), min(replay.runs, _RUNS)
            agencies = np.array([unit.agency for unit in runner.roster.fleet], dtype=object)
            sent = [
                np.array([run.sent.unit, run.trips.call])[:, run.sent.unit >= 0]
                for run in map(runner.run, range(runs))
            ]
            unit, call = np.hstack(sent)
            tables[name] = _count(agencies[unit], owner[call]) / (runs * replay.years)
    if not tables:
        return pd.DataFrame(columns=["layout", "agency", "given", "received"])
    return pd.concat(tables, names=["layout", "agency"]).round(1).reset_index()


def aid_totals(table: pd.DataFrame) -> dict[str, Aid]:
    """Sum an `aid_table` over the neighbours, for each layout."""
    totals = table.groupby("layout", sort=False)[["given", "received"]].sum().round(1)
    return {name: Aid(**row) for name, row in totals.iterrows()}


def _owners(replay: Replay, boundary: shapely.Geometry | None) -> np.ndarray:
    """Return the agency in whose area each call lies. It is empty for the department's own."""
    department, xy = replay.department, replay.log.calls[["x", "y"]].to_numpy()
    neighbours = department.neighbour_stations.query("not is_assumed")
    inside = np.ones(len(xy), bool) if boundary is None else shapely.intersects_xy(boundary, *xy.T)
    if neighbours.empty:
        return np.where(inside, "", _BEYOND)
    metres, nearest = KDTree(coordinates(neighbours)).query(xy)
    is_nearer = metres < KDTree(coordinates(department.today.stations)).query(xy)[0]
    if boundary is not None:  # only a neighbour within the boundary has an area within it
        is_nearer &= neighbours.intersects(boundary).to_numpy()[nearest]
    return np.where(inside & ~is_nearer, "", neighbours["agency"].to_numpy()[nearest])


def _recorded_agencies(replay: Replay) -> np.ndarray | None:
    """Return the agency of each unit that was sent, or None if the records do not show it."""
    behaviour, sent = replay.department.behaviour, replay.log.sent
    if not replay.sample.has_record or sent[["unit", "station"]].isna().all(axis=None):
        return None
    stations, units = replay.department.stations_and(()), behaviour.all_units
    by_name = dict(zip(name_codes(units), (unit.agency for unit in units), strict=True))
    by_prefix = read_unit_names(sent)["prefix"].map(behaviour.agency_by_prefix)
    by_station = match_stations(sent["station"], station_labels(stations)).map(stations["agency"])
    agency = match_code(sent["unit"]).map(by_name).astype(object)
    return np.asarray(agency.fillna(sent["unit"].map(by_prefix)).fillna(by_station).fillna(""))


def _count(agency: np.ndarray, owner: np.ndarray) -> pd.DataFrame:
    """Count the runs between the department and each agency, from each run's two agencies."""
    given = pd.Series(owner[(agency == "") & (owner != "")], dtype=str).value_counts()
    received = pd.Series(agency[(agency != "") & (owner == "")], dtype=str).value_counts()
    return pd.DataFrame({"given": given, "received": received}).fillna(0).sort_index()
