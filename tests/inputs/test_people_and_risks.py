"""Files of residents and of risks, and where their people are placed."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from pipeline.demand.grid import place_residents
from pipeline.errors import InputError
from pipeline.inputs.people import density_zones, read_population, read_risks
from pipeline.inputs.settings import PopulationSource, RiskSource
from tests.network.toys import layer

MILE = 1609.344


def written(folder, text):
    (folder / "file.csv").write_text(text, encoding="utf-8")
    return str(folder / "file.csv")


def test_people_and_their_groups_are_found_and_every_row_is_accounted_for(tmp_path):
    text = """GEOID10,lon,lat,TOTAL_POP,households,median_income,tenure
    1,9.1,45.1,"1,200",500,52000,own
    2,9.2,45.2,800,300,-666666666,rent
    3,9.3,45.3,,1,61000,own
    4,,,50,20,70000,rent
    """
    found = read_population(PopulationSource(path=written(tmp_path, text)))
    assert found.settings == {"people": "TOTAL_POP", "by": ["median_income", "tenure"]}
    assert found.layer["people"].tolist() == [1200, 800]
    assert found.layer["by:median_income"].isna().tolist() == [False, True]
    assert found.rejected == {"no position": 1, "no number of people": 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lon,lat,count\n9,45,3\n", "Name it in `people`. The columns are: lon, lat, count"),
        ("lon,lat,pop2010,pop2020\n9,45,3,4\n", "pop2010 and pop2020 could each be"),
        ("lon,lat,people\n9,45,3\n9,45,many\n", "row 2 has people 'many'"),
        ("lon,lat,people\n9,45,-3\n", "row 1 has people '-3'"),
        ("lon,lat,people\n9,45,0\n", "no row has both"),
    ],
)
def test_a_population_that_cannot_be_read_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_population(PopulationSource(path=written(tmp_path, text)))


@pytest.mark.parametrize(
    ("header", "cell", "given", "limits_s"),
    [
        ("within_s", 300, None, [300, 0]),
        ("Limit (min)", 4.5, None, [270, 0]),
        ("other", 1, 200, [200, 200]),
        ("other", 250, "other", [250, 0]),
    ],
)
def test_each_risks_limit(tmp_path, header, cell, given, limits_s):
    path = written(tmp_path, f"name,lon,lat,{header}\nTower,9,45,{cell}\nTower,9.1,45,\n")
    found = read_risks(RiskSource(path=path, within_s=given))
    assert found.layer["within_s"].fillna(0).tolist() == limits_s
    assert found.layer["name"].tolist() == ["Tower (row 1)", "Tower (row 2)"]
    assert ("take the first standard's limit" in " ".join(found.notes)) == (0 in limits_s)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Port,,,300", "row 2 has no position"),
        ("Port,9,45,soon", "no number of seconds"),
        ("Port,9,45,5", "no number of seconds"),
    ],
)
def test_no_risk_is_dropped_or_guessed_at(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        read_risks(
            RiskSource(path=written(tmp_path, f"name,lon,lat,limit\nTower,9,45,300\n{row}\n"))
        )


def test_people_live_along_streets_and_the_boundary_takes_its_share():
    """Streets fill x from 0 to 2000. The area ends at y = 1000."""
    x, y = np.meshgrid(np.arange(50, 2000, 100), np.arange(50, 3000, 100))
    nodes = layer(shapely.points(x.ravel(), y.ravel()), node_id=range(x.size), access=True)
    shapes = [
        shapely.box(1000, 0, 4000, 1000),  # its east is a lake, half of it outside the area
        shapely.box(0, 0, 1000, 3000),  # a third is inside
        shapely.Point(500, 500),
        shapely.Point(500, 1500),
    ]
    population = layer(shapes, people=[600.0, 900, 7, 11])
    points = place_residents(
        population, shapely.box(0, 0, 3000, 1000), nodes, np.array([[50.0, 50]])
    )
    assert points.groupby("row")["people"].sum().to_dict() == pytest.approx({0: 600, 1: 300, 2: 7})
    assert points["x"].max() <= 2100


@pytest.mark.parametrize("as_points", [False, True])
def test_zones_by_people_a_square_mile(as_points):
    squares = gpd.GeoSeries([shapely.box(n * MILE, 0, (n + 1) * MILE, MILE) for n in range(4)])
    population = layer(
        list(squares.centroid if as_points else squares), people=[1001.0, 1000, 500, 499]
    )
    zones = density_zones(population, PopulationSource(path="people.csv"))
    names = [zones["name"][zones.contains(centre)].item() for centre in squares.centroid]
    assert names == ["urban", "suburban", "suburban", "rural"]
