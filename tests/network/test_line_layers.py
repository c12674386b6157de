"""Road layers in the schemas that cities and vendors publish."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from ruamel.yaml import YAML

from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.area import metric_crs
from pipeline.inputs.roads.sources import read_roads
from pipeline.inputs.settings import RoadSource
from pipeline.messages import Fact
from stages.commands.cli import main

DENVER, LEEDS, LYON = (-105.0, 39.7), (-1.55, 53.8), (4.85, 45.75)
DETROIT, WINDSOR, TORONTO = (-83.1, 42.4), (-83.0, 42.3), (-79.4, 43.7)


def streets(count, place):
    lon, lat = place
    return [
        shapely.LineString([(lon + n / 500, lat), (lon + (n + 1) / 500, lat)]) for n in range(count)
    ]


@pytest.fixture
def read(tmp_path):
    def read(columns, place=DENVER, **settings):
        frame = pd.DataFrame(columns)
        layer = gpd.GeoDataFrame(frame, geometry=streets(len(frame), place), crs=4326)
        layer.to_file(tmp_path / "r.gpkg")
        source = RoadSource(path=str(tmp_path / "r.gpkg"), **settings)
        return read_roads(source, metric_crs("auto", place * 2))

    return read


@pytest.mark.parametrize(
    ("column", "values", "classes"),
    [
        ("MTFCC", ["S1100", "S1630", "S1400", "S1720"], "motorway ramp residential"),
        ("CODE", ["S1100", "S1200", "S1400", "S1710"], "motorway primary residential"),
        ("KIND", ["Primary Road", "Local Neighborhood Road"], "motorway residential"),
        ("RoadClass", ["Primary", "Local", "Alley", "Stairway"], "motorway residential service"),
        ("roadclass", ["primary", "residential", "steps"], "primary residential"),
        ("FCC", ["A15", "A31", "A41", "A71"], "motorway secondary residential"),
        ("F_SYSTEM", [1, 3, 5, 7], "motorway primary tertiary residential"),
        ("FUNC_CLASS", [11.0, 14.0, 17.0, 19.0], "motorway primary tertiary residential"),
        ("FUNC_CLASS", [1, 2, 5], "trunk primary residential"),
        ("fclass", ["motorway_link", "trunk", "track_grade2"], "ramp trunk"),
        ("function", ["Motorway", "B Road", "Local Road"], "motorway secondary residential"),
        ("ROADCLASS", ["Freeway", "Local / Street", "Winter"], "motorway residential"),
        ("classname", ["INT", "USHWY", "NCHWY", "RAMP"], "motorway primary primary ramp"),
        ("TYP_VOIE", ["autoroute", "voie", "pont", "rue"], "motorway ramp primary residential"),
        ("DESCR", ["Interstate", "Minor Arterial", "Stairs"], "motorway secondary"),
    ],
)
def test_classes_by_name_or_by_values(read, column, values, classes):
    suffixes = np.resize(["St", "Ave", "Blvd", "Ct"], len(values))
    ways = read({"Type": suffixes, "LANES": range(1, len(values) + 1), column: values})
    assert ways.attributes["road_class"].tolist() == classes.split()
    assert ways.read_as["class_column"] == column
    assert sum(ways.dropped.values()) == len(values) - len(classes.split())


def test_what_is_not_understood_is_said(read):
    notes = "\n".join(read({"GRP": ["x", "y", "y"], "AVG_SPEED_PM": [1, 2, 3]}).notes)
    assert "every line counts as a residential street" in notes
    assert "perhaps from GRP" in notes
    assert "not used: AVG_SPEED_PM" in notes


@pytest.mark.parametrize(
    ("place", "column", "limits", "first_kmh"),
    [
        (DENVER, "SPEEDLIMIT", [25, 25, 35, 65], 40),
        (DENVER, "SPEED_KPH", [40, 40, 55], 40),
        (DENVER, "SPEED", [40, 40, 56, 72], 40),
        (DENVER, "SPEED", [50, 50, 100], 50),
        (LEEDS, "speed_limit", [30, 30, 20, 70], 48),
        (LYON, "speed_limit", [30, 30, 20, 70], 30),
        (LYON, "speed_mph", [30, 30], 48),
        (DETROIT, "SPEED", [25, 25, 35, 55], 40),
        (WINDSOR, "SPEED", [50, 50, 40, 60], 50),
        (TORONTO, "SPEED", [40, 40, 30, 60], 40),
    ],
)
def test_the_unit_of_speeds(read, place, column, limits, first_kmh):
    ways = read({column: [*limits, 0, 99, 999]}, place)
    assert round(ways.attributes["speed_kmh"][0]) == first_kmh
    assert ways.attributes["speed_kmh"].isna().tolist() == [False] * len(limits) + [True] * 3
    unit = "km/h" if first_kmh == limits[0] else "mph"
    assert any(f"{column} are read as {unit}" in note for note in ways.notes)


@pytest.mark.parametrize(("place", "limits"), [(DENVER, [50, 50, 60]), (DETROIT, [30, 30, 40])])
def test_a_doubtful_unit_stops_the_run(read, place, limits):
    with pytest.raises(InputError, match="could be km/h or mph"):
        read({"SPEED": limits}, place)
    assert read({"SPEED": limits}, place, speed_unit="kmh").attributes["speed_kmh"][0] == limits[0]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"OneWay": ["FT", "TF", "B"]}, "><="),
        ({"FLOW": ["FT", "TF", None]}, "><="),
        ({"oneway": ["F", "T", "B"], "fclass": "primary"}, "><="),
        ({"ONE_WAY": ["Y", "N", None]}, ">=="),
        ({"DIRECTION": ["N", "S", "NE"]}, "==="),
        ({"ONEWAY": ["T", "F", "F", "F"]}, ">==="),
        ({"FLOW_DIRECTION": ["FromTo", "To_From", "TwoWay"]}, "><="),
        ({"ONEWAY": ["Y", "Y", "N"], "TRAFDIR": ["FT", "TF", "B"]}, "><="),
    ],
)
def test_one_way_marks(read, columns, expected):
    ways = read(columns)
    assert arrows(ways) == expected
    assert arrows(read(columns, **ways.read_as)) == expected
    assert not [note for note in ways.notes if "direction" in note and not isinstance(note, Fact)]


def arrows(ways):
    roads = ways.attributes
    return "".join(np.where(roads["forward"], np.where(roads["backward"], "=", ">"), "<"))


def answers(read, columns, place=DENVER):
    """Return the question's readings, and the roads that each gives."""
    with pytest.raises(AmbiguousInputError) as raised:
        read(columns, place)
    readings = raised.value.question.readings
    assert all(reading.samples and reading.leads_to for reading in readings)
    return readings, [read(columns, place, **reading.settings) for reading in readings]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"ONEWAY": ["T", "F", None, None]}, [">===", "<>==", "===="]),
        ({"ONEWAY": ["FT", "N", None, None]}, [">===", ">>==", "><==", ">==", "===="]),
        ({"ONEWAY": ["Y", "N", "N", "N"], "TRAFDIR": ["B", "TF", "FT", "B"]}, [">===", "=<>="]),
    ],
)
def test_doubtful_directions_are_asked_about(read, columns, expected):
    readings, roads = answers(read, columns)
    assert list(map(arrows, roads)) == expected
    shares = [f"{1 - each.count('=') / len(each):.0%}" for each in expected]
    assert [reading.leads_to["one-way road"] for reading in readings] == shares


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Class": ["Local", "Local", "XWY"]}, ["rrr", "rrp"]),
        ({"RD_CLASS": [4, 4, 1]}, ["rrr", "rrp"]),
        ({"Class": ["Freeway", "Local"], "Category": ["Local", "Local"]}, ["mr", "rr"]),
    ],
)
def test_doubtful_classes_are_asked_about_unless_speeds_are_given(read, columns, expected):
    roads = answers(read, columns)[1]
    assert ["".join(ways.attributes["road_class"].str[0]) for ways in roads] == expected
    assert all(isinstance(note, Fact) for note in read(columns | {"speed_mph": 35}).notes)


