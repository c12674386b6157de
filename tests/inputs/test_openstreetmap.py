import json
import logging
import socket

import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import ServiceError
from pipeline.geopackage import read_layer
from pipeline.inputs.downloads import download_missing
from pipeline.inputs.settings import AcquireSettings
from pipeline.study.folder import Paths
from pipeline.web import USER_AGENT
from stages.commands.cli import main
from tests.servers import Reply
from tests.studies import run_stages


@pytest.fixture(autouse=True)
def restore_resolver(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", socket.getaddrinfo)  # OSMnx replaces it


def node(number, lon, lat, **tags):
    return {"type": "node", "id": number, "lon": lon, "lat": lat, "tags": tags}


def openstreetmap(path, query):
    if path.endswith("search"):
        outline = shapely.geometry.mapping(shapely.box(8.5, 47.3, 8.55, 47.35))
        place = {"display_name": "Testville", "lat": "47.32", "lon": "8.52", "importance": 1}
        return [place | {"geojson": outline, "boundingbox": ["47.3", "47.35", "8.5", "8.55"]}]
    if path.endswith("status"):
        return b"Rate limit: 2\n2 slots available now.\n"
    if "fire_station" in query["data"]:
        return {
            "elements": [
                node(900 + k, 8.505 + k / 200, 47.31, amenity="fire_station", name=f"Wache {k}")
                for k in range(3)
            ]
        }
    if "school" in query["data"]:
        return {"elements": [node(950, 8.53, 47.33, amenity="school")]}
    grid = np.arange(36).reshape(6, 6) + 1
    nodes = [node(int(grid[i, j]), 8.5 + i / 100, 47.3 + j / 100) for i, j in np.ndindex(6, 6)]
    lines = enumerate([*grid.tolist(), *grid.T.tolist()], 1)
    return {
        "elements": nodes
        + [
            {"type": "way", "id": n, "nodes": line, "tags": {"highway": "primary"}}
            for n, line in lines
        ]
    }


def servers(server):
    return {"nominatim_url": server.url, "overpass_url": server.url}


def test_from_a_place_name_to_a_report(serve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, random = pd.date_range("2020-01-01", "2020-12-31"), np.random.default_rng(0)
    places = {
        "lon": random.uniform(8.5, 8.55, len(times)),
        "lat": random.uniform(47.3, 47.35, len(times)),
    }
    pd.DataFrame({"date": times} | places).to_csv("calls.csv", index=False)
    params = {
        "acquire": {"osm": servers(serve(openstreetmap))},
        "model": {"question": "relocate", "count": 1},
    }
    (tmp_path / "own.yaml").write_text(json.dumps(params))
    assert (
        main(
            [
                "init",
                "study",
                "--incidents",
                "calls.csv",
                "--place",
                "Testville",
                "--params",
                "own.yaml",
            ]
        )
        == 0
    )
    run_stages(tmp_path / "study")
    table = read_layer(tmp_path / "study" / Paths.plan_layers, "stations")
    assert sorted(table["change"]) == ["keep", "keep", "open"]
    assert table.query("existing")["name"].str.startswith("Wache").any()
    assert (tmp_path / "study" / Paths.report).exists()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Reply(status=504), "HTTP 504, 6 times"),
        (
            {"elements": [node(1, 8.52, 47.32, amenity="fire_station")], "remark": "timed out"},
            "only part",
        ),
        ({"elements": []}, "gave no stations"),
    ],
)
def test_a_partial_answer_is_not_kept(serve, tmp_path, fault, words):
    server = serve(lambda path, query: fault if "data" in query else openstreetmap(path, query))
    osm = {"place": "Testville", "layers": ["stations"]} | servers(server)
    with pytest.raises(ServiceError, match=words):
        download_missing(AcquireSettings(osm=osm), tmp_path)
    assert not list(tmp_path.iterdir())


def test_it_waits_for_a_slot_and_says_who_it_is_and_what_it_found(
    serve, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.INFO, "pipeline")
    monkeypatch.setattr("time.sleep", (pauses := []).append)
    full = b"".join(
        b"Slot available after: 2026-01-05T10:00:00Z, in %d seconds.\n" % wait for wait in (41, 17)
    )
    server = serve(lambda path, query: full if "status" in path else openstreetmap(path, query))
    osm = {"place": "Test", "layers": ["roads", "stations"]} | servers(server)
    download_missing(AcquireSettings(osm=osm), tmp_path)
    assert pauses.count(17.5) == 2
    assert server.agents == {USER_AGENT}
    assert "Nominatim took 'Test' for Testville" in caplog.text
