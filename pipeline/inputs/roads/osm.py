"""Read roads from OpenStreetMap files and from OSMnx's GraphML, in WGS84."""

import bz2
import gzip
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import numpy as np
import osmium
import pandas as pd
import shapely

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.inputs.positions import to_wgs84
from pipeline.inputs.roads.osm_tags import NODE_TAGS, WAY_TAGS, is_impassable, way_attributes
from pipeline.inputs.roads.ways import Turn, Ways, count_reasons
from pipeline.inputs.settings import Vehicle
from pipeline.messages import Fact

# The attributes that firesite's download adds to a graph, since OSMnx keeps neither.
RAW_ONEWAY, TURNS = "oneway_tag", "turn_restrictions"
Tags = dict[str, str]
_NO_COORDINATE = float("nan")


@dataclass
class Elements:
    """The roads, barriers and turn restrictions collected from OpenStreetMap data.

    Attributes:
        tags: The tags of each way.
        way_ids: The OSM id of each way.
        vertices: Tuples of (the way's position in `tags`, node id, longitude, latitude). The
            coordinates are NaN for a node that the file lacks.
        barriers: The tags of each barrier, by node id.
        turns: The turn restrictions at a node.
        via_way_turns: The count of other turn restrictions, such as those by way of a road. They
            are not honoured.
    """

    tags: list[Tags] = field(default_factory=list)
    way_ids: list[int] = field(default_factory=list)
    vertices: list[tuple[int, int, float, float]] = field(default_factory=list)
    barriers: dict[int, Tags] = field(default_factory=dict)
    turns: list[Turn] = field(default_factory=list)
    via_way_turns: int = 0

    def add_way(self, way_id: int, tags: Tags, nodes: Iterable[tuple[int, float, float]]) -> None:
        """Keep a way if it is a road or ferry. Each node is (id, longitude, latitude)."""
        if "highway" in tags or tags.get("route") == "ferry":
            self.vertices += [(len(self.tags), *node) for node in nodes]
            self.tags.append(tags)
            self.way_ids.append(way_id)

    def add_relation(self, tags: Tags, members: Iterable[tuple[str, int, str]]) -> None:
        """Keep a relation if it is a turn restriction that binds a fire truck.

        Each member is (type, id, role), where the type is "n" for a node or "w" for a way.
        """
        kind = tags.get("restriction", "")
        if not kind.startswith(("no_", "only_")) or "emergency" in tags.get("except", ""):
            return
        ids = {(role, member_type): osm_id for member_type, osm_id, role in members}
        try:
            turn = Turn(ids["from", "w"], ids["via", "n"], ids["to", "w"], kind.startswith("only_"))
            self.turns.append(turn)
        except KeyError:
            self.via_way_turns += 1


def read_osm(path: Path, vehicle: Vehicle) -> Ways:
    """Read the drivable ways of a .pbf or .osm file, and count the others by reason."""
    elements = read_elements(path)
    table = pd.DataFrame(elements.vertices, columns=["way", "key", "x", "y"])
    if (missing := table["x"].isna()).all():
        raise InputError("the file has no way with a `highway` tag. Give an extract with roads.")
    attributes, reason = way_attributes(
        pd.DataFrame(elements.tags, columns=list(WAY_TAGS)), vehicle
    )
    attributes["osm_id"] = elements.way_ids
    dropped = count_reasons(reason[table.loc[~missing, "way"].unique()])
    table = table[reason.isna().to_numpy()[table["way"]]]
    # An extract cuts ways at its edge; never bridge the hole.
    missing = table["x"].isna()
    piece = ((table["way"].diff() != 0) | missing).cumsum()[~missing]
    table = table[~missing]
    _, first, way = np.unique(piece, return_index=True, return_inverse=True)
    notes: list[str] = []
    if missing.any():
        notes.append(Fact(f"ways were cut at {missing.sum():,} nodes that the file lacks"))
    if elements.via_way_turns:
        notes.append(
            Fact(f"{elements.via_way_turns:,} turn restrictions by way of a road are not honoured")
        )
    attributes = attributes.iloc[table["way"].iloc[first]].reset_index(drop=True)
    keys, xy = table["key"].to_numpy(), table[["x", "y"]].to_numpy()
    ways = Ways(attributes, way, keys, xy, dropped, notes, elements.turns)
    return _cut_at_barriers(ways, elements.barriers, vehicle)


