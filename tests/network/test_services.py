import hashlib
import logging
import sqlite3
import subprocess
import sys
import threading
import traceback
from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import prcoords
import pytest
import shapely

from pipeline.errors import InputError, ServiceError
from pipeline.network.providers.amap import signature
from pipeline.network.providers.request import TravelRequest, travel_times
from pipeline.network.settings import TravelSettings
from pipeline.study.folder import Paths
from tests import osrm_server
from tests.network.toys import layer
from tests.servers import HANG_UP, Reply
from tests.studies import change_params, run_stages

KEY = "made-up-key-for-tests"


@pytest.fixture(autouse=True)
def key(monkeypatch):
    monkeypatch.setenv("AMAP_KEY", KEY)


def seconds(origin, destination):
    """Not symmetric, so that a reversed pair shows."""
    return round(
        60 + 9000 * abs(origin[0] - destination[0]) + 5000 * max(origin[1] - destination[1], 0)
    )


def points(text, separator):
    return [tuple(map(float, point.split(","))) for point in text.split(separator)]


def amap(_, query):
    origins, (destination,) = points(query["origins"], "|"), points(query["destination"], "|")
    assert len(origins) <= 100
    results = [
        {"origin_id": str(number), "dest_id": "1", "duration": str(seconds(origin, destination))}
        for number, origin in enumerate(origins, 1)
    ]
    return {"status": "1", "info": "OK", "infocode": "10000", "results": results[::-1]}


def osrm(path, query):
    places = points(path.rpartition("/")[2], ";")
    starts, ends = (
        [places[int(k)] for k in query[name].split(";")] for name in ("sources", "destinations")
    )
    if len(starts) * len(ends) > 100**2:
        return Reply({"code": "TooBig"}, 400)
    return {
        "code": "Ok",
        "durations": [[seconds(start, end) for end in ends] for start in starts],
        "sources": [{"distance": 5} for _ in starts],
        "destinations": [{"distance": 5} for _ in ends],
    }


def refused(code):
    return {"status": "0", "info": f"REFUSED {KEY}", "infocode": code}


def failing(service, faults):
    """`service`, but for the calls whose numbers `faults` holds."""
    numbers = count(1)
    return lambda *call: faults.get(next(numbers)) or service(*call)


@pytest.fixture
def request_to(tmp_path):
    def make(server, provider="amap", sites=3, cells=4, **settings):
        def places(number, seed):
            xy = np.random.default_rng(seed).uniform(0, 9000, (number, 2)) + np.array(
                [520_000, 3_520_000]
            )
            return layer(shapely.points(xy)).set_crs(32650, allow_override=True)

        usual = {"base_url": server.url, "requests_per_second": 1e4, "periods": {"day": {}}}
        return TravelRequest(
            "day",
            TravelSettings(provider=provider, **usual | settings),
            places(sites, 0).assign(site_id=range(sites), existing=np.arange(sites) < 1),
            places(cells, 1).assign(cell_id=range(cells)),
            1000,
            "Asia/Shanghai",
            tmp_path / "store.sqlite",
        )

    return make


def assert_right(table, request):
    def sent(places):
        lonlat = shapely.get_coordinates(places.to_crs(4326).geometry)
        shifted = [prcoords.wgs_gcj(point[::-1])[::-1] for point in lonlat]
        return shifted if request.settings.provider == "amap" else lonlat

    expected = [
        seconds(site, cell) / 60 for cell in sent(request.cells) for site in sent(request.sites)
    ]
    np.testing.assert_allclose(table["minutes"], expected, atol=1.01 / 60)


def pairs_asked(server):
    return [
        (origin, query["destination"])
        for _, query in server.calls
        for origin in query["origins"].split("|")
    ]


@pytest.mark.parametrize(("provider", "cells", "calls"), [("amap", 2, 4), ("osrm", 130, 4)])
def test_times_come_in_blocks_and_are_asked_for_once(
    serve, request_to, provider, cells, calls, caplog
):
    caplog.set_level(logging.INFO, "pipeline")
    server = serve({"amap": amap, "osrm": osrm}[provider])
    request = request_to(server, provider, sites=120, cells=cells)
    assert_right(travel_times(request), request)
    assert_right(travel_times(request), request)
    assert len(server.calls) == calls
    assert f"{calls} calls to {provider}" in caplog.text


