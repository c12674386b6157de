import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist, pdist

from pipeline.errors import InputError
from pipeline.network.candidates import choose_sites, thin
from pipeline.network.settings import CandidateSettings
from tests.network.toys import AREA, CORNER, at, drawn, layer


def choose(tmp_path, station=(0, 10), **settings):
    lines = [
        [(0, 0), (1500, 0)],
        [(1500, 0), (1600, 0)],
        [(1600, 0), (2000, 0)],
        [(1000, 0), (1000, 500)],
    ]
    network, _ = drawn(
        tmp_path,
        lines,
        highway=["primary", "primary", "primary", "residential"],
        bridge=["no", "yes", "no", "no"],
        name=["High Street"] * 3 + ["Mill Lane"],
    )
    study = {
        "area": layer([AREA]),
        "stations": layer(shapely.points(at(station)), row=[1], name=["7"]),
        "listed_sites": layer(shapely.points(at((1000, 500))), row=[1], name=["Depot"]),
        "pois": layer(shapely.points(at((500, 30))), input=["pois[0]"], buffer_m=[50]),
        "exclusions": layer([shapely.box(*at((1850, -10))[0], *at((2050, 10))[0])]),
        "districts": layer([]),
    }
    settings = CandidateSettings(**{"station_buffer_m": 250, "spacing_m": 300} | settings)
    return choose_sites(study, network.nodes, network.edges, settings, 1000)


def test_every_corner_is_a_site_or_has_its_reason(tmp_path):
    layers = choose(tmp_path)
    excluded = layers["excluded"].assign(x=layers["excluded"].geometry.x - CORNER[0])
    assert excluded.groupby("reason")["x"].apply(lambda x: sorted(x.round())).to_dict() == {
        "near a station": [0, 100, 200],
        "near a point of interest: pois[0]": [500],
        "on a bridge or in a tunnel": [1500, 1600],
        "in an exclusion zone": [1900, 2000],
        "too close to another site": [400, 700, 800, 900, 1100, 1200, 1400, 1800],
    }
    sites = layers["sites"]
    assert sorted((sites.geometry.x[2:] - CORNER[0]).round()) == [300, 600, 1000, 1300, 1700]
    assert sites["existing"].tolist() == [True] + [False] * 6
    assert {"Station 7", "Depot", "High Street & Mill Lane"} <= set(sites["name"])


def test_a_station_far_from_the_roads_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"row 1 \(7\) is 1,500 m"):
        choose(tmp_path, station=(1000, 2000))


def test_a_misspelt_class(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'primary'"):
        choose(tmp_path, road_classes=["primry"])


@pytest.mark.parametrize("seed", range(5))
def test_thinning_leaves_no_crowd_and_no_hole(seed):
    points = np.random.default_rng(seed).uniform(0, 3000, (400, 2))
    kept = points[thin(points, 400)]
    assert pdist(kept).min() >= 400 >= cdist(points, kept).min(axis=1).max()
