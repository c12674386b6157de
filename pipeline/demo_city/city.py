"""Write the simulated city in the formats that real users bring. It lies in the open Atlantic."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import pyarrow as pa
import pyproj
from pyarrow import csv

from pipeline.acquire.settings import Simulation
from pipeline.arrays import Floats
from pipeline.demo_city.fires import (
    add_responses,
    drive_minutes,
    make_fires,
    place_stations,
    street_nodes,
)
from pipeline.demo_city.streets import Streets, make_streets
from pipeline.demo_city.units import dispatch_records
from pipeline.files import draft_folder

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


def write_city(settings: Simulation, folder: Path) -> None:
    """Simulate a city, and write its incidents, stations, points of interest, boundary and roads.

    Args:
        settings: The city's seed and size, the length of its records, and whether they list units.
        folder: An existing folder. The five files and a README are moved there once all are whole.
    """
    with draft_folder(folder.parent) as drafts:
        _write_files(settings, drafts)
        for draft in drafts.iterdir():
            draft.replace(folder / draft.name)


def _write_files(settings: Simulation, folder: Path) -> None:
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


def _write_osm(streets: Streets, path: Path) -> None:
    lon, lat = _to_lon_lat(streets.xy)
    with osmium.SimpleWriter(path) as writer:
        for node in np.unique(streets.links[["u", "v"]]).tolist():
            writer.add_node(osmium.osm.mutable.Node(id=node + 1, location=(lon[node], lat[node])))
        for number, link in enumerate(streets.links.itertuples(), 1):
            tags = {"highway": link.highway, "oneway": "yes" if link.oneway else "no"}
            tags |= {"name": link.name} if pd.notna(link.name) else {}
            tags |= {"bridge": "yes"} if link.bridge else {}
            tags |= {"maxspeed": "90"} if link.highway == "motorway" else {}
            nodes = [link.u + 1, link.v + 1]
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags=tags))
