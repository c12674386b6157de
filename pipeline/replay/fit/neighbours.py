"""Find which units in the records are neighbours', and the stations that they may come from."""

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.reading.unit_names import code_prefix, own_prefix, read_unit_names
from pipeline.replay.fleet_file import ASSUMED_STATION
from pipeline.replay.routes import Router

_FEWEST_RUNS = 10  # of an agency that is given an assumed station
_NEAR_M = 5000  # an unmatched agency takes a listed neighbour's station this near to its calls


def find_neighbours(
    log: DispatchLog, stations: gpd.GeoDataFrame, router: Router
) -> tuple[pd.Series, gpd.GeoDataFrame]:
    """Match the prefixes of the units' names to agencies.

    An agency that the stations file lacks is given a station in the middle of its calls. Its fitted
    delay then includes the drive from wherever it really is.

    Args:
        log: The training calls, from `sort_by_time`.
        stations: All stations, indexed by site id, with id and agency.
        router: Ties an assumed station to the roads.

    Returns:
        The agency of each unit, by name: empty for the department's own, and NaN where the name
        does not tell. Then the stations, with any assumed ones, which have `is_assumed`.
    """
    names, stations = read_unit_names(log.sent), stations.assign(is_assumed=False)
    ours, agencies = own_prefix(names), pd.Series(index=names.index, dtype=object)
    if names.loc[names["prefix"] == ours, "runs"].sum() <= 0.5 * names["runs"].sum():
        return agencies, stations
    listed, prefixes = stations, code_prefix(stations["id"])
    for prefix, units in names[names["prefix"] != ""].groupby("prefix"):
        matched = listed.loc[(prefixes == prefix) | (listed["agency"].str.upper() == prefix)]
        if prefix == ours or len(matched):
            agencies[units.index] = "" if prefix == ours else matched["agency"].iloc[0]
        elif ours or units["type"].nunique() > 1:  # one odd name may be no prefix at all
            calls = log.sent.loc[log.sent["unit"].isin(units.index), "call"]
            centre = gpd.points_from_xy(
                *log.calls[["x", "y"]].iloc[calls].median().to_numpy()[:, None]
            )
            metres = listed[(listed["agency"] != "") & (prefixes == "")].distance(centre[0])
            if metres.min() <= _NEAR_M:
                agencies[units.index] = listed.loc[metres.idxmin(), "agency"]
                continue
            agencies[units.index] = prefix
            if units["runs"].sum() >= _FEWEST_RUNS:
                stations = _with_assumed_station(stations, prefix, centre, router)
    return agencies, stations


def agency_by_prefix(log: DispatchLog, agencies: pd.Series) -> dict[str, str]:
    """Return the neighbour that each prefix stands for, from the result of `find_neighbours`."""
    neighbours = agencies[agencies.fillna("") != ""]
    return dict(zip(read_unit_names(log.sent)["prefix"][neighbours.index], neighbours, strict=True))


def _with_assumed_station(
    stations: gpd.GeoDataFrame, agency: str, point: gpd.array.GeometryArray, router: Router
) -> gpd.GeoDataFrame:
    site_id = min(np.min(stations.index.to_numpy(), initial=0), -1) - 1
    row = {"site_id": site_id, "name": f"{agency} {ASSUMED_STATION}", "agency": agency}
    row |= {"existing": False, "is_assumed": True}
    station = gpd.GeoDataFrame(row, index=[site_id], geometry=point, crs=stations.crs)
    return pd.concat([stations, router.snap_to_streets(station)])
