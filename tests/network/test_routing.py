import networkx as nx
import numpy as np
import pytest

from pipeline.network.routing import (
    DrivingModel,
    Roads,
    cheapest_arcs,
    contract_graph,
    minutes_in_blocks,
)


def tangle(seed, nodes=150):
    """A one-way ring with random chords, twin edges and some of no length."""
    random = np.random.default_rng(seed)
    u = np.r_[np.arange(nodes), random.integers(nodes, size=nodes)]
    v = (u + np.r_[np.ones(nodes, int), random.integers(1, 12, nodes)]) % nodes
    minutes = random.uniform(0, 3, len(u)) * (random.random(len(u)) > 0.05)
    return Roads(u, v, minutes, minutes, np.zeros(len(u), int)), minutes, random


@pytest.mark.parametrize(
    ("origins", "targets", "shared"), [(9, 20, False), (30, 3, False), (9, 20, True), (1, 1, False)]
)
@pytest.mark.parametrize("seed", range(3))
def test_times_are_networkxs_whichever_way_they_are_found(
    seed, origins, targets, shared, monkeypatch
):
    if shared and seed == 0:  # among processes
        monkeypatch.setattr("pipeline.network.routing._ARCS_A_SECOND", 1)
    if shared:
        monkeypatch.setattr("pipeline.network.routing._DISTANCES_AT_ONCE", 1)
    roads, minutes, random = tangle(seed)
    starts, ends = random.integers(150, size=origins), random.integers(150, size=targets)
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(roads.u, roads.v, minutes, strict=True))
    expected = [[nx.dijkstra_path_length(graph, a, b) + 0.5 + 1 for b in ends] for a in starts]
    places = {"node_id": starts}, {"node_id": ends, "road_m": np.full(targets, 500)}
    blocks = minutes_in_blocks(roads, minutes, DrivingModel(0.5, 30), *places)
    np.testing.assert_allclose(np.vstack([block for _, block in blocks]), expected)


def test_most_needless_nodes_go():
    roads, minutes, _ = tangle(0)
    arcs, needed = contract_graph(cheapest_arcs(roads.u, roads.v, minutes), np.array([3, 77, 3]))
    assert arcs.start.max() < 15
    assert needed[0] == needed[2] != needed[1]