def read_graphml(path: Path, vehicle: Vehicle) -> Ways:
    """Read the drivable edges of a graph that OSMnx saved, as one way for each street."""
    import networkx as nx
    import osmnx as ox

    try:
        graph = ox.load_graphml(path, edge_dtypes={"oneway": str, "reversed": str, "osmid": str})
        if not isinstance(graph, nx.MultiDiGraph):
            graph = nx.MultiDiGraph(graph.to_directed())
        edges = ox.convert.graph_to_gdfs(graph, nodes=False)
        turns = [Turn(*turn) for turn in json.loads(graph.graph.get(TURNS, "[]"))]
        crs = edges.crs.to_string()
    except (ParseError, nx.NetworkXError, LookupError, ValueError, TypeError, AttributeError,
            RuntimeError, shapely.errors.ShapelyError) as error:  # fmt: skip
        raise InputError(
            f"this is not GraphML as OSMnx saves it ({error}). Save it with osmnx.save_graphml."
        ) from None
    edges = edges.reset_index()
    attributes, reason = _edge_attributes(edges, vehicle)
    # A street's two edges become one way, so they share nodes.
    shape = shapely.to_wkb(shapely.normalize(edges.geometry.to_numpy()))
    twin = pd.DataFrame({"shape": shape, "speed": attributes["speed_kmh"].fillna(0)})
    driven = attributes["forward"] & reason.isna()
    group = twin[driven].groupby(["shape", "speed"]).ngroup()
    attributes["backward"] |= (edges["u"].groupby(group).transform("nunique") > 1).reindex(
        edges.index, fill_value=False
    )
    used = group.index[~group.duplicated()].to_numpy()
    xy, position = shapely.get_coordinates(edges.geometry.to_numpy()[used], return_index=True)
    way, ends = used[position], edges[["u", "v"]].to_numpy(np.int64)
    key = np.arange(len(way)) + ends.max() + 1
    key[np.diff(way, prepend=-1) != 0] = ends[used, 0]
    key[np.diff(way, append=-1) != 0] = ends[used, 1]
    xy = np.column_stack(to_wgs84(xy[:, 0], xy[:, 1], crs))
    barriers = {node: tags for node, tags in graph.nodes(data=True) if "barrier" in tags}
    return _cut_at_barriers(
        Ways(attributes, way, key, xy, count_reasons(reason), turns=turns), barriers, vehicle
    )


def read_elements(path: Path) -> Elements:
    """Collect the elements of a .pbf file, or of OSM XML that may be compressed."""
    try:
        return _from_pbf(path) if path.suffix.lower() == ".pbf" else _from_xml(path)
    except (RuntimeError, osmium.InvalidLocationError, ElementTree.ParseError, ValueError,
            LookupError, OverflowError, OSError, EOFError, zlib.error) as error:  # fmt: skip
        raise InputError(f"this is not a whole OSM file ({error}). Download it again.") from None


def _cut_at_barriers(ways: Ways, barriers: dict[int, Tags], vehicle: Vehicle) -> Ways:
    """Cut the ways at impassable barriers, giving each side a vertex that joins nothing."""
    tags = pd.DataFrame(list(barriers.values()), columns=list(NODE_TAGS))
    blocked = np.isin(ways.key, np.array(list(barriers))[is_impassable(tags, vehicle)])
    if not blocked.any():
        return ways
    vertex: Ints = np.repeat(np.arange(len(blocked)), 1 + blocked)
    new_keys = ways.key.max() + 1 + np.arange(len(vertex))
    begins = (np.diff(ways.way[vertex], prepend=-1) != 0) | (np.diff(vertex, prepend=-1) == 0)
    return replace(
        ways,
        attributes=ways.attributes.iloc[ways.way[vertex][begins]].reset_index(drop=True),
        way=begins.cumsum() - 1,
        key=np.where(blocked[vertex], new_keys, ways.key[vertex]),
        xy=ways.xy[vertex],
        notes=[
            *ways.notes,
            Fact(f"roads are cut at {len(np.unique(ways.key[blocked])):,} barriers"),
        ],
    )