def test_amap_gets_gcj02_and_a_signature(serve, request_to, monkeypatch):
    monkeypatch.setenv("AMAP_SECRET", "hush")
    request = request_to(server := serve(amap), sites=1, cells=1)
    site = request.sites.assign(geometry=[shapely.Point(116.404, 39.915)]).set_crs(
        4326, allow_override=True
    )
    travel_times(replace(request, sites=site.to_crs(32650)))
    query = server.calls[0][1]
    assert query["origins"] == "116.410244,39.916404"
    signed = f"destination={query['destination']}&key={KEY}&origins={query['origins']}&type=1hush"
    assert query["sig"] == hashlib.md5(signed.encode()).hexdigest()
    published = {"a": "23", "b": "12", "d": "48", "f": "8", "c": "67"}
    assert signature(published, "bbbbb") == "a89e8c2266d888860c46672d77d069f3"


def test_new_sites_ask_only_for_new_pairs(serve, request_to):
    server = serve(amap)
    travel_times(request_to(server, sites=3))
    travel_times(request_to(server, sites=5))
    assert len(set(pairs_asked(server))) == len(pairs_asked(server)) == 20


def test_nearest_sites_and_todays_station(serve, request_to):
    table = travel_times(request_to(serve(amap), sites=30, nearest_sites=2))
    assert table.groupby("cell_id").size().between(2, 3).all()
    assert (table["site_id"] == 0).sum() == 4


def test_passing_faults_are_retried_with_pauses(serve, request_to, monkeypatch):
    monkeypatch.setattr("time.sleep", (pauses := []).append)
    partial = {"status": "1", "infocode": "10000", "results": []}
    faults = {
        1: refused("10021"),
        2: HANG_UP,
        4: Reply(b"<html>", 502),
        5: refused("10004"),
        6: refused("30001"),
        8: partial,
    }
    request = request_to(serve(failing(amap, faults)), requests_per_second=0.5)
    assert_right(travel_times(request), request)
    assert 60 in pauses
    assert (
        sum(1 < pause <= 2 for pause in pauses) == 9
    )  # the rate limit, before every call but the first


@pytest.mark.parametrize(
    ("faults", "settings", "words"),
    [
        ({3: refused("10003")}, {}, "daily quota"),
        ({3: refused("10001")}, {}, "AMAP_KEY"),
        ({3: refused("20011")}, {}, "outside China"),
        (dict.fromkeys(range(3, 9), HANG_UP), {}, "6 times in a row"),
        ({}, {"max_calls": 2}, "budget of 2"),
    ],
)
def test_a_stopped_crawl_resumes_and_never_shows_the_key(
    serve, request_to, caplog, faults, settings, words
):
    caplog.set_level(logging.DEBUG)
    request = request_to(server := serve(failing(amap, faults)), **settings)
    with pytest.raises(ServiceError, match=words) as stopped:
        travel_times(request)
    assert_right(travel_times(request), request)
    assert len(server.calls) == 4 + len(faults)
    assert stopped.value.__context__ is None
    assert KEY not in caplog.text + "".join(traceback.format_exception(stopped.value))
    assert KEY.encode() not in request.store.read_bytes()


def test_failed_pairs_are_left_out_and_not_asked_again(serve, request_to):
    def patchy(path, query):
        reply = amap(path, query)
        reply["results"][0] |= {"code": "2", "info": "far", "duration": "0"}
        reply["results"][1] |= {"duration": []}
        return reply

    request = request_to(server := serve(failing(patchy, {1: refused("20802")})))
    assert len(travel_times(request)) == len(travel_times(request)) == 3
    assert len(server.calls) == 4


def test_no_route_as_the_first_release_stored_it_is_asked_for_again(serve, request_to):
    request = request_to(server := serve(failing(amap, {1: refused("20802")})))
    assert len(travel_times(request)) == 9
    with closing(sqlite3.connect(request.store)) as store, store:
        store.execute("UPDATE answers SET snap_m = 0")
    assert_right(travel_times(request), request)
    assert len(server.calls) == 5


