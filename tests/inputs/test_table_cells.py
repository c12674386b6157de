"""Lists in cells, a missing header, names that look like blanks, and too many columns."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.people import read_population
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import DistrictSource, PopulationSource, StationSource
from pipeline.inputs.shapes import read_districts
from tests.inputs.exports import read, units_sent


@pytest.mark.parametrize("name", ["calls.json", "calls.parquet"])
def test_a_list_in_a_cell_does_no_harm(tmp_path, name):
    rows = units_sent(12).drop_duplicates("no")[["alarm", "lon", "lat", "unit"]]
    rows = rows.astype({"alarm": str}).assign(personnel=[[], ["a", "b"]] * 6, ids=[[1], [2]] * 6)
    if name.endswith("json"):
        rows.to_json(tmp_path / name, orient="records")
    else:
        rows.to_parquet(tmp_path / name)
    assert len(read(tmp_path / name).records.kept) == 12


@pytest.mark.parametrize("when", ["03/14/2023", "2023-03-14 06:30:31", "6:30 PM"])
def test_a_file_with_no_header_is_refused(tmp_path, when):
    (tmp_path / "calls.txt").write_text(f'"K1",{when},"12 Elm Ave",321\n' * 5)
    with pytest.raises(InputError, match="Add a header row"):
        read(tmp_path / "calls.txt")


def test_a_name_may_look_like_a_blank(tmp_path):
    names = ["NA", "Nan", "None", "Null", None]
    boxes = [shapely.box(9 + n / 100, 45, 9.01 + n / 100, 45.01) for n in range(5)]
    layer = gpd.GeoDataFrame({"name": names}, geometry=boxes, crs=4326)
    layer.to_file(path := str(tmp_path / "d.geojson"))
    assert list(read_districts(DistrictSource(path=path))[0]["name"]) == ["District 5", *names[:4]]
    chosen = read_districts(DistrictSource(path=path, where={"name": ["NA"]}))[0]
    assert list(chosen["name"]) == ["NA"]
    layer.set_geometry(shapely.centroid(boxes), crs=4326).to_file(path)
    assert list(read_places(StationSource(path=path)).kept["name"].dropna()) == names[:4]


def test_of_many_columns_income_is_kept_and_those_left_out_are_named(tmp_path):
    columns = [
        "population",
        *(f"TRAVEL_{letter}" for letter in "ABCDEFGHIJKL"),
        "MEDHHINC",
        "P_POV",
    ]
    rows = pd.DataFrame(np.random.default_rng(0).integers(1, 900, (8, 15)), columns=columns)
    rows.assign(lon=9 + rows.index / 100, lat=45.1).to_csv(tmp_path / "p.csv", index=False)
    records = read_population(PopulationSource(path=str(tmp_path / "p.csv")))
    assert records.settings["by"][-2:] == ["MEDHHINC", "P_POV"]
    assert "not by TRAVEL_K and TRAVEL_L" in records.notes[0]
