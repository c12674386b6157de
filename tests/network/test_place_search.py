import geopandas as gpd
import pandas as pd
import pytest
import shapely

from pipeline.network.place_search import PlaceSearch

CRS = "EPSG:32617"
X, Y = 720_000, 3_980_000
STREETS = ["ROGERS", "CAPITAL", "DR CALVIN JONES", "North Main Street", "South Main Street", None]


def locate(addresses):
    is_known = addresses.str.startswith("120 ")
    return pd.DataFrame({"lon": [-78.55], "lat": [35.94]}).where(is_known, axis=0)


@pytest.fixture(scope="module")
def search():
    rows = [
        (name, shapely.LineString([(X + 1000 * k, Y + 500 * n), (X + 1000 * (k + 1), Y + 500 * n)]))
        for n, name in enumerate(STREETS)
        for k in range(8)
    ]
    edges = gpd.GeoDataFrame(rows, columns=["name", "geometry"], crs=CRS)
    area = shapely.box(X, Y - 100, X + 1900, Y + 3000)
    park = shapely.box(X, Y + 100, X + 400, Y + 300)
    districts = gpd.GeoDataFrame({"name": ["Golden Gate Park"]}, geometry=[park], crs=CRS)
    points = gpd.points_from_xy([X, X + 5], [Y, Y], crs=CRS)
    stations = gpd.GeoDataFrame({"name": ["Wake Forest #1", "Fire Station #12"]}, geometry=points)
    return PlaceSearch(edges, area, districts, stations, locate)


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("Rogers Road", ["ROGERS"]),
        ("  capital   blvd. ", ["CAPITAL"]),
        ("Capitol Boulevard", ["CAPITAL"]),
        ("calvin jones hwy", ["DR CALVIN JONES"]),
        ("Calv", ["DR CALVIN JONES"]),
        ("Main St", ["North Main Street", "South Main Street"]),
        ("N Main Ave", ["North Main Street"]),
        ("golden gate", ["Golden Gate Park"]),
        ("station 1", ["Wake Forest #1"]),
        ("120 Rogers Rd", ["120 Rogers Rd"]),
        *((text, []) for text in ("Elm Street", "", "(*[", "\\", "7" * 5000, "&")),
    ],
)
def test_places_are_found_as_people_type_them(search, typed, names):
    assert [place.name for place in search.find(typed)] == names


def test_a_found_point_is_on_a_road_within_the_study_area(search):
    (street,), (district,) = search.find("Rogers Rd"), search.find("park")
    assert (street.point.x, street.point.y, street.shape.length) == (X + 1000, Y, 8000)
    assert (district.point.x, district.point.y) == (X + 200, Y)


def test_a_number_that_cannot_be_placed_gives_its_street_and_says_so(search):
    (street,) = search.find("999 Rogers Rd")
    assert (street.name, street.kind) == ("ROGERS", "street; the study cannot place that number")
