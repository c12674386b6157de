import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from pipeline.network.rerouting import rerouted


def as_matrix(graph):
    u, v, minutes = np.array(list(graph.edges(data="weight"))).T
    return sparse.csr_array((minutes, (u.astype(int), v.astype(int))), (max(graph) + 1,) * 2)


def by_networkx(graph, origins, ends):
    lengths = [nx.single_source_dijkstra_path_length(graph, origin) for origin in origins]
    return 60 * np.array([[one.get(end, np.inf) for one in lengths] for end in ends], np.float32)


@pytest.mark.parametrize("seed", range(40))
def test_mended_times_equal_a_whole_new_search(seed):
    random = np.random.default_rng(seed)
    old = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9)).to_directed()
    old.remove_edges_from(random.permutation(old.edges)[:40].tolist())  # some are one-way
    for edge in old.edges:
        old.edges[edge]["weight"] = random.choice([0.5, 1, random.uniform(0.1, 2)])  # with ties
    new = old.copy()
    new.remove_edges_from(random.permutation(old.edges)[: random.choice([0, 1, 4, 30])].tolist())
    for middle in range(81, 81 + random.integers(3)):  # a new road has nodes of its own
        start, end = random.choice(81, 2, replace=False).tolist()
        new.add_weighted_edges_from([(start, middle, 0.3), (middle, end, 0.2), (end, start, 0.4)])
    origins, ends = random.choice(81, 12, replace=False), random.choice(81, 60)
    known = by_networkx(old, origins, ends)
    known[:2] = np.nan  # calls that a closure has tied to other streets
    searched = []

    def search(some, wanted):
        searched.append(len(some))
        return by_networkx(new, some, wanted)

    mended = rerouted(known, (as_matrix(old), as_matrix(new)), origins, ends, search)
    np.testing.assert_allclose(mended, by_networkx(new, origins, ends), rtol=1e-5)
    if len(new.edges) >= len(old.edges) and all(edge in new.edges for edge in old.edges):
        assert sum(searched) <= 8  # only those two calls need one
