"""Download a place's boundary, roads, fire stations and crowded buildings from OpenStreetMap."""

import json
import logging
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import geopandas as gpd
import osmnx as ox
import requests
import shapely

from pipeline.errors import ServiceError
from pipeline.inputs.area import check_extent
from pipeline.inputs.roads.osm import RAW_ONEWAY, TURNS, Elements
from pipeline.inputs.roads.osm_tags import NODE_TAGS, WAY_TAGS
from pipeline.inputs.roads.ways import OSM_CLASSES
from pipeline.inputs.settings import OsmDownload
from pipeline.inputs.shapes import shapes_extent
from pipeline.messages import announce
from pipeline.url_secrets import with_secrets
from pipeline.web import (
    TIMEOUT_S,
    USER_AGENT,
    TransientError,
    hide_request_errors,
    json_body,
    raise_if_busy,
    refusal,
    retrying,
)

log = logging.getLogger(__name__)
T = TypeVar("T")
_ROAD_MARGIN_M = 2000
_TAGS: dict[str, Any] = {
    "stations": {"amenity": "fire_station"},
    "pois": {
        "amenity": [
            *("school", "kindergarten", "college", "university", "hospital", "nursing_home"),
            *("theatre", "cinema", "marketplace", "conference_centre"),
        ],
        "shop": ["mall", "department_store", "supermarket"],
        "leisure": "stadium",
    },
}
_LONGEST_WAIT_S = 300
_STATUS_TIMEOUT_S = 15


class OpenStreetMap:
    """A downloader of one place's layers.

    Creating it asks Nominatim for the place's boundary, and changes OSMnx's global settings.
    """

    def __init__(self, source: OsmDownload) -> None:
        self.place = source.place
        ox.settings.use_cache = False
        ox.settings.http_user_agent = ox.settings.http_referer = USER_AGENT
        ox.settings.overpass_rate_limit = False  # it would wait a minute on a private server
        ox.settings.doh_url_template = None
        ox.settings.requests_kwargs = {"hooks": {"response": _check_reply}}
        ox.settings.nominatim_url = with_secrets(source.nominatim_url or ox.settings.nominatim_url)
        ox.settings.overpass_url = with_secrets(source.overpass_url or ox.settings.overpass_url)
        self.boundary = self._request("boundary", lambda: ox.geocode_to_gdf(self.place))
        match = self.boundary.iloc[0]
        announce(
            f"Nominatim took '{self.place}' for {match['display_name']}, around latitude "
            f"{float(match['lat']):.3f}, longitude {float(match['lon']):.3f}."
        )
        check_extent(shapes_extent(self.boundary))

    def fetch(self, layer: str, target: Path) -> None:
        """Download a layer to `target`: roads as GraphML, and the others as GeoJSON."""
        if layer == "boundary":
            _write_geojson(self.boundary, ["display_name"], target)
        elif layer == "roads":
            metric = self.boundary.to_crs(self.boundary.estimate_utm_crs())
            region = metric.convex_hull.buffer(_ROAD_MARGIN_M).to_crs(4326).iloc[0]
            self._request(layer, lambda: write_roads(_query_overpass(roads_query(region)), target))
        else:
            outline = self.boundary.geometry.iloc[0]
            _write_geojson(
                self._request(layer, lambda: ox.features_from_polygon(outline, _TAGS[layer])),
                ["name", "ref"],
                target,
            )

    def _request(self, layer: str, call: Callable[[], T]) -> T:
        """Run a download with retries, and turn an unusable answer into advice for the user."""
        server = ox.settings.nominatim_url if layer == "boundary" else ox.settings.overpass_url

        def attempt() -> T:
            if layer != "boundary":
                await_slot(server.rstrip("/"))
            return hide_request_errors(server, call)

        try:
            return retrying(attempt, "Try again later.")
        except (ValueError, TypeError, KeyError) as error:
            advice = (
                "Spell the place as on openstreetmap.org, with its state or country"
                if layer == "boundary"
                else f"Remove {layer} from acquire.osm.layers, and give or clear inputs.{layer}"
            )
            raise ServiceError(
                f"OpenStreetMap gave no {layer} for '{self.place}' ({error}). {advice}."
            ) from None


