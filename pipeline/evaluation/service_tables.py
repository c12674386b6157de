"""The tables behind the service figures: the coverage curve, workloads and late areas."""

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.evaluation.entrants import Entrant
from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.reach import Arrivals, Reach
from pipeline.gis.geometry import coordinates
from pipeline.study.model_data import ModelData

_AREA_M = 1500
_WORST_AREAS = 10


def coverage(arrivals: dict[str, Arrivals], weight: Floats, standard_min: float) -> pd.DataFrame:
    """For each quarter of a minute, the share of incidents that each layout has reached."""
    minutes = np.arange(0, max(15, 2 * standard_min) + 0.1, 0.25)
    table = pd.DataFrame({"minutes": minutes})
    for name, arrived in arrivals.items():
        in_step = np.bincount(np.searchsorted(minutes, arrived.first), weight, len(minutes) + 1)
        table[name] = in_step[:-1].cumsum() / weight.sum()
    return table


def workload(data: ModelData, entrant: Entrant, reach: Reach, arrivals: Arrivals) -> pd.DataFrame:
    """A row a station. Each incident, with all its trucks, goes to the nearest staffed one."""
    a_month = reach.sample.weight * np.isfinite(arrivals.first) / reach.sample.months
    visits = pd.DataFrame({"incidents_a_month": a_month, "calls_a_month": a_month * reach.units})
    loads = visits.groupby(arrivals.station).sum().reindex(entrant.site_ids, fill_value=0.0)
    table = pd.DataFrame(data.sites_by_id.loc[entrant.site_ids, ["site_id", "name"]]).join(loads)
    fleet = entrant.plan.stations.set_index("site_id")["trucks"] if entrant.plan else {}
    trucks = table["site_id"].map(fleet).astype("Int64")
    return table.assign(
        trucks=trucks, calls_per_truck=table["calls_a_month"] / trucks.replace(0, None)
    )


def worst_areas(
    evidence: Evidence,
    reach: Reach,
    arrivals: dict[str, Arrivals],
    subject: str,
    standard_min: float,
) -> pd.DataFrame:
    """The squares of town with the most incidents that `subject` reaches late."""
    sites, weight = evidence.data.sites, reach.sample.weight
    xy = coordinates(evidence.test_incidents)[reach.incident]
    late = {f"late_{name}": weight * (a.first > standard_min) for name, a in arrivals.items()}
    visits = pd.DataFrame({"incidents": weight, **late})
    visits[["x", "y"]] = xy * weight[:, None]
    squares = visits.groupby(list((xy // _AREA_M).T)).sum()
    worst = squares[squares[f"late_{subject}"] > 0].nlargest(_WORST_AREAS, f"late_{subject}")
    centre = worst[["x", "y"]].to_numpy() / worst[["incidents"]].to_numpy()
    lon, lat = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True).transform(*centre.T)
    near = sites["name"].to_numpy()[KDTree(coordinates(sites)).query(centre)[1]]
    return worst.drop(columns=["x", "y"]).assign(near=near, lon=lon.round(5), lat=lat.round(5))
