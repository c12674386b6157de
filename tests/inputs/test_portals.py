import gzip
import logging
from pathlib import Path

import pytest

from pipeline.errors import ServiceError
from pipeline.inputs.downloads import download_missing
from pipeline.inputs.incidents.reading import read_incidents
from pipeline.inputs.settings import AcquireSettings, IncidentSource
from tests.servers import Reply

IDS = list(range(1, 26))
PAGE = 7  # every portal shortens its pages without a word
CSV = ("date,lon,lat\n" + "2020-01-02 10:00,8.5,47.3\n" * len(IDS)).encode()


def socrata(_, query):
    if "count" in query["$select"]:
        return [{"count": str(len(IDS))}]
    assert query["$order"] == ":id"
    row = {
        "alarm_dttm": "2020-01-02T10:00:00.000",
        "point": {"type": "Point", "coordinates": [8.5, 47.3]},
    }
    return [
        row | {":id": f"row-{n}"} | ({"note": "x"} if n % 2 else {})
        for n in IDS[int(query["$offset"]) :][:PAGE]
    ]


def arcgis(path, query, paging=True):
    if not path.endswith("/query"):
        fields = [{"name": "FID", "type": "esriFieldTypeOID"}]
        return {
            "fields": fields,
            "maxRecordCount": 10,
            "advancedQueryCapabilities": {"supportsPagination": paging},
        }
    if "returnCountOnly" in query or "returnIdsOnly" in query:
        return {"count": len(IDS), "objectIds": IDS[::-1]}
    ids = IDS[int(query["resultOffset"]) :] if paging else query["objectIds"].split(",")
    place = {"x": 8.5, "y": 47.3}
    return {
        "features": [
            {"attributes": {"FID": n, "alarm_date": 1577959200000}, "geometry": place}
            for n in ids[:PAGE]
        ]
    }


def ckan(path, query):
    if path.endswith("package_show"):
        resources = [
            {"id": "a", "name": "Read me"},
            {"id": "b", "name": "Fires", "datastore_active": True},
        ]
        return {"success": True, "result": {"resources": resources}}
    assert (query["resource_id"], query["sort"]) == ("b", "_id")
    rows = [
        {"_id": n, "Alarm": "2020-01-02T10:00", "Longitude": 8.5, "Latitude": 47.3} for n in IDS
    ]
    return {
        "success": True,
        "result": {"total": len(IDS), "records": rows[int(query["offset"]) :][:PAGE]},
    }


def fetch(server, folder, portal, edition=1, url_suffix="", **more):
    source = {"portal": portal, "url": f"{server.url}/data{url_suffix}", "dataset": "fires"} | more
    download_missing(AcquireSettings(incidents=source, edition=edition), folder)
    return read_incidents(IncidentSource(path=str(folder / "incidents.csv"))).kept


@pytest.mark.parametrize(
    ("portal", "answer"),
    [
        ("url", lambda *_: CSV),
        ("socrata", socrata),
        ("arcgis", arcgis),
        ("arcgis", lambda *call: arcgis(*call, paging=False)),
        ("ckan", ckan),
    ],
)
def test_every_row_arrives_once_despite_a_busy_server(serve, tmp_path, portal, answer):
    server = serve(lambda *call: Reply(status=429) if len(server.calls) % 3 == 1 else answer(*call))
    incidents = fetch(server, tmp_path, portal)
    assert len(incidents) == len(IDS)
    assert incidents[["time", "lon", "lat"]].astype(str).drop_duplicates().to_numpy().tolist() == [
        ["2020-01-02 10:00:00", "8.5", "47.3"]
    ]
    calls = len(server.calls)
    fetch(server, tmp_path, portal)
    assert len(server.calls) == calls
    fetch(server, tmp_path, portal, edition=2)
    assert len(server.calls) > calls