def roads_query(region: shapely.Polygon) -> str:
    """Return the Overpass query for the roads in a WGS84 polygon, with their turn restrictions.

    Paths that are marked for emergency vehicles count as roads.
    """
    outline = " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in region.exterior.coords)
    kinds = (
        f'["highway"~"^({"|".join(OSM_CLASSES)})$"]',
        '["highway"]["emergency"]',
        '["highway"]["service"="emergency_access"]',
    )
    ways = "".join(f'way{kind}(poly:"{outline}");' for kind in kinds)
    wanted = '.roads;node(w.roads);rel(bw.roads)["restriction"];'
    return f"[out:json][timeout:170];({ways})->.roads;({wanted});out;"


def write_roads(elements: list[dict[str, Any]], target: Path) -> None:
    """Save Overpass's elements as OSMnx's GraphML.

    The turn restrictions and the original one-way tags, which OSMnx would lose, are added to it.
    """
    root, relations = ElementTree.Element("osm"), Elements()
    for element in elements:
        tags, osm_id = element.get("tags", {}), str(element["id"])
        if element["type"] == "relation":
            relations.add_relation(
                tags,
                (
                    (member["type"][:1], member["ref"], member["role"])
                    for member in element["members"]
                ),
            )
            continue
        if element["type"] == "node":
            xml_element = ElementTree.SubElement(
                root, "node", id=osm_id, lon=str(element["lon"]), lat=str(element["lat"])
            )
        elif "highway" in tags:
            xml_element = ElementTree.SubElement(root, "way", id=osm_id)
            tags = tags | {RAW_ONEWAY: tags.get("oneway", "absent")}
            xml_element.extend(
                ElementTree.Element("nd", ref=str(node)) for node in element["nodes"]
            )
        else:
            continue
        xml_element.extend(
            ElementTree.Element("tag", k=key, v=value) for key, value in tags.items()
        )
    ox.settings.useful_tags_way = [*WAY_TAGS, RAW_ONEWAY]
    ox.settings.useful_tags_node = [*NODE_TAGS]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "roads.osm")
        ElementTree.ElementTree(root).write(file, encoding="utf-8")
        graph = ox.graph_from_xml(file, simplify=False, retain_all=True)
    graph = ox.simplify_graph(
        graph, node_attrs_include=["barrier"], edge_attrs_differ=["osmid"], remove_rings=False
    )
    graph.graph[TURNS] = json.dumps(relations.turns)
    ox.save_graphml(graph, target)


def await_slot(server: str) -> None:
    """Wait as long as an Overpass server's status page asks. A private server may have none."""
    try:
        headers = {"User-Agent": USER_AGENT}
        status = requests.get(f"{server}/status", headers=headers, timeout=_STATUS_TIMEOUT_S).text
    except requests.RequestException:
        return
    waits = [
        int(seconds) for seconds in re.findall(r"Slot available after.* in (\d+) seconds", status)
    ]
    if waits and not re.search(r"[1-9]\d* slots? available now", status):
        announce(f"Waiting {min(waits)} s for a free slot on Overpass.")
        time.sleep(min(min(waits) + 0.5, _LONGEST_WAIT_S))


def _check_reply(response: requests.Response, **_: Any) -> None:
    """Raise an error for a busy server, a refusal or a partial answer.

    Left alone, OSMnx would retry a busy server for ever, and take a timed-out query for a whole
    one.
    """
    if response.is_redirect:
        return
    raise_if_busy(response)
    if response.status_code != 200:
        raise refusal(response)
    body = json_body(response)
    if isinstance(body, dict) and "remark" in body:
        raise TransientError(f"Overpass sent only part of its answer: {body['remark']}")


def _query_overpass(query: str) -> list[dict[str, Any]]:
    response = requests.post(
        f"{ox.settings.overpass_url.rstrip('/')}/interpreter",
        data={"data": query},
        headers={"User-Agent": USER_AGENT},
        hooks={"response": _check_reply},
        timeout=TIMEOUT_S,
    )
    return list(response.json()["elements"])


def _write_geojson(features: gpd.GeoDataFrame, columns: list[str], target: Path) -> None:
    kept = features[[*features.columns.intersection(columns), "geometry"]]
    target.write_text(kept.to_json(drop_id=True), encoding="utf-8")
