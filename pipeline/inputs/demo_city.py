"""Simulate a city in the open Atlantic, and write it in the formats that real users bring.

This shares no code with the replay, so the replay has to learn the city's behaviour from the
records.
"""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import pyarrow as pa
import pyproj
import shapely
from pyarrow import csv
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints, row_blocks
from pipeline.files import draft_folder
from pipeline.inputs.settings import SimulatedCity

_BLOCK_M = 210
_RIVER_HALF_WIDTH_M = 170
_STREET_NAMES = [
    "Alder", "Aspen", "Beech", "Birch", "Cedar", "Cherry", "Elm", "Fir", "Hazel", "Holly",
    "Juniper", "Larch", "Laurel", "Lime", "Maple", "Oak", "Olive", "Pine", "Poplar", "Rowan",
    "Spruce", "Walnut", "Willow", "Yew", "Mill", "Quarry", "Market", "Canal", "Orchard", "Meadow",
    "Harbour", "Foundry", "Granary", "Heron", "Kestrel", "Linnet", "Plover", "Swift", "Teal",
    "Wren",
]  # fmt: skip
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
# Each type's letter, crew, and how many stations there are for each of its units.
_UNIT_TYPES = {"ENGINE": ("E", 4, 1), "LADDER": ("L", 4, 3), "AMBULANCE": ("A", 2, 2)}
_MEDICAL_MONTHS, _MEDICAL_PER_FIRE = 24, 4
# The chance that the nearest unit is out of service, and the seconds added to turnout at night.
HIDDEN_DOWNTIME, HIDDEN_NIGHT_S = 0.05, 35
_LOCAL_CRS = "+proj=tmerc +lat_0=35 +lon_0=-33 +datum=WGS84"
_LAST_MONTH = "2025-12"
_HEADERS = {
    "time": "Alarm Time",
    "call_type": "Call Type",
    "priority": "Priority",
    "unit": "Unit",
    "unit_type": "Unit Type",
    "crew": "Crew",
    "dispatch": "Dispatch Time",
    "en_route": "En Route Time",
    "arrival": "Arrival Time",
    "clear": "Clear Time",
    "station": "Station",
    "kind": "Property Use",
    "units": "Trucks Dispatched",
}


@dataclass(frozen=True)
class DemoStreets:
    """The simulated city's land and roads, in metres from its centre.

    Attributes:
        land: The city's outline, less the river.
        xy: The position of each node, shape (nodes, 2).
        links: One row for each road segment, with u and v (its ends, as rows of `xy`), highway (its
            OpenStreetMap class), name, oneway and bridge.
    """

    land: shapely.Geometry
    xy: Floats
    links: pd.DataFrame


def make_streets(radius: float, random: np.random.Generator) -> DemoStreets:
    """Simulate a connected street network of about `radius` metres, with a river through it."""
    angle = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    edge = radius * (
        1
        + sum(
            0.16 / harmonic * np.sin(harmonic * angle + random.uniform(0, 7))
            for harmonic in (2, 3, 5)
        )
    )
    outline = shapely.Polygon(
        np.column_stack([1.1 * edge * np.cos(angle), edge * np.sin(angle) / 1.1])
    )
    along = np.linspace(-1.6, 1.6, 200)
    river = shapely.LineString(
        radius * np.column_stack([along, 0.25 * along - 0.16 + 0.13 * np.sin(3.4 * along + 0.6)])
    )
    land = outline.difference(river.buffer(_RIVER_HALF_WIDTH_M))
    xy, links = _lattice(radius, random)
    links = _prune_links(xy, links, outline, river, radius, random)
    xy, links = _with_motorway(xy, links, radius, river)
    reverse_links = links[~links["oneway"]].rename(columns={"u": "v", "v": "u"})
    arcs = pd.concat([links, reverse_links])
    graph = sparse.coo_array((np.ones(len(arcs)), (arcs["u"], arcs["v"])), (len(xy),) * 2)
    component = connected_components(graph, connection="strong")[1]
    in_largest = component == np.bincount(component).argmax()
    return DemoStreets(
        land, xy, links[in_largest[links["u"]] & in_largest[links["v"]]].reset_index(drop=True)
    )


