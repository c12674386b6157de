"""One rule for OSM's tags, whatever file they come in."""

import itertools

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import pytest

from pipeline.inputs.openstreetmap import write_roads
from pipeline.inputs.roads.sources import read_roads
from pipeline.inputs.settings import RoadSource, Vehicle
from tests.network.toys import CRS, NODES, metres, network_of, osm_elements, write_osm

STREET = {"highway": "residential"}
# The way from 1 to 2 is 1,000 m, and the way round 3,000 m.
OPEN, SHUT, ONE_WAY, AGAINST = (1000, 1000), (3000, 3000), (1000, 3000), (3000, 1000)
WITH_MIDDLE = NODES | {7: (500, 0)}


def saved(form, elements, folder):
    xml = write_osm(folder / "r.osm", elements)
    if form == "pbf":
        with osmium.SimpleWriter(folder / "r.osm.pbf") as writer:
            for element in osmium.FileProcessor(xml):
                writer.add(element)
    elif form == "download":
        write_roads(elements, folder / "r.graphml")
    elif form == "ogr2ogr":
        gpd.read_file(xml, layer="lines").to_file(folder / "r.gpkg")
    return folder / {"pbf": "r.osm.pbf", "download": "r.graphml", "ogr2ogr": "r.gpkg"}.get(
        form, xml
    )


def there_and_back(form, folder, tags, barrier=None):
    ways = [([1, 7, 2], tags), ([2, 3, 4, 1], STREET)]
    network, _ = network_of(
        saved(form, osm_elements(ways, WITH_MIDDLE, {7: barrier or {}}), folder)
    )
    return metres(network, (0, 0), (1000, 0)), metres(network, (1000, 0), (0, 0))


@pytest.mark.parametrize("form", ["xml", "pbf", "download", "ogr2ogr"])
def test_where_a_fire_truck_may_drive(tmp_path, form):
    cases = [
        (STREET | {"access": "private"}, OPEN),
        (STREET | {"motor_vehicle": "no"}, SHUT),
        (STREET | {"access": "no", "motor_vehicle": "yes"}, OPEN),
        (STREET | {"access": "no", "emergency": "designated"}, OPEN),
        (STREET | {"emergency": "no"}, SHUT),
        ({"highway": "service", "service": "emergency_access", "access": "no"}, OPEN),
        ({"highway": "service", "service": "driveway"}, SHUT),
        ({"highway": "pedestrian"}, SHUT),
        ({"highway": "pedestrian", "emergency": "yes"}, OPEN),
        (STREET | {"maxheight": "2.6"}, SHUT),
        (STREET | {"maxheight": "9'6\""}, SHUT),
        (STREET | {"maxheight": "12'6\""}, OPEN),
        (STREET | {"maxheight": "default"}, OPEN),
        (STREET | {"maxweight": "7.5"}, SHUT),
        (STREET | {"maxweight": "10000 lbs"}, SHUT),
        (STREET | {"maxweight": "7.5", "maxweight:conditional": "none @ destination"}, OPEN),
        (STREET | {"oneway": "yes"}, ONE_WAY),
        (STREET | {"oneway": "-1"}, AGAINST),
        (STREET | {"junction": "circular"}, ONE_WAY),
        (STREET | {"oneway": "yes", "oneway:emergency": "no"}, OPEN),
        (STREET | {"oneway": "reversible"}, SHUT),
        (STREET | {"oneway": "alternating"}, OPEN),
        ({"route": "ferry", "motor_vehicle": "yes"}, SHUT),
    ]
    for number, (tags, expected) in enumerate(cases):
        (folder := tmp_path / str(number)).mkdir()
        assert there_and_back(form, folder, tags) == expected, tags


