import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.addresses.locator import Locator
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import AddressSource, RoadSource, SiteSource, Source
from tests.inputs.streets import EASTWARD, NORTHWARD, position, write_streets
from tests.network.toys import CORNER, CRS, at, degrees, layer, osm_elements, write_osm


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    return RoadSource(path=str(write_streets(tmp_path_factory.mktemp("roads") / "r.gpkg")))


@pytest.fixture(scope="module")
def locate(roads):
    return Locator(roads)


def placed(locate, *addresses):
    """The result, with `xy` in the grid's metres."""
    found = locate(pd.Series(addresses, dtype=str))
    points = gpd.points_from_xy(found["lon"], found["lat"], crs=4326).to_crs(CRS)
    return found.assign(xy=list(np.column_stack([points.x, points.y]) - CORNER))


def test_every_house_is_placed_along_its_block(locate):
    random = np.random.default_rng(0)
    houses = list(
        zip(random.choice(NORTHWARD + EASTWARD, 300), random.integers(100, 1100, 300), strict=True)
    )
    found = placed(locate, *(f"{number} {street}" for street, number in houses))
    np.testing.assert_allclose(list(found["xy"]), [position(*house) for house in houses], atol=5)
    assert set(found["match"]) == {"range of numbers"}


@pytest.mark.parametrize(
    ("typed", "street", "number"),
    [
        ("250 ALDER STREET", "Alder St", 250),
        ("250 Alder Av., Springfield, IL 62701", "Alder Ave", 250),
        ("250 alder avenue", "Alder Ave", 250),
        ("250 Alder St Springfield IL", "Alder St", 250),
        ("251B Birchwood Lane Apt 4", "Birchwood Ln", 251),
        ("251 Brichwood Ln #12", "Birchwood Ln", 251),
        ("251 Birch Wood", "Birchwood Ln", 251),
        ("Birchwood Ln 251", "Birchwood Ln", 251),
        ("Tabor School, 640 Mount Tabor Road", "Mt Tabor Rd", 640),
        ("640 Cedar Street North", "N Cedar St", 640),
        ("640 Saint Anne's Dr", "St Anne Dr", 640),
        ("640 Rte 9", "Route 9", 640),
        ("330 2nd St", "Second Street", 330),
        ("330 Fifth St (rear)", "5th Street", 330),
        ("300 BLOCK OF QUARRY RD", "Quarry Rd", 350),
        ("3XX Quarry Rd", "Quarry Rd", 350),
        ("Quarry Rd & 3rd St", "Quarry Rd", 300),
        ("THIRD ST/QUARRY", "Quarry Rd", 300),
        ("corner of Alder Ave and Fourth Street, Springfield", "Alder Ave", 400),
        ("Quary Road at 5th Ave", "Quarry Rd", 500),
    ],
)
def test_addresses_as_people_type_them(locate, typed, street, number):
    np.testing.assert_allclose(placed(locate, typed)["xy"][0], position(street, number), atol=5)


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ("250 Alder", "it could be two streets"),
        ("250 Cedar St", "it could be two streets"),
        ("250 Marino Way", "it could be two streets"),
        ("Alder & 3rd St", "it is in two places"),
        ("250 Quarry Ave", "no such street"),
        ("250 W Cedar St", "no such street"),
        ("250 12th St", "no such street"),
        ("250 Route 8", "no such street"),
        ("5000 Quarry Rd", "no such number"),
        ("Quarry Rd", "no house number"),
        ("Quarry Rd & Alder St", "the streets do not meet"),
        ("?", "no such street"),
    ],
)
def test_a_doubt_is_never_settled_by_a_guess(locate, typed, reason):
    (found,) = locate(pd.Series([typed], dtype=str)).itertuples()
    assert (found.match, np.isnan(found.lon)) == (f"no match: {reason}", True)


