import numpy as np
import pandas as pd
import pyproj
import pytest

from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import Source, StationSource
from pipeline.inputs.tables import open_table

TOWNS = {
    "EPSG:2264": (-78.4, 35.8),
    "EPSG:2227": (-122.44, 37.76),
    "EPSG:27700": (-0.1, 51.5),
    "EPSG:2154": (2.35, 48.85),
    "EPSG:32650": (117.2, 31.8),
    "EPSG:2193": (174.76, -36.85),
}


def projected_file(folder, crs):
    lon, lat = (TOWNS[crs] + np.random.default_rng(0).uniform(-0.04, 0.04, (30, 2))).T
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    pd.DataFrame({"name": range(30), "X": x.round(), "Y": y.round()}).to_csv(
        folder / "s.csv", index=False
    )
    return str(folder / "s.csv"), lon, lat


@pytest.mark.parametrize("crs", TOWNS)
def test_the_true_projection_is_offered_first(tmp_path, crs):
    path, lon, lat = projected_file(tmp_path, crs)
    near = (lon.min(), lat.min(), lon.max(), lat.max())
    with pytest.raises(AmbiguousInputError) as asked:
        read_places(StationSource(path=path), near)
    errors_m = []
    for reading in asked.value.question.readings:
        read = read_places(StationSource(path=path, **reading.settings), near).kept
        errors_m.append(pyproj.Geod(ellps="WGS84").inv(read["lon"], read["lat"], lon, lat)[2].max())
    assert errors_m[0] < 12


def test_none_is_offered_for_a_file_of_another_town(tmp_path):
    path, _, _ = projected_file(tmp_path, "EPSG:2264")
    with pytest.raises(InputError, match="nothing says which projected CRS"):
        read_places(StationSource(path=path), (-0.15, 51.45, -0.05, 51.55))


def test_a_layer_that_names_a_server_is_read_without_asking_it(tmp_path, serve):
    server = serve(lambda *_: {})
    schema = f"{server.url}/?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a:b"
    (tmp_path / "export.gml").write_text(
        '<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs" xmlns:a="a" '
        'xmlns:gml="http://www.opengis.net/gml" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        f'xsi:schemaLocation="a {schema}"><gml:featureMember><a:b><a:g><gml:Point><gml:coordinates>'
        "1,2</gml:coordinates></gml:Point></a:g></a:b></gml:featureMember></wfs:FeatureCollection>"
    )
    assert len(open_table(Source(path=str(tmp_path / "export.gml"))).geometry) == 1
    (tmp_path / "link.gpkg").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{server.url}/a.geojson'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(InputError, match="a link to a layer"):
        open_table(Source(path=str(tmp_path / "link.gpkg")))
    assert server.calls == []
