"""Simulate the city's stations, fires and arrival times."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.demo_city.streets import Streets

# How the simulated trucks really drive off-peak. No stage sees these; calibration must find them.
HIDDEN_SPEEDS_KMH = {
    "motorway": 72,
    "motorway_link": 40,
    "primary": 52,
    "secondary": 46,
    "tertiary": 36,
    "residential": 25,
}
HIDDEN_RUSH_HOUR_FACTOR = 0.78
HIDDEN_STARTUP_MIN = 0.5
_PROPERTY_USE_SHARES = {"Residence": 0.5, "Business": 0.15, "Restaurant": 0.12, "Warehouse": 0.09,
                        "Plant": 0.08, "Dormitory": 0.06}  # fmt: skip
_HOURLY_WEIGHTS = 1.2 + np.sin((np.arange(24) - 11) * np.pi / 12)


def street_nodes(streets: Streets, classes: list[str]) -> Ints:
    """Return the nodes on roads of these classes that touch no bridge or motorway."""
    links = streets.links
    raised = links.loc[links["bridge"] | links["highway"].str.startswith("motorway"), ["u", "v"]]
    return np.setdiff1d(links.loc[links["highway"].isin(classes), ["u", "v"]], raised)


def _old_town_density(xy: Floats, radius: float) -> Floats:
    """Return the old town's relative population density at each point, highest at the centre."""
    distance = np.hypot(*xy.T) / radius
    return np.asarray(np.exp(-((distance / 0.3) ** 2)) + 0.3 * np.exp(-((distance / 0.75) ** 2)))


def place_stations(
    streets: Streets, radius: float, count: int, random: np.random.Generator
) -> Ints:
    """Return the nodes of `count` stations, placed by k-means to suit the town before it grew."""
    nodes = street_nodes(streets, ["primary", "secondary", "tertiary", "residential"])
    weight = _old_town_density(streets.xy[nodes], radius)
    people = streets.xy[random.choice(nodes, 4000, p=weight / weight.sum())]
    centres, _ = kmeans2(people, count, iter=20, minit="++", rng=random)
    return np.asarray(nodes[KDTree(streets.xy[nodes]).query(centres)[1]])


def make_fires(
    streets: Streets, radius: float, months: pd.PeriodIndex, random: np.random.Generator
) -> pd.DataFrame:
    """Simulate fires in the old town and at hot spots, and ever more in three new districts.

    Returns:
        A table in order of time, with month (a position in `months`), node, time, kind (the
        property's use), units, x and y.
    """
    nodes = street_nodes(streets, ["primary", "secondary", "tertiary", "residential"])
    xy = streets.xy[nodes]

    def hot_spots(centres: Floats, width: float) -> Floats:
        distance = np.linalg.norm(xy[:, None] - centres, axis=2)
        return np.asarray(np.exp(-((distance / width) ** 2)).sum(axis=1))

    established = _old_town_density(xy, radius) + 0.015
    established += 1.3 * hot_spots(
        xy[random.choice(len(xy), 7, p=established / established.sum())], 0.06 * radius
    )
    new_districts = hot_spots(
        radius * np.array([[0.8, 0.35], [-0.75, 0.3], [0.25, -0.7]]), 0.15 * radius
    )
    season = 1 + 0.25 * np.cos((months.month.to_numpy() - 1) * np.pi / 6)
    monthly_mean = 2.3e-6 * radius**2 * season * random.lognormal(0, 0.07, len(months)) + 15
    parts = []
    for weight, rate in (
        (established, monthly_mean),
        (new_districts, monthly_mean * np.linspace(0.08, 0.4, len(months))),
    ):
        month = np.repeat(np.arange(len(months)), random.poisson(rate))
        node = random.choice(nodes, len(month), p=weight / weight.sum())
        parts.append(pd.DataFrame({"month": month, "node": node}))
    fires = pd.concat(parts, ignore_index=True)
    count, month = len(fires), months[fires["month"]]
    hours = 24 * random.integers(month.days_in_month) + random.choice(
        24, count, p=_HOURLY_WEIGHTS / _HOURLY_WEIGHTS.sum()
    )
    seconds = hours * 3600 + random.integers(3600, size=count)
    fires["time"] = month.to_timestamp() + pd.to_timedelta(seconds, unit="s")
    fires["kind"] = random.choice(
        list(_PROPERTY_USE_SHARES), count, p=list(_PROPERTY_USE_SHARES.values())
    )
    fires["units"] = 1 + random.poisson(np.where(fires["kind"].isin(["Plant", "Warehouse"]), 3, 1))
    fires[["x", "y"]] = streets.xy[fires["node"]] + random.normal(0, 20, (count, 2))
    return fires.sort_values("time", kind="stable", ignore_index=True)


def drive_minutes(streets: Streets, stations: Ints) -> Floats:
    """Return the minutes on the road outside the rush hour, shape (nodes, stations)."""
    links = streets.links
    arcs = pd.concat([links, links[~links["oneway"]].rename(columns={"u": "v", "v": "u"})])
    metres = np.linalg.norm(streets.xy[arcs["u"]] - streets.xy[arcs["v"]], axis=1)
    minutes = 0.06 * metres / arcs["highway"].map(HIDDEN_SPEEDS_KMH).to_numpy()
    ends = (arcs["u"].to_numpy(np.int32), arcs["v"].to_numpy(np.int32))
    graph = sparse.csr_array((minutes, ends), (len(streets.xy),) * 2)
    return np.ascontiguousarray(dijkstra(graph, indices=stations).T)


def speed_factors(calls: pd.DataFrame) -> Floats:
    """Return the share of the usual speed at each call's time, shape (calls,)."""
    hour = calls["time"].dt.hour
    rush = (calls["time"].dt.day_of_week < 5) & (hour.between(7, 9) | hour.between(16, 18))
    return np.where(rush, HIDDEN_RUSH_HOUR_FACTOR, 1.0)


def add_responses(
    fires: pd.DataFrame, minutes: Floats, random: np.random.Generator
) -> pd.DataFrame:
    """Return the fires with the responding `station`, and its `en_route` and `arrival` times.

    The nearest station responds, or one time in eight the second nearest. A few times are outliers.
    `minutes` is the result of `drive_minutes`.
    """
    node, count = fires["node"].to_numpy(), len(fires)
    rank = np.minimum(random.random(count) < 1 / 8, minutes.shape[1] - 1)
    station = np.argsort(minutes, axis=1)[node, rank]
    travel = minutes[node, station] / speed_factors(fires)
    travel = (HIDDEN_STARTUP_MIN + travel + 0.06) * random.lognormal(0, 0.18, count)
    travel *= np.where(random.random(count) < 0.03, random.lognormal(0, 2.5, count), 1)
    departed = fires["time"] + pd.to_timedelta(random.gamma(8, 10, count).round(), unit="s")
    arrived = departed + pd.to_timedelta((60 * travel).round(), unit="s")
    return fires.assign(station=station + 1, en_route=departed, arrival=arrived)
