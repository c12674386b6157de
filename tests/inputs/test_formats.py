"""Three incidents, saved in many ways. Each way must read as the clean one does."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.incidents.reading import read_incidents
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import IncidentSource, SiteSource

CLEAN = pd.DataFrame(
    {
        "time": pd.to_datetime(["2023-01-03 08:15", "2023-01-17 19:40", "2023-02-09 02:05"]),
        "lon": [11.5755, 11.6, 11.52],
        "lat": [48.1374, 48.15, 48.1],
        "units": [3, 2, 5],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
POINTS = gpd.GeoDataFrame(
    CLEAN[["time", "units"]], geometry=gpd.points_from_xy(CLEAN.lon, CLEAN.lat), crs=4326
)


def assert_clean(path, near=None, **settings):
    records = read_incidents(IncidentSource(path=str(path), **settings), near=near)
    assert records.dropped() == {}
    assert records.kept["time"].tolist() == CLEAN["time"].tolist()
    assert records.kept["units"].tolist() == [3, 2, 5]
    np.testing.assert_allclose(
        records.kept[["lon", "lat"]], CLEAN[["lon", "lat"]], atol=2e-6, rtol=0
    )


def saved(tmp_path, content, name="calls.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def headed(header):
    return header + CSV[CSV.index("\n") :]


TEXTS = {
    "bom": CSV.encode("utf-8-sig"),
    "utf16": CSV.replace(",", "\t").encode("utf-16"),
    "utf16 with no mark": CSV.encode("utf-16-le"),
    "gbk": headed("接警时间,经度,纬度,出动车辆数").encode("gbk"),
    "cp949": headed("신고일시,경도,위도,출동차량수").encode("cp949"),
    "cp1252": headed("Alarmzeit,Längengrad,Breitengrad,Fahrzeuge").encode("cp1252"),
    "spanish": headed("Fecha,Longitud,Latitud,Vehículos"),
    "french": headed("Date d'appel,LONGITUDE,LATITUDE,Nombre d'unités"),
    "case and spaces": headed(" TIME , Lon ,LAT , Units").replace(",", " , "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "stated separator": "sep=|\r\n" + CSV.replace(",", "|").replace("\n", "\r\n"),
    "titles and gaps": "Fires, by date\nExported 2024-01-01,,,\n\n"
    + CSV.replace("\n", "\n,,,\n\n"),
    "old mac": CSV.replace("\n", "\r"),
    "trailing commas": CSV.replace("\n", ",\n").replace("units,", "units"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    assert_clean(saved(tmp_path, TEXTS[name]))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb"])
def test_layers_in_a_projected_crs(tmp_path, suffix):
    layer = POINTS.assign(time=POINTS["time"].astype(str)).to_crs(25832)
    layer.to_file(
        tmp_path / f"calls.{suffix}", **({"SPATIAL_INDEX": "NO"} if suffix == "fgb" else {})
    )
    assert_clean(tmp_path / f"calls.{suffix}")


def test_workbooks_parquet_and_archives(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Fires", "2023"]}).to_excel(book, sheet_name="Notes")
        CLEAN.to_excel(book, sheet_name="Data", startrow=2, index=False)
    CLEAN.to_parquet(tmp_path / "b.parquet")
    POINTS.to_crs(3857).to_parquet(tmp_path / "c.parquet")
    saved(tmp_path, gzip.compress(CSV.encode()), "d.csv.gz")
    saved(tmp_path, CLEAN.astype(str).to_json(orient="records"), "e.json")
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as archive:
        archive.writestr("export/calls.csv", CSV)
        archive.writestr("README.txt", "Fires")
    for path in sorted(tmp_path.iterdir()):
        assert_clean(path)


def test_a_zipped_shapefile_with_no_code_page(tmp_path):
    POINTS[["geometry"]].assign(名称=["一中队", "蜀山消防站", "包河消防站"]).to_file(
        tmp_path / "s.shp", encoding="gbk"
    )
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"s.{suffix}", f"inner/s.{suffix}")
    assert read_places(SiteSource(path=str(tmp_path / "s.zip"))).kept["name"][1] == "蜀山消防站"


def test_esri_json(tmp_path):
    features = [
        {
            "attributes": {"alarm_date": int(time.timestamp() * 1000), "units": units},
            "geometry": {"x": p.x, "y": p.y},
        }
        for time, units, p in POINTS.to_crs(3857).itertuples(index=False)
    ]
    content = {
        "geometryType": "esriGeometryPoint",
        "spatialReference": {"wkid": 102100, "latestWkid": 3857},
        "fields": [
            {"name": "alarm_date", "type": "esriFieldTypeDate"},
            {"name": "units", "type": "esriFieldTypeInteger"},
        ],
        "features": features,
        "exceededTransferLimit": True,
    }
    assert_clean(path := saved(tmp_path, json.dumps(content), "calls.json"))
    assert "partial" in read_incidents(IncidentSource(path=str(path))).notes[0]


def dms(degrees, letter):
    return f"{int(degrees)}°{int(degrees * 60 % 60)}'{degrees * 3600 % 60:.4f}\"{letter}"


@pytest.mark.parametrize(
    "cell",
    [
        lambda x, y: f"({y}, {x})",
        lambda x, y: f"1 Main St\n({y}, {x})",
        lambda x, y: f"{y:.4f} {x:.4f}",
        lambda x, y: f"POINT ({x} {y})",
        lambda x, y: f"MULTIPOINT (({x} {y}))",
        lambda x, y: shapely.Point(x, y).buffer(0.001).wkt,
        lambda x, y: json.dumps({"type": "Point", "coordinates": [x, y]}),
        lambda x, y: f"{dms(y + 1e-9, 'N')} {dms(x + 1e-9, 'E')}",
    ],
)
def test_a_position_in_one_cell(tmp_path, cell):
    table = CLEAN[["time", "units"]].assign(where=list(map(cell, CLEAN.lon, CLEAN.lat)))
    assert_clean(saved(tmp_path, table.to_csv(index=False)))


def test_feet_with_thousands_marks_need_their_crs(tmp_path):
    crs = "+proj=utm +zone=32 +units=us-ft"
    places = POINTS.to_crs(crs).geometry
    table = CLEAN[["time", "units"]].assign(
        X=places.x.map("{:,.2f}".format), Y=places.y.map("{:,.2f}".format)
    )
    path = saved(tmp_path, table.to_csv(index=False))
    with pytest.raises(InputError, match=r"X and Y are not degrees.*`crs`"):
        assert_clean(path)
    assert_clean(path, crs=crs)


def test_swapped_axes_are_caught_against_the_other_layers(tmp_path):
    assert_clean(saved(tmp_path, headed("time,lat,lon,units")), near=(11.4, 48.0, 11.7, 48.2))


@pytest.mark.parametrize(
    ("datum", "shifted"),
    [("GCJ-02", "116.410244499,39.916404282"), ("bd09", "116.416627244,39.922699552")],
)
def test_chinese_datums(tmp_path, datum, shifted):
    source = SiteSource(path=str(saved(tmp_path, f"lon,lat\n{shifted}\n")), crs=datum)
    assert read_places(source).kept.loc[0, ["lon", "lat"]].tolist() == pytest.approx(
        [116.404, 39.915], abs=1e-6
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("time,lon,lat\n", "no rows"),
        ("time,address\n2020-01-01,1 Main St\n", "no coordinates among the columns time, address"),
        ("lon,lat\n1.5,2.5\n", "found no date"),
        (CSV.replace(",2\n", ',"2\n'), "never closed"),
        ("<!doctype html><p>Log in", "web page"),
        ('{"type": "FeatureCollection", "features": [', "JSON is broken"),
        ('{"error": {"code": 499}}', "cannot be read"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
    ],
)
def test_unusable_files_are_explained(tmp_path, content, words):
    with pytest.raises(InputError, match=f"calls.csv: .*{words}"):
        assert_clean(saved(tmp_path, content))