def test_two_columns_of_speeds_are_asked_about_only_if_they_differ(read):
    roads = answers(read, {"SPEED": [30, 30], "POST_SPEED": [50, 30]}, LYON)[1]
    assert [ways.attributes["speed_kmh"][0] for ways in roads] == [30, 50]
    ways = read({"speed_mph": [25, 35], "speed_kph": [40, 56]})
    assert ways.attributes["speed_kmh"].round().tolist() == [40, 56]


def test_a_few_marked_routes_or_the_ends_of_names_are_no_classes(read):
    routes = {"SNOW_ROUTE": ["Primary", "Secondary", None, None, None]}
    ways = read(routes | {"MAP_CLASS": ["Regional Arterial", "Minor Collector", *["Local"] * 3]})
    assert ways.read_as["class_column"] == "MAP_CLASS"
    ways = read({"Type": ["Street", "Trail", "Drive", "Court"]}, default_class="tertiary")
    assert ways.attributes["road_class"].tolist() == ["tertiary"] * 4
    assert all(isinstance(note, Fact) for note in ways.notes)


def test_speeds_in_full_width_digits(read):
    assert read({"speed_kph": ["\uff16\uff10", "40"]}).attributes["speed_kmh"].tolist() == [60, 40]


def test_a_road_that_is_only_planned_is_not_driven(read):
    assert read({"STATUS": ["Built", "Proposed", None]}).dropped == {"abandoned or not built": 1}


