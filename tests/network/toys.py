"""Road layers drawn by hand, in metres from a corner in UTM zone 32."""

from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.sparse.csgraph import dijkstra

from pipeline.inputs.roads.sources import read_roads
from pipeline.inputs.settings import RoadSource
from pipeline.network.graph import build_network, snap
from pipeline.network.routing import Roads, road_graph
from pipeline.network.settings import NetworkSettings

CRS, CORNER = pyproj.CRS(32632), np.array([500_000, 5_000_000])
AREA = shapely.box(*CORNER - 100, *CORNER + 2100)
SQUARE = [
    [(0, 0), (1000, 0)],
    [(1000, 0), (1000, 1000)],
    [(1000, 1000), (0, 1000)],
    [(0, 1000), (0, 0)],
]
NODES = {1: (0, 0), 2: (1000, 0), 3: (1000, 1000), 4: (0, 1000), 5: (2000, 0), 6: (0, 2000)}


def at(*points):
    return np.array(points, dtype=float) + CORNER


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=CRS)


def degrees(*points):
    transformer = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)
    return np.column_stack(transformer.transform(*at(*points).T)).round(7).tolist()


def osm_elements(ways, nodes=NODES, node_tags=None, turns=()):
    """Return elements as Overpass does. A way is (nodes, tags); a turn, (from, via, to, tags)."""
    elements = [
        {"type": "node", "id": n, "lon": lon, "lat": lat, "tags": (node_tags or {}).get(n, {})}
        for n, (lon, lat) in zip(nodes, degrees(*nodes.values()), strict=True)
    ]
    for number, (node_ids, tags) in enumerate(ways, 1):
        elements.append({"type": "way", "id": number, "nodes": node_ids, "tags": tags})
    for number, (start, via, end, tags) in enumerate(turns, 1):
        roles = ("way", start, "from"), ("node", via, "via"), ("way", end, "to")
        members = [{"type": kind, "ref": ref, "role": role} for kind, ref, role in roles]
        elements.append({"type": "relation", "id": number, "members": members, "tags": tags})
    return elements


def write_osm(path, elements):
    root = ElementTree.Element("osm", version="0.6")
    for element in elements:
        plain = {key: str(element[key]) for key in ("id", "lon", "lat", "action") if key in element}
        xml_element = ElementTree.SubElement(root, element["type"], plain)
        xml_element.extend(ElementTree.Element("nd", ref=str(n)) for n in element.get("nodes", []))
        for member in element.get("members", []):
            ElementTree.SubElement(xml_element, "member", {k: str(v) for k, v in member.items()})
        xml_element.extend(ElementTree.Element("tag", k=k, v=v) for k, v in element["tags"].items())
    ElementTree.ElementTree(root).write(path)
    return path


def osm_file(tmp_path, ways):
    return write_osm(tmp_path / "r.osm", osm_elements(ways))


def network_of(path, places=None, **settings):
    ways = read_roads(RoadSource(path=str(path), **settings), CRS)
    return build_network(ways, AREA, CRS, NetworkSettings(), places)


def drawn(tmp_path, lines, settings=None, **columns):
    layer([shapely.LineString(at(*line)) for line in lines], **columns).to_file(tmp_path / "r.gpkg")
    return network_of(tmp_path / "r.gpkg", **(settings or {}))


def metres(network, start, end):
    origin, destination = snap(at(start, end), network.nodes)["node_id"]
    roads = Roads.of(network.edges)
    return round(dijkstra(road_graph(roads, roads.length_m), indices=origin)[destination])