def _lattice(radius: float, random: np.random.Generator) -> tuple[Floats, pd.DataFrame]:
    """Return the nodes and links of a grid, bent by smooth waves and jittered toward the edge."""
    half = int(1.45 * radius / _BLOCK_M)
    i, j = np.indices((2 * half + 1,) * 2).reshape(2, -1) - half
    xy = np.column_stack([i, j]) * float(_BLOCK_M)
    outward = np.minimum(np.hypot(*xy.T) / radius, 1)[:, None]
    waves = random.normal(0, 1 / 2300, (6, 2))
    bend = np.sin(xy @ waves.T + random.uniform(0, 7, 6)) @ random.normal(0, 230, (6, 2))
    jitter = random.normal(0, 42, xy.shape) * outward
    node = np.arange(len(xy)).reshape(2 * half + 1, -1)
    parts = []
    for lines, across, suffix in ((node, i, "Avenue"), (node.T, j, "Street")):
        u, v = lines[:, :-1].ravel(), lines[:, 1:].ravel()
        line = across[u]
        grade = [line % 24 == 0, line % 12 == 0, (line % 6 == 0) & (outward[u, 0] < 0.42)]
        highway = np.select(grade, ["primary", "secondary", "tertiary"], "residential")
        sides = ("West", "East") if suffix == "Avenue" else ("South", "North")
        word = np.array(_STREET_NAMES)[(abs(line) * 7 + len(suffix)) % len(_STREET_NAMES)]
        name = pd.Series(np.where(line < 0, *sides)) + " " + word + " " + suffix
        oneway = (highway == "residential") & (outward[u, 0] < 0.16) & (outward[v, 0] < 0.16)
        u, v = np.where(oneway & (line % 2 == 1), [v, u], [u, v])
        parts.append(
            pd.DataFrame({"u": u, "v": v, "highway": highway, "name": name, "oneway": oneway})
        )
    for slope, name in ((1, "Old Turnpike"), (-1, "Coach Road")):
        diagonal = np.flatnonzero(j == slope * i + 6 * (slope < 0))
        road = {
            "u": diagonal[:-1],
            "v": diagonal[1:],
            "highway": "secondary",
            "name": name,
            "oneway": False,
        }
        parts.append(pd.DataFrame(road))
    links = pd.concat(parts, ignore_index=True)
    jitter[links.loc[links["highway"] != "residential", ["u", "v"]].to_numpy()] *= 0.25
    return xy + bend - bend[len(xy) // 2] + jitter, links


def _segments(xy: Floats, links: pd.DataFrame) -> np.ndarray:
    return np.asarray(shapely.linestrings(np.stack([xy[links["u"]], xy[links["v"]]], axis=1)))


def _prune_links(
    xy: Floats,
    links: pd.DataFrame,
    outline: shapely.Geometry,
    river: shapely.Geometry,
    radius: float,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Drop links outside the city, those over the river except bridges, and some at random."""
    lines = _segments(xy, links)
    shapely.prepare([river, outline])
    over_river = shapely.dwithin(river, lines, _RIVER_HALF_WIDTH_M)
    bridged = (links["highway"] == "primary") & links["name"].str.endswith("Avenue")
    outward = np.hypot(*xy[links["u"]].T) / radius
    unbuilt = (links["highway"] == "residential") & ~links["oneway"]
    unbuilt &= random.random(len(links)) < 0.06 + 0.27 * outward
    keep = shapely.dwithin(outline, lines, 150) & ~unbuilt & (~over_river | bridged)
    return links.assign(bridge=over_river)[keep]


def _with_motorway(
    xy: Floats, links: pd.DataFrame, radius: float, river: shapely.Geometry
) -> tuple[Floats, pd.DataFrame]:
    """Add a motorway around the old town that passes over streets and joins only main roads."""
    angle = np.linspace(-1.9, 2.5, max(int(radius / 130), 12))
    arc = 0.62 * radius * np.column_stack([1.1 * np.cos(angle), np.sin(angle)])
    motorway_nodes: Ints = len(xy) + np.arange(len(arc))
    main_road_nodes = links.loc[
        links["highway"].isin(["primary", "secondary"]) & ~links["bridge"], "u"
    ]
    distance, nearest = KDTree(xy[main_road_nodes]).query(arc)
    exits = np.array(
        [stretch[distance[stretch].argmin()] for stretch in np.array_split(np.arange(len(arc)), 7)]
    )
    xy = np.vstack([xy, arc])
    road = pd.DataFrame(
        {
            "u": motorway_nodes[:-1],
            "v": motorway_nodes[1:],
            "highway": "motorway",
            "name": "Ring Road",
        }
    )
    road["bridge"] = shapely.dwithin(_segments(xy, road), river, _RIVER_HALF_WIDTH_M)
    ramps = {
        "u": motorway_nodes[exits],
        "v": main_road_nodes.to_numpy()[nearest[exits]],
        "highway": "motorway_link",
    }
    added = pd.concat([road, pd.DataFrame(ramps).assign(bridge=False)]).assign(oneway=False)
    return xy, pd.concat([links, added], ignore_index=True)


def street_nodes(streets: DemoStreets, classes: list[str]) -> Ints:
    """Return the nodes on roads of these classes that touch no bridge or motorway."""
    links = streets.links
    raised = links.loc[links["bridge"] | links["highway"].str.startswith("motorway"), ["u", "v"]]
    return np.setdiff1d(links.loc[links["highway"].isin(classes), ["u", "v"]], raised)


def _old_town_density(xy: Floats, radius: float) -> Floats:
    """Return the old town's relative population density at each point, highest at the centre."""
    distance = np.hypot(*xy.T) / radius
    return np.asarray(np.exp(-((distance / 0.3) ** 2)) + 0.3 * np.exp(-((distance / 0.75) ** 2)))


def place_stations(
    streets: DemoStreets, radius: float, count: int, random: np.random.Generator
) -> Ints:
    """Return the nodes of `count` stations, placed by k-means to suit the town before it grew."""
    nodes = street_nodes(streets, ["primary", "secondary", "tertiary", "residential"])
    weight = _old_town_density(streets.xy[nodes], radius)
    people = streets.xy[random.choice(nodes, 4000, p=weight / weight.sum())]
    centres, _ = kmeans2(people, count, iter=20, minit="++", rng=random)
    return np.asarray(nodes[KDTree(streets.xy[nodes]).query(centres)[1]])


def make_fires(
    streets: DemoStreets, radius: float, months: pd.PeriodIndex, random: np.random.Generator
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


def drive_minutes(streets: DemoStreets, stations: Ints) -> Floats:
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


def dispatch_records(
    fires: pd.DataFrame, drive_min: Floats, random: np.random.Generator
) -> pd.DataFrame:
    """Add medical calls to the fires, and simulate the dispatch of units to them all.

    Args:
        fires: The simulated fires.
        drive_min: The result of `drive_minutes`, shape (nodes, stations).
        random: The source of chance.

    Returns:
        A row for each unit sent. It has the columns of `fires`; call, call_type and priority; the
        unit, unit_type, station and crew; and the times dispatch, en_route, arrival and clear.
    """
    calls = pd.concat(
        [fires.assign(call_type="Fire", priority="High"), _medical_calls(fires, random)]
    )
    calls = calls.sort_values("time", kind="stable", ignore_index=True)
    rows = calls.loc[calls.index.repeat(calls["units"])].reset_index(names="call")
    unit_number, medical, count = (
        rows.groupby("call").cumcount(),
        rows["call_type"] != "Fire",
        len(rows),
    )
    rows["unit_type"] = np.select(
        [medical & (unit_number == 0), ~medical & (unit_number % 3 == 2)],
        ["AMBULANCE", "LADDER"],
        "ENGINE",
    )
    called_s = (rows["time"] - calls["time"].iloc[0]).dt.total_seconds().to_numpy()
    processing_s = random.lognormal(np.log(55), 0.45, len(calls))[rows["call"]]
    turnout_s = random.gamma(7, 9.5, count) + HIDDEN_NIGHT_S * (rows["time"].dt.hour < 6).to_numpy()
    travel_factor = random.lognormal(0, 0.25, count) * np.where(rows["priority"] == "Low", 1.3, 1)
    travel_factor *= np.where(random.random(count) < 0.02, random.lognormal(0.5, 0.7, count), 1)
    minutes = np.select([rows["unit_type"] == "AMBULANCE", medical], [40, 12], 28)
    on_scene_s = 60 * minutes * random.lognormal(0, 0.5, len(calls))[rows["call"]]
    called_off = random.random(count) < np.where(unit_number == 0, 0.03, 0.2)

    jobs = np.column_stack(
        [
            called_s + processing_s,
            turnout_s,
            speed_factors(rows),
            travel_factor,
            on_scene_s,
            called_off,
        ]
    )
    nearest_is_down = random.random(count) < HIDDEN_DOWNTIME
    station, dispatch_s, travel_s, clear_s = np.full((4, count), np.nan)
    for unit_type, (_, _, stations_per_unit) in _UNIT_TYPES.items():
        of_type = np.flatnonzero(rows["unit_type"] == unit_type)
        homes = np.arange(0, drive_min.shape[1], stations_per_unit)
        if len(homes) < 3:
            homes = np.arange(min(3, drive_min.shape[1]))
        requests = rows[["call", "node"]].to_numpy()[of_type]
        unit, *times = _dispatch_units(
            requests, drive_min, homes.tolist(), jobs[of_type], nearest_is_down[of_type]
        )
        station[of_type] = np.where(unit < 0, np.nan, homes[unit.astype(int)] + 1)
        dispatch_s[of_type], travel_s[of_type], clear_s[of_type] = times

    def as_timestamps(seconds: Floats) -> pd.Series:
        return calls["time"].iloc[0] + pd.to_timedelta(pd.Series(seconds).round(), unit="s")

    rows = rows.assign(
        station=station,
        dispatch=as_timestamps(dispatch_s),
        en_route=as_timestamps(dispatch_s + turnout_s),
        arrival=as_timestamps(dispatch_s + turnout_s + travel_s),
        clear=as_timestamps(clear_s),
    ).dropna(subset="station")
    letter = rows["unit_type"].map({name: prefix for name, (prefix, _, _) in _UNIT_TYPES.items()})
    crew = rows["unit_type"].map({name: size for name, (_, size, _) in _UNIT_TYPES.items()})
    rows["station"] = rows["station"].astype(int)
    return rows.assign(unit=letter + rows["station"].astype(str), crew=crew)


def _medical_calls(fires: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Simulate medical calls at the places and hours of recent fires, but on random days.

    An urgent call gets an engine as well as an ambulance.
    """
    recent = fires[fires["month"] > fires["month"].max() - _MEDICAL_MONTHS]
    count = _MEDICAL_PER_FIRE * len(recent)
    places, moments = (recent.iloc[random.integers(len(recent), size=count)] for _ in range(2))
    hour = moments["time"].dt.floor("h")
    days = random.integers(hour.dt.days_in_month) + 1 - hour.dt.day.to_numpy()
    time = hour + pd.to_timedelta(days * 86_400 + random.integers(3600, size=count), unit="s")
    urgent = random.random(count) < 0.5
    return places.assign(
        time=time.to_numpy(),
        call_type="Medical",
        priority=np.where(urgent, "High", "Low"),
        units=1 + urgent,
    )


def _dispatch_units(
    requests: Ints, drive_min: Floats, homes: list[int], jobs: Floats, nearest_is_down: Bools
) -> Floats:
    """Send to each request the nearest free unit of one type, or else the first to become free.

    Args:
        requests: The call and the node of each request, in order of time, shape (requests, 2).
        drive_min: The minutes from each station to each node, shape (nodes, stations).
        homes: Each unit's station.
        jobs: Each request's time, turnout, share of the usual speed, factor on travel time, time on
            scene, and whether it is called off, shape (requests, 6). Times are in seconds.
        nearest_is_down: Whether the nearest unit is to be tried last, shape (requests,).

    Returns:
        The unit, dispatch time, travel time and clear time, shape (4, requests). The unit is -1 if
        every unit has already been sent to that call.
    """
    free_at, last_call, sent = [0.0] * len(homes), [-1] * len(homes), []
    nearest_first = np.empty((len(drive_min), len(homes)), dtype=np.min_scalar_type(len(homes)))
    for nodes in row_blocks(*nearest_first.shape):
        nearest_first[nodes] = np.argsort(drive_min[nodes].take(homes, axis=1), axis=1)
    for row, (call, node) in enumerate(requests.tolist()):
        now, turnout_s, speed_factor, travel_factor, on_scene_s, called_off = jobs[row].tolist()
        units = nearest_first[node].tolist()
        if nearest_is_down[row]:  # the nearest is at drill, and goes last
            units = [*units[1:], units[0]]
        for unit in units:
            if free_at[unit] <= now and last_call[unit] != call:
                break
        else:
            others = (candidate for candidate in units if last_call[candidate] != call)
            unit = min(others, key=free_at.__getitem__, default=None)
        if unit is None:
            sent.append((-1, np.nan, np.nan, np.nan))
            continue
        road_min = drive_min.item(node, homes[unit]) / speed_factor
        drive_s = 60 * (HIDDEN_STARTUP_MIN + road_min + 0.06)
        start, travel_s = max(now, free_at[unit]), travel_factor * drive_s
        free_at[unit] = start + turnout_s + (travel_s / 2 if called_off else travel_s + on_scene_s)
        last_call[unit] = call
        sent.append((unit, start, np.nan if called_off else travel_s, free_at[unit]))
    return np.array(sent, dtype=float).reshape(-1, 4).T


def write_city(settings: SimulatedCity, folder: Path) -> None:
    """Simulate a city, and write its incidents, stations, points of interest, boundary and roads.

    Args:
        settings: The city's seed and size, the length of its records, and whether they list units.
        folder: An existing folder. The five files and a README are moved there once all are whole.
    """
    with draft_folder(folder.parent) as drafts:
        _write_files(settings, drafts)
        for draft in drafts.iterdir():
            draft.replace(folder / draft.name)


def _write_files(settings: SimulatedCity, folder: Path) -> None:
    random, radius = np.random.default_rng(settings.seed), settings.radius_km * 1000
    streets = make_streets(radius, random)
    stations = place_stations(streets, radius, settings.stations, random)
    months = pd.period_range(end=_LAST_MONTH, periods=settings.months, freq="M")
    drive_min = drive_minutes(streets, stations)
    fires = add_responses(make_fires(streets, radius, months, random), drive_min, random)

    fires["unlocated"] = random.random(len(fires)) < 0.01
    if settings.units:
        fires = dispatch_records(fires, drive_min, np.random.default_rng([settings.seed, 1]))
    _write_csv(_incident_columns(fires), folder / "incidents.csv")
    lon, lat = _to_lon_lat(streets.xy[stations])
    numbers = np.arange(1, len(stations) + 1)
    names = [f"Station {number}" for number in numbers]
    _write_csv({"id": numbers, "name": names, "lon": lon, "lat": lat}, folder / "stations.csv")
    corners = street_nodes(streets, ["primary", "secondary", "tertiary"])
    poi_xy = streets.xy[random.choice(corners, len(corners) // 15)]
    lon, lat = _to_lon_lat(poi_xy + random.normal(0, 25, poi_xy.shape))
    _write_csv({"name": "Simulated school or market", "lon": lon, "lat": lat}, folder / "pois.csv")
    land = gpd.GeoDataFrame({"name": ["Simulated city"]}, geometry=[streets.land], crs=_LOCAL_CRS)
    (folder / "boundary.geojson").write_text(land.to_json(to_wgs84=True), encoding="utf-8")
    _write_osm(streets, folder / "roads.osm.pbf")
    (folder / "README.txt").write_text(
        f"Simulated by firesite (seed {settings.seed}). No street, station or fire here is real.\n",
        encoding="utf-8",
    )


def _incident_columns(rows: pd.DataFrame) -> dict[str, object]:
    """Return the columns of incidents.csv by header, from a row for each fire or each unit."""
    by_unit = "unit" in rows
    lon, lat = _to_lon_lat(rows[["x", "y"]].to_numpy())
    number = (rows["call"] if by_unit else rows.index.to_series()) + 1
    headers = {key: header for key, header in _HEADERS.items() if key in rows}
    if by_unit:
        del headers["units"]
    return {
        "Incident Number": "SIM" + number.astype(str).str.zfill(7),
        **{header: rows[column] for column, header in headers.items()},
        "Longitude": np.where(rows["unlocated"], np.nan, lon),
        "Latitude": np.where(rows["unlocated"], np.nan, lat),
    }


def _to_lon_lat(xy: Floats) -> tuple[Floats, Floats]:
    lon, lat = pyproj.Transformer.from_crs(_LOCAL_CRS, 4326, always_xy=True).transform(*xy.T)
    return lon.round(6), lat.round(6)


def _write_csv(columns: dict[str, object], path: Path) -> None:
    table = pd.DataFrame(columns)
    times = dict.fromkeys(table.select_dtypes("datetime"), "datetime64[s]")
    with path.open("wb") as file:  # Arrow writes ten times quicker than pandas
        file.write(f"{','.join(columns)}\n".encode())
        options = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(
            pa.Table.from_pandas(table.astype(times), preserve_index=False), file, options
        )


def _write_osm(streets: DemoStreets, path: Path) -> None:
    lon, lat = _to_lon_lat(streets.xy)
    with osmium.SimpleWriter(path) as writer:
        for node in np.unique(streets.links[["u", "v"]]).tolist():
            writer.add_node(osmium.osm.mutable.Node(id=node + 1, location=(lon[node], lat[node])))
        for number, link in enumerate(streets.links.itertuples(), 1):
            tags = {"highway": link.highway, "oneway": "yes" if link.oneway else "no"}
            if pd.notna(link.name):
                tags["name"] = link.name
            if link.bridge:
                tags["bridge"] = "yes"
            if link.highway == "motorway":
                tags["maxspeed"] = "90"
            nodes = [link.u + 1, link.v + 1]
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags=tags))