def test_the_same_street_in_two_villages_needs_its_postcode(tmp_path):
    lines = [shapely.LineString(at((x, 0), (x, 200))) for x in (0, 2000)]
    numbers = {"FromAddr_L": 1, "ToAddr_L": 99, "FromAddr_R": 2, "ToAddr_R": 98}
    layer(
        lines,
        St_Name="Main",
        St_PosTyp="Street",
        **numbers,
        ZIPL=["01001", "01002"],
        ZIPR=["01001", "01002"],
    ).to_file(tmp_path / "r.gpkg")
    found = placed(
        Locator(RoadSource(path=str(tmp_path / "r.gpkg"))), "50 Main St", "50 Main St, 01002"
    )
    assert found["match"][0] == "no match: it is in two places"
    np.testing.assert_allclose(found["xy"][1], (2000, 100), atol=1)


def test_address_points_come_first_and_osm_gives_crossroads(tmp_path, caplog):
    caplog.set_level("INFO")
    ways = [
        ([1, 2], {"highway": "primary", "name": "Lindenstraße"}),
        ([2, 3], {"highway": "primary", "name": "Am Markt"}),
    ]
    roads = RoadSource(path=str(write_osm(tmp_path / "r.osm", osm_elements(ways))))
    points = pd.DataFrame(degrees((100, 20), (300, 20), (150, -20)), columns=["LON", "LAT"])
    points = points.reindex(range(4))  # the last has no position
    points.assign(NUMBER=[2, 10, 5, 7], STREET="Lindenstraße").to_csv(
        tmp_path / "p.csv", index=False
    )
    locate = Locator(roads, AddressSource(path=str(tmp_path / "p.csv")))
    found = placed(locate, "Lindenstr. 5", "Lindenstrasse 4", "Lindenstr. / Am Markt")
    np.testing.assert_allclose(list(found["xy"]), [(150, -20), (150, 20), (1000, 0)], atol=1)
    assert list(found["match"]) == ["address point", "between address points", "crossroads"]
    assert "1 of the rows lack a position" in caplog.text


def test_corrections_give_another_address_or_a_position(tmp_path, roads):
    ((lon, lat),) = degrees((77, 88))
    text = "address,correction,longitude,latitude\n250 alder,250 Alder Ave,,\n"
    text += f"The Mall,,{lon},{lat}\nOther,,,\n"
    (path := tmp_path / "c.csv").write_text(text)
    found = placed(Locator(roads, None, Source(path=str(path))), "250 ALDER", "the mall", "Other")
    np.testing.assert_allclose(
        list(found["xy"][:2]), [position("Alder Ave", 250), (77, 88)], atol=5
    )
    assert list(found["match"]) == [
        "corrected address",
        "corrected position",
        "no match: no such street",
    ]
    path.write_text(f"{text}The Mall,1 Route 9,,\n")
    with pytest.raises(InputError, match="row 4 corrects an earlier row's address"):
        placed(Locator(roads, None, Source(path=str(path))), "Other")


def test_only_rows_with_no_position_are_looked_up_and_a_lost_site_is_named(tmp_path, locate):
    (known,) = degrees((5, 5))
    sites = pd.DataFrame([known, [None] * 2, [None] * 2, [None] * 2], columns=["lon", "lat"])
    sites = sites.assign(
        **{
            "Name": list("ABCD"),
            "House No": [900, 250, None, 7],
            "Street": ["Route 9", "Route 9", "Route 9", "Nowhere Ln"],
            "Cross Street": "4th St",
        }
    )
    sites.to_csv(tmp_path / "s.csv", index=False)
    records = read_places(SiteSource(path=str(tmp_path / "s.csv")), None, locate)
    expected = [known, *degrees(position("Route 9", 250), position("Route 9", 400))]
    np.testing.assert_allclose(records.kept[["lon", "lat"]], expected, atol=5e-5)
    assert list(records.matches["row"]) == [2, 3, 4]
    assert "no position for D" in str(records.faults[0])


def test_cambridges_public_places_and_crossroads(shared):
    folder = shared / "cities/cambridge"
    locate = Locator(RoadSource(path=str(folder / "streets.gpkg")))
    for name in ("addresses", "crossroads"):
        truth = pd.read_csv(folder / f"{name}.csv")
        found = locate(truth["address"])
        metres = np.hypot(
            (found["lon"] - truth["longitude"]) * 82_300,
            (found["lat"] - truth["latitude"]) * 111_100,
        )
        assert (metres <= 150).mean() >= 0.9
        assert (metres > 500).mean() <= 0.01
