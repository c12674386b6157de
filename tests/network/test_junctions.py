"""Where the lines of a layer meet, and the rules of Overture's that hold only in part."""

import json

import numpy as np
import pytest
import shapely

from pipeline.messages import Fact
from pipeline.network.graph import StationsAndCalls
from tests.network.toys import SQUARE, at, drawn, layer, metres, network_of, osm_elements, write_osm

# A street runs north through the square, and a road east through it. They share the middle.
WHOLE = [[(500, 0), (500, 500), (500, 1000)], [(0, 500), (500, 500), (1000, 500)]]
HALVES = [half for line in WHOLE for half in (line[:2], line[1:])]


def via_the_middle(network):
    """The metres from the street's south end to the road's east end, 200 m up the street."""
    return metres(network, (500, 200), (1000, 500))


@pytest.mark.parametrize(
    "lines", [WHOLE, HALVES, [WHOLE[0], *HALVES[2:]], [*HALVES[:2], WHOLE[1][::2]]]
)
def test_a_motorway_does_not_meet_the_street_beneath_it(tmp_path, lines):
    classes = ["S1400"] * 4 + ["S1100" if line[0][1] == line[-1][1] else "S1400" for line in lines]
    network, summary = drawn(tmp_path, SQUARE + lines, MTFCC=classes)
    assert via_the_middle(network) == 1200
    assert metres(network, (0, 500), (1000, 500)) == 1000  # it is joined at its own ends
    assert any("under a motorway in 1 place" in note for note in summary.notes)
    joined, _ = drawn(tmp_path, SQUARE + lines, {"motorway_crossings": "join"}, MTFCC=classes)
    assert via_the_middle(joined) == 800


def test_a_ramp_or_a_street_that_ends_on_a_motorway_joins_it(tmp_path):
    lines = [*SQUARE, WHOLE[1], [(500, 0), (500, 200)], [(500, 200), (500, 500)]]
    for last in ("S1630", "S1400"):
        network, _ = drawn(tmp_path, lines, MTFCC=["S1400"] * 4 + ["S1100", "S1400", last])
        assert via_the_middle(network) == 800


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"F_ZLEV": [0] * 7 + [1], "T_ZLEV": [0] * 6 + [1, 0]}, 1200),
        ({"FromLevel": [13] * 7 + [17], "ToLevel": [13] * 6 + [17, 13]}, 1200),
        ({"pos_sol": [0] * 6 + [-1, -1]}, 1200),
        ({"bridge": ["no"] * 6 + ["yes", "yes"]}, 1200),
        ({"bridge": ["no"] * 7 + ["yes"]}, 800),  # a bridge that begins at a junction
        ({"level": [3] * 6 + [1, 1]}, 800),  # a class, with no ground level
    ],
)
def test_roads_meet_only_on_one_level(tmp_path, columns, expected):
    assert via_the_middle(drawn(tmp_path, SQUARE + HALVES, **columns)[0]) == expected


@pytest.mark.parametrize("reverse", [False, True])
def test_an_end_just_short_of_a_street_is_joined_and_counted(tmp_path, reverse):
    def network(gap, **settings):
        line = [(500, 0), (500, 1000 - gap)]
        return drawn(tmp_path, [*SQUARE, line[::-1] if reverse else line], settings)

    joined, summary = network(4)
    assert metres(joined, (500, 0), (500, 1000)) == 1000
    assert any(
        isinstance(n, Fact) and n.startswith("1 end stopped up to 4.0 m") for n in summary.notes
    )
    for apart, _ in (network(8), network(4, gap_m=0)):
        assert metres(apart, (500, 0), (400, 1000)) == 1900


def test_tigers_country_roads_are_faster_than_its_town_streets(tmp_path):
    town = [[(x, 0), (x, 200)] for x in (200, 400, 600, 800)] + [[(0, 200), (1000, 200)]]
    network, summary = drawn(tmp_path, SQUARE + town, MTFCC=["S1400"] * 9)
    north = network.edges.centroid.y - at((0, 0))[0, 1] > 200.5
    assert set(network.edges.loc[north, "speed_kmh"]) == {65}
    assert set(network.edges.loc[~north, "speed_kmh"]) == {35}
    assert any("country roads" in note for note in summary.notes)
    other, _ = drawn(tmp_path, SQUARE + town, highway=["residential"] * 9)
    assert set(other.edges["speed_kmh"]) == {35}


def test_an_island_with_a_station_keeps_its_roads_though_the_towns_blocks_are_large(tmp_path):
    nodes = {1: (0, 0), 2: (1000, 0), 3: (1000, 1000), 4: (0, 1000), 5: (1400, 0), 6: (1400, 500)}
    ways = [([1, 2, 3, 4, 1], {"highway": "primary"}), ([5, 6], {"highway": "primary"})]
    path = write_osm(tmp_path / "r.osm", osm_elements(ways, nodes))
    calls = at(*np.random.default_rng(0).uniform(0, 1000, (200, 2)))
    assert network_of(path, StationsAndCalls(at((0, 0), (1400, 500)), calls))[1].parts == 2
    assert network_of(path, StationsAndCalls(at((0, 0)), calls))[1].parts == 1


