"""An address of another town is not placed, and unusual names and numbers are."""

import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.inputs.addresses.locator import Locator
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import AddressSource, IncidentSource, RoadSource
from tests.inputs.streets import write_streets
from tests.inputs.test_address_matching import placed
from tests.network.toys import at, degrees, layer

ELSEWHERE = "no match: it is in another town or postcode"


def streets(folder, first="100", last="198", **columns):
    """Return a locator for parallel streets, each 1 km north of the last."""
    count = len(next(iter(columns.values())))
    lines = [shapely.LineString(at((0, 1000 * n), (980, 1000 * n))) for n in range(count)]
    layer(lines, **columns, RFROMHN=first, RTOHN=last).to_file(folder / "r.gpkg")
    return Locator(RoadSource(path=str(folder / "r.gpkg")))


def street_numbers(locate, *addresses):
    """Return which of those streets each address is placed on, or None."""
    return [None if np.isnan(y) else round(y / 1000) for y in north_m(placed(locate, *addresses))]


def north_m(found):
    return [
        np.nan if pd.isna(lon) else y for lon, (_, y) in zip(found["lon"], found["xy"], strict=True)
    ]


def test_the_references_postcodes_decide(tmp_path):
    locate = streets(tmp_path, FULLNAME=["Elm St", "Oak St"], ZIPR=["01431", "01469"])
    typed = {
        "150 Elm St, Ashby, MA 01431": 0,
        "150 Elm St": 0,
        "150 Elm St, Farton, MA 02770": None,
        "150 Elm St Farton MA 02770-1234": None,
        "150 Elm St, 01469": None,
        "150 Oak St, 01469": 1,
    }
    assert street_numbers(locate, *typed) == list(typed.values())
    assert placed(locate, "150 Oak St, 02770")["match"][0] == ELSEWHERE


def test_the_references_towns_decide(tmp_path):
    locate = streets(tmp_path, FULLNAME=["Elm St"] * 2, PostComm_R=["Ashby", "Santa Fe"])
    typed = {
        "150 Elm St, Rear, Ashby, Massachusetts": 0,
        "150 Elm St Santa Fe NM": 1,
        "150 Elm St, Farton": None,
    }
    assert street_numbers(locate, *typed) == list(typed.values())


def test_without_those_the_other_calls_decide(tmp_path):
    locate = Locator(RoadSource(path=str(write_streets(tmp_path / "r.gpkg"))))
    rows = [(f"{number} First Street", "Ashby") for number in range(110, 400, 20)]
    rows += [(f"{number} 11th Street", "Hillside") for number in (1000, 1050)]
    rows += [("222 Second Street", "Ashbey"), ("260 Second Street", None)]
    rows += [("250 Second Street", "Farton"), ("300 Third Street", "Farton")]
    calls = pd.DataFrame(rows, columns=["address", "City"])
    calls["alarm"] = pd.date_range("2023-01-13 08:00:07", periods=len(calls), freq="7h")
    calls.to_csv(tmp_path / "c.csv", index=False)
    file = read_incident_file(IncidentSource(path=str(tmp_path / "c.csv")), "UTC", None, locate)
    assert list(file.records.matches["match"] == ELSEWHERE) == list(calls["City"] == "Farton")


def test_numbered_routes_have_many_spellings(tmp_path):
    parts = {"St_PreTyp": ["County Road", "State Highway", None], "St_Name": ["12", "12", "12th"]}
    locate = streets(tmp_path, **parts, St_PosTyp=[None, None, "Street"])
    typed = {"County Road 12": 0, "CR 12": 0, "Co. Rd. 12": 0, "CR-12": 0, "SR 12": 1, "12th St": 2}
    typed |= {"State Route 12": 1, "CR 13": None}
    assert street_numbers(locate, *(f"150 {name}" for name in typed)) == list(typed.values())


@pytest.mark.parametrize(
    ("first", "last", "typed", "other"),
    [("37-00", "37-98", "37-50", "38-50"), ("N100", "N198", "N150", "S150")],
)
def test_house_numbers_with_a_hyphen_or_a_letter(tmp_path, first, last, typed, other):
    locate = streets(tmp_path, first, last, FULLNAME=["74th St"])
    found = placed(locate, f"{typed} 74th St", f"{other} 74th St")
    assert found["xy"][0] == pytest.approx([500, 0], abs=1)
    assert found["match"][1] == "no match: no such number"


def test_every_part_of_an_address_points_name_counts(tmp_path):
    names = {
        "Add_Number": ["200", "200", "200", "37-01", "37-15"],
        "StN_PreDir": ["North", "South", None, None, None],
        "StreetName": ["Elm", "Elm", "4 1/2", "Oak", "Oak"],
        "StN_PosTyp": "Street",
    }
    places = pd.DataFrame(degrees(*((0, 1000 * n) for n in range(5))), columns=["lon", "lat"])
    places.assign(**names).to_csv(tmp_path / "p.csv", index=False)
    locate = Locator(None, AddressSource(path=str(tmp_path / "p.csv")))
    typed = {"200 N Elm St": 0, "200 S Elm St": 1, "200 1/2 S Elm St": 1, "200 4 1/2 St": 2}
    typed |= {"200 4½ Street": 2, "200 5 1/2 St": None, "200 4th St": None, "37-15 Oak St": 4}
    assert street_numbers(locate, *typed) == list(typed.values())
