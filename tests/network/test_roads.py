import numpy as np
import osmnx as ox
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pipeline.errors import InputError
from pipeline.inputs.roads.ways import parse_speeds
from pipeline.network.graph import parts_of, snap
from tests.network.toys import SQUARE, at, drawn, metres, network_of, osm_file

RING = [
    ([1, 2], {"highway": "primary", "oneway": "yes", "maxspeed": "30 mph"}),
    ([2, 3, 4, 1], {"highway": "residential", "maxspeed": "0"}),
]


def scipy_components(u, v, connection):
    size = max(u.max(), v.max()) + 1
    graph = sparse.coo_array((np.ones(len(u)), (u, v)), (size, size))
    return connected_components(graph, connection=connection)[1]


def test_osm_keeps_the_drivable_strongly_connected_part(tmp_path):
    others = [
        ([1, 3], {"highway": "footway"}),
        ([2, 4], {"highway": "service", "access": "no"}),
        ([2, 5], {"highway": "primary", "oneway": "yes"}),  # a way in but none out
        ([4, 99, 6], {"highway": "primary"}),  # cut by the extract
    ]
    network, summary = network_of(osm_file(tmp_path, RING + others))
    assert (metres(network, (0, 0), (1000, 0)), metres(network, (1000, 0), (0, 0))) == (1000, 3000)
    assert summary.ways_dropped == {"not a road for vehicles": 1, "closed to vehicles": 1}
    assert summary.disconnected_km == pytest.approx(1, abs=1e-3)
    assert summary.imputed_speed_share == pytest.approx(0.75, abs=1e-3)
    assert sorted(network.edges["speed_kmh"].round().unique()) == [35, 48]
    assert not scipy_components(network.edges["u"], network.edges["v"], "strong").any()


@pytest.mark.parametrize("connection", ["strong", "weak"])
@pytest.mark.parametrize("seed", range(5))
def test_parts_agree_with_scipy_and_the_largest_comes_first(connection, seed):
    u, v = np.random.default_rng(seed).integers(0, 200, (2, 260))
    nodes = np.union1d(u, v)
    parts, expected = parts_of(u, v, connection)[nodes], scipy_components(u, v, connection)[nodes]
    np.testing.assert_array_equal(parts[:, None] == parts, expected[:, None] == expected)
    assert (np.diff(np.bincount(parts)) <= 0).all()


def test_parts_of_equal_size_keep_their_numbers_in_any_order_of_edges():
    # Three two-way streets, and one-way links from the first to the others.
    edges = np.array([(0, 1), (1, 0), (2, 3), (3, 2), (4, 5), (5, 4), (0, 2), (0, 4)])
    for ordered in (edges, edges[::-1]):
        assert parts_of(*ordered.T).tolist() == [2, 2, 1, 1, 0, 0]


@pytest.mark.parametrize("simplify", [True, False])
def test_graphml_gives_the_same_roads(tmp_path, simplify):
    ox.save_graphml(
        ox.graph_from_xml(osm_file(tmp_path, RING), simplify=simplify), tmp_path / "r.graphml"
    )
    network, summary = network_of(tmp_path / "r.graphml")
    assert (metres(network, (0, 0), (1000, 0)), metres(network, (1000, 0), (0, 0))) == (1000, 3000)
    assert summary.road_km == pytest.approx(4, abs=1e-3)


def test_speeds():
    texts = pd.Series(
        ["5.0E+01", "30 mph", "50;60", "40,5", "5 knots", "0", "999", "none", "-30", None]
    )
    expected = [50, 48.28, 50, 40.5, 9.26, *[np.nan] * 5]
    np.testing.assert_allclose(parse_speeds(texts), expected, atol=0.01)


def test_a_layers_own_columns(tmp_path):
    columns = {
        "KIND": ["A", "B", "B", "B"],
        "FLOW": ["contra", "", "", ""],
        "LIMIT": [25, 0, 0, 0],
    }
    settings = {"class_column": "kind", "classes": {"A": "primary"}, "direction_column": "flow"}
    settings |= {"speed_column": "limit", "speed_unit": "mph"}
    with pytest.raises(InputError, match="unknown meaning: contra"):
        drawn(tmp_path, SQUARE, settings, **columns)
    network, _ = drawn(
        tmp_path, SQUARE, settings | {"directions": {"contra": "backward"}}, **columns
    )
    assert (metres(network, (0, 0), (1000, 0)), metres(network, (1000, 0), (0, 0))) == (3000, 1000)
    assert network.edges.groupby("road_class")["speed_kmh"].max().round().to_dict() == {
        "primary": 40,
        "residential": 35,
    }


def test_a_bridge_does_not_join_the_road_beneath_but_a_side_street_does(tmp_path):
    lines = [*SQUARE, [(500, 0.4), (500, 1000)], [(0, 500), (1000, 500)]]
    network, _ = drawn(tmp_path, lines)
    assert metres(network, (0, 0), (500, 400)) == pytest.approx(900, abs=2)
    assert metres(network, (400, 500), (500, 400)) == pytest.approx(1800, abs=2)


def test_a_grid_drawn_without_junctions_is_joined(tmp_path):
    lines = [[(k, -50), (k, 2050)] for k in range(0, 2001, 500)]
    network, summary = drawn(tmp_path, lines + [[point[::-1] for point in line] for line in lines])
    assert metres(network, (500, 500), (1500, 1000)) == 1500
    assert "25 crossings" in summary.notes[0]


def test_nothing_snaps_to_a_motorway(tmp_path):
    network, _ = drawn(tmp_path, SQUARE, highway=["motorway", "primary", "primary", "primary"])
    assert snap(at((400, 0)), network.nodes)["road_m"][0] == pytest.approx(400)