def _edge_attributes(edges: pd.DataFrame, vehicle: Vehicle) -> tuple[pd.DataFrame, pd.Series]:
    """Return the attributes of each GraphML edge, and why it is not drivable (NaN if it is).

    The graph is directed already, so tags only remove an edge or add one against the traffic.
    """
    # Simplified edges hold a list where the merged ways differed.
    keys = pd.Index([*WAY_TAGS, RAW_ONEWAY, "reversed", "osmid"])
    tags = edges[keys.intersection(edges.columns)]
    tags = tags.map(lambda value: value[0] if isinstance(value, list) else value)
    tags = tags.reindex(columns=keys)
    as_tagged = RAW_ONEWAY in edges
    tags["oneway"] = tags[RAW_ONEWAY].mask(tags[RAW_ONEWAY] == "absent") if as_tagged else "no"
    attributes, reason = way_attributes(tags.fillna({"highway": "road"}), vehicle)
    attributes["forward"] = attributes["backward"] | (tags["reversed"] != "True")
    attributes["backward"] = tags["oneway:emergency"] == "no"
    attributes["osm_id"] = pd.to_numeric(tags["osmid"], errors="coerce")
    return attributes, reason


def _from_pbf(path: Path) -> Elements:
    elements, reader = Elements(), osmium.FileProcessor(osmium.io.File(str(path), "osm.pbf"))
    wanted = osmium.filter.KeyFilter("highway", "route", "barrier", "restriction")
    element: Any
    for element in reader.with_locations().with_filter(wanted):
        tags = {tag.k: tag.v for tag in element.tags}
        if element.is_way():
            nodes = (
                (node.ref, node.lon, node.lat)
                if node.location.valid()
                else (node.ref, _NO_COORDINATE, _NO_COORDINATE)
                for node in element.nodes
            )
            elements.add_way(element.id, tags, nodes)
        elif element.is_relation():
            elements.add_relation(
                tags, ((member.type, member.ref, member.role) for member in element.members)
            )
        elif "barrier" in tags:
            elements.barriers[element.id] = tags
    return elements


def _from_xml(path: Path) -> Elements:
    """Read OSM XML with the standard library.

    pyosmium knows nothing of JOSM's deletions and negative ids, and wants nodes before ways.
    """
    elements, node_positions = Elements(), dict[int, tuple[float, float]]()
    opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower(), open)
    with opener(path, "rb") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag in ("node", "way", "relation"):
                if element.get("action") != "delete" and element.get("visible") != "false":
                    _add_xml_element(element, elements, node_positions)
                element.clear()
    missing = _NO_COORDINATE, _NO_COORDINATE
    elements.vertices = [
        (way, node, *node_positions.get(node, missing)) for way, node, _, _ in elements.vertices
    ]
    return elements


def _add_xml_element(
    element: ElementTree.Element, elements: Elements, node_positions: dict[int, tuple[float, float]]
) -> None:
    """Add one node, way or relation to `elements`, and its coordinates to `node_positions`."""
    osm_id = int(element.attrib["id"])
    tags = {tag.attrib["k"]: tag.attrib["v"] for tag in element.iterfind("tag")}
    # Overpass's `out geom` puts the positions in the ways themselves.
    for placed in (element, *element.iterfind("nd")):
        if "lon" in placed.attrib:
            lon, lat = float(placed.attrib["lon"]), float(placed.attrib["lat"])
            if abs(lon) <= 180 and abs(lat) <= 90:
                node_positions[int(placed.get("ref", osm_id))] = lon, lat
    if element.tag == "way":
        elements.add_way(
            osm_id, tags, ((int(nd.attrib["ref"]), 0, 0) for nd in element.iterfind("nd"))
        )
    elif element.tag == "relation":
        members = (member.attrib for member in element.iterfind("member"))
        elements.add_relation(
            tags, ((member["type"][:1], int(member["ref"]), member["role"]) for member in members)
        )
    elif "barrier" in tags:
        elements.barriers[osm_id] = tags