@pytest.mark.parametrize("form", ["xml", "pbf", "download"])
@pytest.mark.parametrize(
    ("barrier", "expected"),
    [
        ({"barrier": "block"}, SHUT),
        ({"barrier": "gate"}, OPEN),
        ({"barrier": "bollard", "bollard": "removable"}, OPEN),
        ({"barrier": "bollard", "emergency": "yes"}, OPEN),
        ({"barrier": "height_restrictor", "maxheight": "2.1"}, SHUT),
    ],
)
def test_barriers(tmp_path, form, barrier, expected):
    assert there_and_back(form, tmp_path, STREET, barrier) == expected


def test_the_limits_are_those_of_the_users_truck(tmp_path):
    ways = [([1, 2], STREET | {"maxheight": "3.4"}), ([2, 3], STREET | {"maxweight": "7.5"})]
    source = RoadSource(path=str(saved("xml", osm_elements([*ways, ([3, 4], STREET)]), tmp_path)))
    assert read_roads(source, CRS).dropped == {"weight limit": 1}
    assert read_roads(source, CRS, Vehicle(height_m=3.6, weight_t=0)).dropped == {
        "too low or narrow": 1
    }


def test_a_bridge_drawn_in_josm_and_a_road_deleted_there(tmp_path):
    ways = [([1, 2], STREET), ([2, 3, 4, 1], STREET), ([1, -5, 3], STREET)]
    elements = osm_elements(ways, NODES | {-5: (500, 500)})
    elements[-3]["action"] = "delete"
    elements[-1] |= {"id": -9, "action": "modify"}
    network, _ = network_of(write_osm(tmp_path / "r.osm", elements[::-1]))
    assert metres(network, (0, 0), (1000, 0)) == 1414 + 1000


@pytest.mark.parametrize(("form", "seed"), [("xml", 0), ("xml", 1), ("pbf", 2), ("download", 3)])
def test_turn_restrictions_agree_with_a_search_from_road_to_road(tmp_path, form, seed):
    random, side = np.random.default_rng(seed), 5
    grid = nx.grid_2d_graph(side, side)
    number = {corner: n for n, corner in enumerate(grid, 1)}
    nodes = {n: tuple(60 * np.array(c) + random.uniform(0, 25, 2)) for c, n in number.items()}
    pairs = [(number[first], number[second]) for first, second in grid.edges]
    road = {ends: n for n, pair in enumerate(pairs, 1) for ends in (pair, pair[::-1])}
    moves = nx.line_graph(nx.DiGraph(list(road)))
    turns, junctions = [], [number[c] for c in grid if grid.degree[c] == 4][:7]
    for via in junctions:
        start, end = random.choice([a for a, b in road if b == via], 2, replace=False).tolist()
        kind, exempt = random.choice(["no_left_turn", "only_straight_on"]), via == junctions[0]
        tags = {"type": "restriction", "restriction": kind} | (
            {"except": "emergency"} if exempt else {}
        )
        turns.append((road[start, via], via, road[via, end], tags))
        for onward in list(moves[start, via]):
            if not exempt and (onward == (via, end)) == kind.startswith("no"):
                moves.remove_edge((start, via), onward)
    elements = osm_elements([(list(pair), STREET) for pair in pairs], nodes, turns=turns)
    network, summary = network_of(saved(form, elements, tmp_path))
    assert summary.restricted_turns == len(junctions) - 1

    def length(_, move, __=None):
        return np.hypot(*np.subtract(nodes[move[0]], nodes[move[1]]))

    # Roads are under 100 m long, so in both graphs a truck can turn round only at a junction.
    free, longer = nx.line_graph(nx.DiGraph(list(road))), 0
    for start, end in itertools.permutations(set(nodes) - set(junctions), 2):
        shortest = []
        for graph in (free.copy(), moves.copy()):
            graph.add_edges_from(("start", move) for move in road if move[0] == start)
            lengths = nx.single_source_dijkstra_path_length(graph, "start", weight=length)
            shortest.append(min(lengths[move] for move in road if move[1] == end))
        ours = metres(network, nodes[start], nodes[end])
        assert ours == pytest.approx(shortest[1], abs=2)
        longer += ours > shortest[0] + 2
    assert longer >= 5