@pytest.mark.parametrize("city", ["wake_county", "montreal"])
def test_the_examples_motorways_are_motorways(shared, city):
    path = shared / "cities" / city / "roads.gpkg"
    ways = read_roads(RoadSource(path=str(path)), gpd.read_file(path, rows=1).estimate_utm_crs())
    is_motorway = ways.attributes["source_class"].isin(["int", "autoroute"])
    assert set(ways.attributes.loc[is_motorway, "road_class"]) == {"motorway"}
    assert all(isinstance(note, Fact) for note in ways.notes)


def test_overtures_segments(tmp_path):
    def rule(kind, **when):
        return [{"access_type": kind, "when": {"heading": None, "mode": None} | when}]

    frame = pd.DataFrame(
        {
            "subtype": ["road"] * 4 + ["rail"],
            "class": ["primary", "residential", "residential", "steps", "standard_gauge"],
            "speed_limits": [[{"max_speed": {"value": 35, "unit": "mph"}}], *[None] * 4],
            "access_restrictions": [
                rule("denied", heading="backward"),
                rule("denied", mode=["bicycle"]),
                rule("denied", mode=["motor_vehicle"]),
                *[None] * 2,
            ],
            "geometry": shapely.to_wkb(streets(5, DENVER)),
        }
    )
    frame.to_parquet(tmp_path / "r.parquet")
    source = RoadSource(path=str(tmp_path / "r.parquet"))
    ways = read_roads(source, metric_crs("auto", DENVER * 2))
    assert ways.attributes["backward"].tolist() == [False, True]
    assert round(ways.attributes["speed_kmh"][0]) == 56
    assert ways.dropped == {"not a road for vehicles": 2, "closed to vehicles": 1}
    frame.assign(speed_limits='[{"max_speed": {"value": 35}}]').to_parquet(tmp_path / "r.parquet")
    with pytest.raises(InputError, match="a rule in it is damaged"):
        read_roads(source, metric_crs("auto", DENVER * 2))


def test_inspect_gives_a_snippet_that_reads_the_same(read, tmp_path, capsys):
    columns = {"MTFCC": ["S1200", "S1710", "S1400"], "SPD": [45, 0, 25], "DIR": [None, None, "FT"]}
    ways, command = read(columns), ["inspect", str(tmp_path / "r.gpkg"), "--as", "roads"]
    assert main([*command, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["speed_unit"], facts["one_way_share"]) == ("mph", 0.5)
    assert facts["parts_km"] == [pytest.approx(0.17, abs=0.01)]
    assert facts["classes"]["primary"]["speed_kmh"] == 72.4
    assert main(command) == 0
    text = capsys.readouterr().out
    snippet = YAML(typ="safe").load(text[text.index("inputs:") :])["inputs"]["roads"]
    assert snippet["speed_unit"] == "mph"
    again = read_roads(RoadSource(**snippet), metric_crs("auto", DENVER * 2))
    assert again.attributes.equals(ways.attributes)


@pytest.mark.parametrize(
    ("columns", "classes", "directions"),
    [
        (
            {
                "NATURE": ["Route à 1 chaussée"] * 4 + ["Bretelle"],
                "IMPORTANCE": ["2", "4", "5", "3", "1"],
                "ETAT": ["En service"] * 3 + ["En projet", "En service"],
                "SENS": ["Direct", "Inverse", "NC", "Double", "Double"],
            },
            "primary tertiary residential ramp",
            "><==",
        ),
        (
            {
                "WEGBEHSRT": ["R", "R", "P", "G", "G"],
                "ROUTELTR": ["A", "A", "N", None, None],
                "BST_CODE": ["HR", "AFR", "RB", None, "FP"],
                "RIJRICHTNG": ["H", "T", "B", "O", "B"],
            },
            "motorway ramp primary residential",
            "><==",
        ),
        (
            {"TOIMINN_LK": [1, 3, 5, 8], "LINKKITYYP": [1, 3, 3, 8], "AJOSUUNTA": [4, 3, 2, 2]},
            "motorway secondary residential",
            "><=",
        ),
        ({"Class": ["Local"] * 2, "Flow": ["One Way", "Two Way"]}, "residential residential", ">="),
        (
            {"Class": ["Local"] * 2, "OneWay": [None] * 2, "Dir_Travel": ["eastbound", None]},
            "residential residential",
            "==",
        ),
    ],
)
def test_national_layers_have_their_own_classes_and_directions(read, columns, classes, directions):
    roads = read(columns, LYON).attributes
    assert " ".join(roads["road_class"]) == classes
    marks = np.where(
        roads["forward"] & roads["backward"], "=", np.where(roads["forward"], ">", "<")
    )
    assert "".join(marks) == directions