def test_a_cell_that_keeps_failing_fails_the_stage_after_the_rest_are_stored(serve, request_to):
    server = serve(failing(amap, dict.fromkeys(range(1, 7), refused("30001"))))
    with pytest.raises(ServiceError, match=r"amap kept failing for cell \d+ of"):
        travel_times(request := request_to(server))
    assert len(server.calls) == 6 + 3
    assert_right(travel_times(request), request)
    assert len(server.calls) == 6 + 3 + 1
    with pytest.raises(ServiceError, match="6 times in a row"):
        travel_times(request_to(serve(lambda *_: refused("30001")), cells=9, edition=2))


def test_periods_are_not_crawled_with_the_zone_left_at_utc(serve, request_to):
    request = request_to(server := serve(amap), periods={"day": {"hours": [[7, 10]]}})
    with pytest.raises(InputError, match="timezone is still UTC"):
        travel_times(replace(request, timezone="UTC"))
    assert not server.calls


def test_osrm_nulls_and_far_snaps(serve, request_to, caplog):
    def off_the_map(path, query):
        reply = osrm(path, query)
        reply["destinations"][0]["distance"], reply["durations"][0][1] = 9e6, None
        return reply

    assert len(travel_times(request_to(serve(off_the_map), "osrm"))) == 12 - 3 - 1
    assert "no road within 1000 m of cell" in caplog.text


def test_live_traffic_is_asked_for_only_in_its_period(serve, request_to, monkeypatch):
    def clock(*times):
        moments = iter(pd.to_datetime([f"2026-01-{time}" for time in times]))
        monkeypatch.setattr("pipeline.network.providers.crawl.wall_clock", lambda _: next(moments))

    server, morning = serve(amap), {"periods": {"day": {"hours": [[7, 10]]}}}
    clock("05 09:59", "05 10:00")
    with pytest.raises(ServiceError, match="Come back at Tuesday 2026-01-06 07:00"):
        travel_times(request_to(server, **morning))
    assert len(server.calls) == 1
    clock("06 06:58", "06 06:59", "06 07:00", "06 07:00", "06 07:00")
    monkeypatch.setattr("time.sleep", (pauses := []).append)
    travel_times(request_to(server, outside_period="wait", **morning))
    assert (len(server.calls), pauses.count(60)) == (4, 2)
    clock()
    assert len(travel_times(request_to(server, cells=5, outside_period="allow", **morning))) == 15


def test_the_key_is_needed_only_to_ask(serve, request_to, monkeypatch):
    travel_times(request_to(server := serve(amap)))
    monkeypatch.delenv("AMAP_KEY")
    assert len(travel_times(request_to(server))) == 12
    with pytest.raises(InputError, match="AMAP_KEY"):
        travel_times(request_to(server, edition=2))


def test_a_killed_stage_resumes(town, serve):
    reached, killed = threading.Event(), threading.Event()

    def stalling(path, query):
        if len(server.calls) == 10:
            reached.set()
            killed.wait(60)
            return HANG_UP
        return amap(path, query)

    server = serve(stalling)
    change_params(
        {
            "travel": {
                "provider": "amap",
                "base_url": server.url,
                "requests_per_second": 1e4,
                "outside_period": "allow",
            }
        }
    )
    with subprocess.Popen([sys.executable, "-m", "stages", "stage", "travel", "rush"]) as stage:
        assert reached.wait(60)
        stage.kill()
    killed.set()
    run_stages(first="travel", last="travel_stats")
    cells = pd.read_parquet(Paths.travel_stats)["cell_id"].nunique()
    assert len(server.calls) == 2 * cells + 1  # only the call that was in flight is repeated
    assert not [
        file for file in town.rglob("*") if file.is_file() and KEY.encode() in file.read_bytes()
    ]


def test_a_real_osrm_server_agrees_with_the_network_provider(town, tmp_path):
    if osrm_server.package() is None:
        pytest.skip("no OSRM; `python -m tests.osrm_server` installs it, given Python 3.12")
    ours = pd.read_parquet(Paths.period("calm"))
    with osrm_server.osrm_routed(Paths.acquired / "roads.osm.pbf", tmp_path) as url:
        change_params({"travel": {"provider": "osrm", "base_url": url, "requests_per_second": 100}})
        run_stages(first="travel", last="travel")
    both = ours.merge(pd.read_parquet(Paths.period("calm")), on=["cell_id", "site_id"])
    assert len(both) == len(ours)
    assert both["minutes_x"].corr(both["minutes_y"]) > 0.95
