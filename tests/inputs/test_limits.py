"""Any bytes give a result or a clear error, and oversize ones are refused in little memory."""

import gzip
import io
import json
import tracemalloc
import zipfile
from contextlib import suppress

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.incidents.data_quality import record_faults
from pipeline.inputs.incidents.intervals import gap_warnings
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.openstreetmap import write_roads
from pipeline.inputs.places import read_places
from pipeline.inputs.roads.sources import read_roads
from pipeline.inputs.settings import IncidentSource, RoadSource, SiteSource, Source, StudySettings
from pipeline.inputs.shapes import read_polygons
from pipeline.study.inspection import summarise_roads
from tests.network.toys import CRS, SQUARE, at, layer, osm_elements, write_osm

FUZZ_ROUNDS = 25
SPLICES = [
    *(b'"', b",", b"\n", b"\0", b"\xff", b"-", b"[", b"{", b"}", b"<", b"null", b"[]", b"{}"),
    *(b"1e999", b"NaN", b"9" * 30, b"true", b'""', b"0", b"\xef\xbb\xbf"),
]


def incidents(path):
    read = read_incident_file(IncidentSource(path=path), "Europe/Rome", None)
    return record_faults(read, StudySettings(timezone="Europe/Rome")) + gap_warnings(read.records)


def stations(path):
    return read_places(SiteSource(path=path))


def roads(path):
    return summarise_roads(read_roads(RoadSource(path=path), CRS))


def boundary(path):
    return read_polygons(Source(path=path))


def zipped(name, data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def write_samples(folder):
    """Write the small valid files that `SAMPLES` lists."""
    times = pd.date_range("2020-01-13 10:00", periods=8, freq="23D")
    calls = pd.DataFrame({"id": range(8), "alarm": times, "arrival": times + pd.Timedelta("5min")})
    calls = calls.astype(str).assign(lon=9.01 + calls.index / 1e3, lat=45.16, unit="E1", name="A")
    points = gpd.GeoDataFrame(calls, geometry=shapely.points(calls[["lon", "lat"]]), crs=4326)
    lines = layer((shapely.LineString(at(*line)) for line in SQUARE), MTFCC=["S1200"] * 4)
    lines = lines.assign(speed=50, oneway=["FT", "B", "B", "B"]).to_crs(4326)
    segments = lines[["geometry"]].assign(subtype="road", **{"class": "primary"})
    segments["speed_limits"] = [
        [{"max_speed": {"value": 50, "unit": "km/h"}, "between": [0, 1]}]
    ] * 4
    segments["access_restrictions"] = [[{"access_type": "denied", "when": {"mode": ["foot"]}}]] * 4
    ways = [(nodes, {"highway": "primary", "maxheight": "4"}) for nodes in ([1, 2], [2, 3, 4, 1])]
    turns = [(1, 2, 2, {"restriction": "no_left_turn"})]
    elements = osm_elements(ways, node_tags={3: {"barrier": "gate"}}, turns=turns)
    write_roads(elements, folder / "roads.graphml")
    write_osm(folder / "roads.osm", elements)
    calls.to_parquet(folder / "calls.parquet")
    lines.to_parquet(folder / "roads.parquet")
    text = calls.to_csv(index=False).encode()
    esri = [{"attributes": row, "geometry": {"x": 9, "y": 45}} for row in calls.to_dict("records")]
    contents = {
        "calls.csv": text,
        "calls.csv.gz": gzip.compress(text, mtime=0),
        "calls.zip": zipped("calls.csv", text),
        "calls.json": calls.to_json(orient="records").encode(),
        "calls.geojson": points.to_json().encode(),
        "esri.json": json.dumps({"spatialReference": {"wkid": 4326}, "features": esri}).encode(),
        "roads.geojson": lines.to_json().encode(),
        "roads.csv": lines.to_wkt().to_csv(index=False).encode(),
        "overture.geojson": segments.to_json().encode(),
        "area.geojson": gpd.GeoSeries([shapely.box(9, 45, 9.1, 45.1)]).to_json().encode(),
    }
    for name, data in contents.items():
        (folder / name).write_bytes(data)


SAMPLES = [
    *(
        (incidents, f"calls.{end}")
        for end in ("csv", "csv.gz", "zip", "json", "geojson", "parquet")
    ),
    *((roads, f"roads.{end}") for end in ("geojson", "csv", "osm", "graphml", "parquet")),
    *((incidents, "esri.json"), (stations, "calls.csv")),
    *((roads, "overture.geojson"), (boundary, "area.geojson")),
]


def damaged(data, random):
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(data) + 1)
        end = start + random.choice([0, 1, 1, 3, 20, len(data)], p=[0.2, 0.2, 0.2, 0.2, 0.15, 0.05])
        other = random.integers(len(data) + 1)
        pieces = (
            b"",
            random.bytes(2),
            data[other : other + 40],
            random.choice(np.array(SPLICES, "O")),
        )
        data = data[:start] + pieces[min(random.integers(6), 3)] + data[end:]
    return data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("reader", "name"), SAMPLES)
def test_damaged_files_give_a_result_or_an_input_error(tmp_path, reader, name):
    write_samples(tmp_path)
    file, random = tmp_path / name, np.random.default_rng(0)
    good = file.read_bytes()
    assert reader(str(file)) is not None
    for data in [b"", random.bytes(300), *(damaged(good, random) for _ in range(FUZZ_ROUNDS))]:
        file.write_bytes(data)
        with suppress(InputError):
            reader(str(file))


def test_a_feature_that_gdal_skips_is_counted(tmp_path):
    write_samples(tmp_path)
    file = tmp_path / "roads.geojson"
    file.write_text(file.read_text().replace('"Feature"', '"Faeture"', 1))
    assert "1 items of `features`" in "".join(read_roads(RoadSource(path=str(file)), CRS).notes)


def endless_gzip():
    return gzip.compress(b"1,2\n" * (1 << 22)) * 300  # 5 GB


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("deep.json", lambda: b"[" * 200_000 + b"]" * 200_000, "levels of nesting"),
        ("deep.geojson", lambda: b'{"features":' * 200_000, "levels of nesting"),
        ("wide.csv", lambda: (b"a," * 200_000 + b"\n") * 3, "columns in a file"),
        ("quoted.csv", lambda: (b'"a",' * 200_000 + b"\n") * 3, "columns in a file"),
        ("big.csv.gz", endless_gzip, "packed file swells"),
        ("big.zip", lambda: zipped("big.csv", b"1,2\n" * (1 << 25)), "packed file swells"),
    ],
)
def test_oversize_files_are_refused_in_little_memory(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            incidents(str(tmp_path / name))
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
