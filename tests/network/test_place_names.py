import numpy as np
import pytest
import shapely

from pipeline.network.place_names import Streets, site_names
from tests.network.toys import at, degrees, drawn, layer

ROADS = {
    "West High Street": [(0, 0), (500, 0)],
    "East High Street": [(500, 0), (1000, 0), (3000, 0)],
    "Mill Lane": [(1000, 0), (1000, 500)],
    "Back Lane": [(1000, 500), (1000, 700), (0, 700)],
    None: [(3000, 0), (3000, 2000)],
}


@pytest.fixture
def streets(tmp_path):
    lines = list(ROADS.values())
    network, _ = drawn(tmp_path, lines, highway=["primary"] * len(lines), name=list(ROADS))
    return Streets.of(network.nodes, network.edges)


def names_at(streets, *places, districts=(), station="Ash"):
    points = shapely.points(at((0, 0), *places))
    sites = layer(
        points,
        site_id=np.arange(len(points)),
        existing=[True] + [False] * len(places),
        name=[station] + [None] * len(places),
    )
    wards = layer(districts, name=["Hillside"] * len(districts))
    return site_names(sites.astype({"name": str}), streets, wards).tolist()


def test_a_site_is_named_by_streets_that_really_cross(streets):
    _, corner, along, where_the_name_changes = names_at(streets, (1000, 0), (1300, 0), (600, 0))
    assert set(corner.split(" & ")) == {"East High Street", "Mill Lane"}
    assert along == "East High Street, 300 m east of Mill Lane"
    assert where_the_name_changes == "East High Street, 400 m west of Mill Lane"


def test_with_no_crossroads_a_site_has_its_district_and_position(streets):
    ward = shapely.box(*at((2000, -100))[0], *at((3100, 1200))[0])
    places = [(2500, 0), (3000, 1000), (3000, 2000)]
    positions = [f"({lat:.4f}, {lon:.4f})" for lon, lat in degrees(*places)]
    assert names_at(streets, *places, districts=[ward])[1:] == [
        f"East High Street in Hillside {positions[0]}",
        f"Site 2 in Hillside {positions[1]}",
        f"Site 3 near Ash {positions[2]}",
    ]


def test_an_unnamed_station_keeps_the_name_that_fleet_files_know_it_by(streets):
    assert names_at(streets, (1000, 0), station=None)[0] == "West High Street"
