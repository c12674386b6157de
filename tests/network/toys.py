"""Road layers drawn by hand, in metres from a corner in UTM zone 32."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.sparse.csgraph import dijkstra

from pipeline.network.graph import build_network
from pipeline.network.settings import NetworkSettings
from pipeline.network.snapping import snap
from pipeline.network.sources import read_roads
from pipeline.reading.settings import RoadSource
from pipeline.travel.roads import Roads
from pipeline.travel.routing import road_graph

CRS, CORNER = pyproj.CRS(32632), np.array([500_000, 5_000_000])
AREA = shapely.box(*CORNER - 100, *CORNER + 2100)


def at(*points):
    return np.array(points, dtype=float) + CORNER


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=CRS)


def network_of(path, **settings):
    ways = read_roads(RoadSource(path=str(path), **settings), CRS)
    return build_network(ways, AREA, CRS, NetworkSettings())


def drawn(tmp_path, lines, settings=None, **columns):
    layer([shapely.LineString(at(*line)) for line in lines], **columns).to_file(tmp_path / "r.gpkg")
    return network_of(tmp_path / "r.gpkg", **(settings or {}))


def metres(network, start, end):
    one, other = snap(at(start, end), network.nodes)["node_id"]
    roads = Roads.of(network.edges)
    return round(dijkstra(road_graph(roads, roads.length_m), indices=one)[other])
