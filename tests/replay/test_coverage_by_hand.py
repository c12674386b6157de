"""People, risks, road distances and map areas in the grid city, against sums done by hand."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.geometry import METRES_A_MILE
from pipeline.inputs.names import POSTED
from pipeline.inputs.settings import ROAD_CLASSES
from pipeline.network.router import Router
from pipeline.network.routing import DrivingModel, Roads
from pipeline.network.settings import TravelSettings
from pipeline.replay.behaviour import AreaEffects
from pipeline.replay.coverage import Coverage, Lattice, Residents
from pipeline.replay.department import Zones
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import CoverageSettings
from pipeline.replay.standards import Criterion
from pipeline.scenarios.evaluation import applied_of
from tests.replay.cities import SITES, GridRouter, evaluated, evaluator_of
from tests.replay.known import (
    ASH,
    CORNER,
    ENGINES,
    LADDER,
    MIDDLE,
    hourly,
    known_calls,
    known_department,
    travel_model,
)

# Each home is at the centre of a square of the lattice, and has its people and its income.
HOMES = pd.DataFrame(
    [
        (1025, 1025, 100, 10),  # 105 s from Ash, and 295 s from Birch and Cedar
        (525, 1025, 100, 20),  # 150 s from Ash, and 345 s from Cedar
        (25, 25, 200, 30),  # 295 s from Ash, and 495 s from Birch and Cedar
        (1975, 1975, 200, 40),  # 295 s from Ash, and 300 s from Birch and Cedar
        (3025, 3025, 200, 50),  # 105 s from Damson
        (3025, 3525, 200, 6000),  # 155 s from Damson
    ],
    columns=["x", "y", "people", "by:income"],
)
SHUT_ASH, ASH_BY_DAY = {"close": "Ash"}, {"set_unit": {"unit": "E1", "hours": "06:00-12:00"}}


class StreetRouter(Router):
    routes = GridRouter.routes


def points(table):
    return gpd.GeoDataFrame(
        table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=SITES.crs
    )


def streets():
    """Two-way streets 1 km apart, of which the northern edge is a motorway."""
    y, x = 1000 * np.array(np.divmod(range(25), 5))
    nodes = points(pd.DataFrame({"x": x, "y": y, "node_id": range(25), "access": True, "part": 0}))
    u, v = np.nonzero(abs(x - x[:, None]) + abs(y - y[:, None]) == 1000)
    kind = np.where(np.minimum(u, v) >= 20, ROAD_CLASSES.index("motorway"), len(ROAD_CLASSES) - 1)
    roads = Roads(u, v, np.full(len(u), 1000.0), np.full(len(u), 36.0), kind)
    return StreetRouter(TravelSettings(), nodes, roads, DrivingModel(0, 36), nodes[:0], None)


def covered(*changes, max_snap_m=1000, zones=None, **department):
    router = streets()
    department = replace(
        known_department(**department),
        zones=zones,
        router=router,
        sites_by_id=router.snap_to_streets(SITES),
    )
    log = known_calls(*hourly(ASH, CORNER, MIDDLE, (1000, 400)))
    risks = pd.DataFrame({"name": ["School", "Depot"], "x": [500, 3000], "y": [1000, 3200]})
    miles = {"engine_miles": 1500, "ladder_miles": 2500, "station_miles": 500}
    coverage = Coverage(
        department,
        shapely.box(0, 0, 4000, 4000),
        log.calls.assign(held_out=False),
        points(HOMES),
        HOMES.reset_index(names="row"),
        points(risks.assign(within_s=[np.nan, 110])),
        CoverageSettings(drive_min=[2, 3], **{key: m / METRES_A_MILE for key, m in miles.items()}),
        max_snap_m,
    )
    return evaluated(replace(evaluator_of(department, log), coverage=coverage), *changes), coverage


@pytest.mark.parametrize(
    ("change", "after"),
    [
        (SHUT_ASH, [700, 800, 0]),
        (ASH_BY_DAY, [700 + 300 / 4, 800, 800 / 4]),
        ({"turnout": {"by_s": 30}}, [600, 800, 500]),
    ],
)
def test_the_people_within_each_standard(change, after):
    table = covered(change)[0].people
    assert table["people"].tolist() == [1000] * 3
    assert table["people_today"].tolist() == [1000, 800, 800]
    assert table["people_after"].tolist() == after
    assert table["after"].tolist() == pytest.approx(np.array(after) / 1000)


def test_people_are_cut_into_fifths_and_each_has_its_own_calls():
    table = covered(SHUT_ASH)[0].by_group
    assert table["group"].tolist() == [
        "Lowest fifth, 10 to 20",
        "Second fifth, 30 to 30",
        "Middle fifth, 40 to 40",
        "Fourth fifth, 50 to 50",
        "Highest fifth, 6,000 to 6,000",
    ]
    assert table[["people", "within_today"]].drop_duplicates().to_numpy().tolist() == [[200, 1]]
    assert table["within_after"].tolist() == [0.5, 0, 1, 1, 1]
    assert table["usual_today_s"].tolist() == [127.5, 295, 295, 105, 155]
    assert table["usual_after_s"].tolist() == [322.5, 495, 300, 105, 155]
    assert table["calls"].tolist() == [2, 1, 1, 0, 0]
    assert table["after"][:3].tolist() == [0.5, 0, 1]


def test_each_risk_has_its_own_limit_and_only_a_loss_is_warned_of():
    result = covered(SHUT_ASH)[0]
    # Two engines are 350 s from the school, and without Ash's there are too few for a force.
    later = result.risks.filter(regex="^(second|force)_").fillna(-1)
    assert later.iloc[0].tolist() == [350, 350, 550, -1]
    assert result.risks.iloc[:, :6].to_numpy().tolist() == [
        ["School", 320, 150, 350, True, False],
        ["Depot", 110, 120, 120, False, False],
    ]
    assert [note for note in result.notes if "its limit" in note] == [
        "School would be reached in 350 seconds, against its limit of 320 seconds. Today it "
        "takes 150."
    ]
    assert covered(ASH_BY_DAY)[0].risks["after_s"][0] == (150 + 3 * 350) / 4
    silent = [
        {"hours": "00:00-12:00", "no_answer": 0.6},
        {"hours": "12:00-24:00", "no_answer": 0.5},
    ]
    assert covered({"set_unit": {"unit": "E1", "crewing": silent}})[0].risks["after_s"][0] == 250


def test_the_distances_by_road():
    fleet = [*ENGINES, LADDER]
    table = covered(SHUT_ASH, fleet=fleet)[0].road_distances.set_index(["within", "of"])
    assert table["total"][:3].tolist() == [1000, 4, round(36_000 / METRES_A_MILE, 1)]
    # A station reaches its four streets, and half of each street beyond them. Of the 36 km of
    # street, the four engines reach 16 km and half of the other 20 km from each end.
    assert table.loc["an engine", "today"].tolist() == pytest.approx([0.6, 0.5, (16 + 20 / 2) / 36])
    assert table.loc["an engine", "after"].tolist() == pytest.approx([0.4, 0, (12 + 18 / 2) / 36])
    assert table.loc["a ladder", "today"].tolist() == pytest.approx([0.6, 1, (14 + 10 / 2) / 36])
    assert table.loc["any station", "today"].tolist() == pytest.approx([0.4, 0.25, 8 / 36])


def test_the_areas_on_the_map():
    result, coverage = covered()
    layers = coverage.layers(applied_of(result).deployment)
    # Two minutes' travel reach 800 m, which is a diamond of 1.28 km2 around each station. Three
    # reach all but the corners of its square, beyond 1,400 m.
    drive = layers["drive_time"]
    assert drive["km2"].cumsum().tolist() == pytest.approx([4 * 1.28, 16 - 16 * 0.18, 16], abs=0.35)
    assert drive["people"].tolist() == [600, 0, 400]
    assert drive["band"].tolist() == ["1. Within 2 minutes", "2. Within 3 minutes", "3. Further"]
    first_due = layers["first_due"].set_index("name")
    assert first_due["people"].to_dict() == {"Ash": 600, "Birch": 0, "Cedar": 0, "Damson": 400}
    assert first_due.geometry["Birch"].equals(shapely.box(2000, 0, 4000, 2000))
    assert layers["force"]["people"].tolist() == [800, 200]
    near_streets = covered(max_snap_m=300)[1].layers(applied_of(result).deployment)["first_due"]
    assert near_streets["km2"].sum() == pytest.approx(16 * np.pi * 0.3**2, rel=0.02)


def test_a_force_is_whole_or_half_or_less():
    force = Criterion(
        name="Force", measure="force", unit_types=None, people=12, within_s=320, share=0.9
    )
    result, coverage = covered(criteria=[force])
    layer = coverage.layers(applied_of(result).deployment)["force"]
    # Three engines reach the first home, and the one in the middle. Only one reaches the others,
    # except the fifth, which two more reach in 305 s.
    assert layer["people"].tolist() == [500, 0, 500]


def test_each_place_is_held_to_the_first_standard_for_its_zone():
    def first(name, within_s, zones):
        shared = {"measure": "first", "unit_types": ["Engine"], "share": 0.9}
        return Criterion(name=name, within_s=within_s, zones=zones, **shared)

    south = gpd.GeoDataFrame({"name": ["South"]}, geometry=[shapely.box(0, 0, 4000, 2000)])
    criteria = [first("South", 150, ["South"]), first("Rest", 110, None)]
    result = covered(criteria=criteria, zones=Zones(south, None, None, None))[0]
    assert result.people[["people", "people_today"]].to_numpy().tolist() == [[600, 200], [400, 200]]
    assert result.by_group["within_today"].tolist() == [1, 0, 0, 1, 0]


def test_a_risk_is_timed_by_housed_engines_at_its_areas_pace():
    others = [
        LADDER,
        Unit(name="P1", type="Engine", crew=4, site_id=POSTED),
    ]
    areas = AreaEffects(side_m=1500, columns=[0], rows=[0], effects=[np.log(2)])
    department = {"fleet": [*ENGINES[1:], *others], "settings": {"clock": "call"}}
    result = covered({"processing": {"by_s": -10}}, model=travel_model(areas=areas), **department)
    assert result[0].risks.loc[0, ["today_s", "after_s"]].tolist() == [90 + 2 * 290, 80 + 2 * 290]


def test_outlines_of_a_lattice_far_from_the_origin():
    area = shapely.box(50_000, 20_000, 66_000, 29_000)
    lattice = Lattice.over(area)
    assert (lattice.side_m, len(lattice.xy)) == (120, 133 * 75)
    outlines = lattice.outlines(
        np.select([lattice.xy[:, 0] < 54_000, lattice.xy[:, 1] > 24_000], [0, 3], -1)
    )
    assert outlines.index.tolist() == [0, 3]
    assert outlines[0].equals(shapely.box(50_040, 20_040, 54_000, 29_040))
    assert outlines[3].equals(shapely.box(54_000, 24_000, 66_000, 29_040))


def test_a_column_of_words_or_of_few_values_is_not_cut_into_fifths():
    homes = HOMES.assign(**{"by:tenure": [*"abcdef"], "by:cars": [0.5, 1, 1, 2, 3, np.nan]})
    groups = Residents(points(homes), homes.reset_index(names="row"), np.zeros((1, 2))).groups
    assert groups["tenure"].tolist() == [*"abcdef"]
    assert groups["cars"].tolist() == ["0.5", "1", "1", "2", "3", "(not given)"]