def overture(tmp_path, **rules):
    """The square, whose southern side has these rules."""
    columns = {key: [json.dumps(value), None, None, None] for key, value in rules.items()}
    lines = [shapely.LineString(at(*line)) for line in SQUARE]
    layer(lines, subtype=["road"] * 4, **{"class": ["primary"] * 4}, **columns).to_file(
        tmp_path / "o.gpkg"
    )
    return network_of(tmp_path / "o.gpkg")


@pytest.mark.parametrize(
    ("rule", "there", "back"),
    [
        ({"when": {"during": "Mo-Fr 07:00-09:00"}}, 1000, 1000),
        ({"when": {"using": ["as_customer"]}}, 1000, 1000),
        ({"when": {"heading": "backward", "recognized": ["as_employee"]}}, 1000, 1000),
        ({"when": {"heading": "backward", "mode": ["bicycle"]}}, 1000, 1000),
        ({"when": {"heading": "backward"}, "between": [0.4, 0.6]}, 1000, 3000),
        ({"between": [0.4, 0.6]}, 3000, 3000),
    ],
)
def test_overtures_bans_bind_only_when_and_where_they_hold(tmp_path, rule, there, back):
    network, _ = overture(tmp_path, access_restrictions=[{"access_type": "denied", **rule}])
    assert [metres(network, *ends) for ends in (SQUARE[0], SQUARE[0][::-1])] == [there, back]
    assert metres(network, (0, 0), (400, 0)) == metres(network, (400, 0), (0, 0)) == 400


def denied(**when):
    return {"access_type": "denied", "when": when}


def above(size, dimension, unit):
    return [{"dimension": dimension, "comparison": "greater_than", "value": size, "unit": unit}]


@pytest.mark.parametrize(
    ("rules", "there", "back"),
    [
        ([denied(heading="forward"), denied(heading="backward")], 3000, 3000),
        ([denied(), {"access_type": "allowed", "when": {"heading": "forward"}}], 1000, 3000),
        ([denied(heading="backward"), {"access_type": "designated"}], 1000, 3000),
        ([{"access_type": "allowed", "when": {"mode": ["emergency"]}}, denied()], 1000, 1000),
        ([denied(mode=["hgv"], vehicle=above(3.5, "weight", "t"))], 1000, 1000),
        ([denied(vehicle=above(3.5, "weight", "t"))], 3000, 3000),
        ([denied(mode=["hgv"], vehicle=above(2, "height", "m"))], 3000, 3000),
    ],
)
def test_overtures_rules_are_read_together(tmp_path, rules, there, back):
    network, _ = overture(tmp_path, access_restrictions=rules)
    assert [metres(network, *ends) for ends in (SQUARE[0], SQUARE[0][::-1])] == [there, back]


def test_streets_join_a_motorway_whose_ramps_are_left_out(tmp_path):
    crossings = range(100, 1300, 100)
    motorway = [(0, 500), *((x, 500) for x in crossings), (1300, 500)]
    streets = [[(x, 0), (x, 500), (x, 1000)] for x in crossings]
    lines = [motorway, *streets, [(x, 0) for x in crossings]]
    columns = {"Class": ["Interstate", *["Local"] * 13]}
    for settings, expected in (({}, 2100), ({"motorway_crossings": "separate"}, 3100)):
        network, summary = drawn(tmp_path, lines, settings, **columns)
        assert metres(network, (100, 1000), (1200, 1000)) == expected
        assert all(isinstance(note, Fact) for note in summary.notes)


def test_overtures_speeds_and_flags_hold_on_their_own_stretch(tmp_path):
    def limit(kmh, **rest):
        return {"max_speed": {"value": kmh, "unit": "km/h"}, **rest}

    limits = [limit(80, between=[0, 0.3]), limit(60, between=[0.3, 1])]
    limits += [limit(20, when={"during": "Mo-Fr 07:00-09:00"}), limit(25, when={"mode": ["hgv"]})]
    flags = [{"values": ["is_bridge"], "between": [0.5, 0.6]}]
    edges = overture(tmp_path, speed_limits=limits, road_flags=flags)[0].edges
    posted = edges[~edges["speed_imputed"]].groupby("speed_kmh")["length_m"].sum() / 2
    assert posted.round().to_dict() == {60: 700, 80: 300}
    assert round(edges.loc[edges["structure"], "length_m"].sum() / 2) == 100
    for flag in ("is_abandoned", "is_under_construction"):
        network, summary = overture(tmp_path, road_flags=[{"values": [flag]}])
        assert metres(network, *SQUARE[0]) == 3000
        assert summary.ways_dropped == {"abandoned or not built": 1}