@pytest.mark.parametrize(
    ("portal", "answer", "words"),
    [
        ("url", lambda *_: Reply(CSV, cut_at=65), "no whole reply"),
        ("url", lambda *_: b"<html>Sign in</html>", "web page"),
        ("url", lambda *_: Reply(status=403), "by hand"),
        (
            "socrata",
            lambda p, q: [] if q.get("$offset") == "14" else socrata(p, q),
            "counts 25 rows but sent 14",
        ),
        ("socrata", lambda *_: Reply(b'[{"count"'), "not whole JSON"),
        (
            "arcgis",
            lambda *_: {"error": {"code": 499, "message": "Token Required"}},
            "Token Required",
        ),
        (
            "arcgis",
            lambda *_: {"error": {"code": 400, "message": "", "details": ["'where' is invalid"]}},
            "'where' is invalid",
        ),
        ("arcgis", lambda p, q: arcgis(p, q | {"resultOffset": 0}), "sent 7 different"),
        ("ckan", lambda *_: {"success": False, "error": {"message": "Not found"}}, "Not found"),
        ("ckan", lambda *_: {"hello": 1}, "does not answer as a ckan"),
    ],
)
def test_a_broken_download_leaves_the_old_file(serve, tmp_path, portal, answer, words):
    (tmp_path / "incidents.csv").write_text("old")
    with pytest.raises(ServiceError, match=words):
        fetch(serve(answer), tmp_path, portal)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("incidents.csv", "old")
    ]


def test_a_file_of_unstated_length_must_come_twice_alike(serve, tmp_path):
    server = serve(
        lambda *_: Reply(CSV, cut_at=65 if len(server.calls) == 1 else None, state_length=False)
    )
    assert len(fetch(server, tmp_path, "url")) == len(IDS)
    assert len(server.calls) == 3


def test_arcgis_gets_the_filter_and_the_token_of_the_address(serve, tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("FIRESITE_TOKEN", "made-up-token")
    caplog.set_level(logging.DEBUG)
    server, url_suffix = (
        serve(arcgis),
        "/query?where=kind%3D%27fire%27&token=made-up-token&f=geojson",
    )
    fetch(server, tmp_path, "arcgis", url_suffix=url_suffix, query="year > 2019")
    assert {query["token"] for _, query in server.calls} == {"made-up-token"}
    assert {
        (query["where"], query["timeReferenceUnknownClient"], query["f"])
        for path, query in server.calls
        if path.endswith("/query")
    } == {("(kind='fire') AND (year > 2019)", "true", "json")}
    assert "made-up-token" not in caplog.text + "".join(map(Path.read_text, tmp_path.iterdir()))


def test_arcgis_dates_in_an_unknown_zone_keep_their_clock(serve, tmp_path):
    def unknown_zone(path, query):
        reply = arcgis(path, query)
        if "fields" in reply:
            reply["fields"].append({"name": "alarm_date", "type": "esriFieldTypeDate"})
        return reply | {"datesInUnknownTimezone": True}

    fetch(serve(unknown_zone), tmp_path, "arcgis")
    read = read_incidents(IncidentSource(path=str(tmp_path / "incidents.csv")), "Asia/Tokyo")
    assert set(read.kept["time"].dt.hour) == {10}


def test_socratas_202_means_ask_again(serve, tmp_path):
    server = serve(lambda *call: Reply([], 202) if len(server.calls) % 2 else socrata(*call))
    assert len(fetch(server, tmp_path, "socrata")) == len(IDS)


@pytest.mark.parametrize("by_id", [False, True])
def test_ckans_file_is_taken_where_its_datastore_is_an_excerpt(serve, tmp_path, by_id):
    def excerpt(path, _):
        resource = {"id": "b", "name": "Fires", "url": f"{server.url}/fires.csv.gz"}
        resource |= {
            "datastore_active": True,
            "datastore_contains_all_records_of_source_file": False,
        }
        results = {"package_show": {"resources": [resource]}, "resource_show": resource}
        if path.endswith(".gz"):
            return gzip.compress(CSV)
        return {"success": True, "result": results[path.rpartition("/")[2]]}

    server, named = serve(excerpt), {"dataset": None, "resource": "b"} if by_id else {}
    assert len(fetch(server, tmp_path, "ckan", **named)) == len(IDS)
