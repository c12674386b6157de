"""The saved routes only save time: with them, without them or out of date, routes are the same."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.network.graph import snap
from pipeline.network.router import Router
from pipeline.network.routing import network_pairs
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths


@pytest.fixture
def searched(monkeypatch):
    counts, search = [], Router._search
    monkeypatch.setattr(Router, "_search", lambda *a: counts.append(len(a[1])) or search(*a))
    return counts


def assert_as_searched(router, calls, sites, searched, origins):
    searched.clear()
    found = router.routes(calls, sites).seconds
    assert searched == origins
    np.testing.assert_allclose(found, replace(router, saved=None).routes(calls, sites).seconds)


def test_only_what_the_file_lacks_is_searched(town, searched):
    study = StudyFiles.open()
    router, calls, sites = study.router, study.log.calls[::9], study.sites_by_id
    assert_as_searched(router, calls, study.stations[::-1], searched, [])
    assert_as_searched(router, calls, sites.iloc[[7, 2, 9, 0]], searched, [2, 2])
    nodes = study.network.nodes.geometry
    elsewhere = calls.sample(len(nodes), replace=True, random_state=0)
    elsewhere = elsewhere.assign(x=nodes.x.to_numpy(), y=nodes.y.to_numpy())
    assert_as_searched(router, elsewhere, study.stations, searched, [4, 4])
    slower = replace(router.roads, speed_kmh=router.roads.speed_kmh / 2)
    assert_as_searched(replace(router, roads=slower), calls, study.stations, searched, [4, 4])


def test_a_damaged_file_is_named_and_a_missing_one_is_done_without(town, searched):
    Paths.station_routes.write_bytes(Paths.station_routes.read_bytes()[:500])
    study = StudyFiles.open()
    with pytest.raises(InputError, match=r"station_routes\.npz is damaged"):
        study.router.routes(study.log.calls, study.stations)
    Paths.station_routes.unlink()
    assert_as_searched(study.router, study.log.calls, study.stations, searched, [4, 4])


def test_a_cut_off_leaves_the_nearer_times_as_they_are(town):
    study = StudyFiles.open()
    calls, sites = study.log.calls[::9], study.sites_by_id.query("not existing")
    router = study.router
    whole, cut = (r.routes(calls, sites).seconds for r in (router, replace(router, cutoff_min=3)))
    is_near = whole + router.startup_s <= 180
    assert 0.05 < is_near.mean() < 0.95
    np.testing.assert_array_equal(cut, np.where(is_near, whole, np.inf))


def test_the_papers_times_are_the_models_even_from_a_station_off_the_roads(finished_town):
    files = StudyFiles.open(finished_town)
    router, cells, sites = files.router, files.grid_cells, files.stations
    far_off = sites.set_geometry(sites.translate(400, 0))  # still tied to the same street nodes
    xy, period = coordinates(cells), np.zeros(len(cells), dtype=int)
    streets = cells[["cell_id"]].join(snap(xy, router.nodes))
    pairs = network_pairs(router.roads, router.driving, sites, streets, router.travel, "rush")
    minutes = router.travel_minutes(xy, period, far_off)
    np.testing.assert_allclose(minutes.ravel(), pairs.minutes, rtol=1e-5)
