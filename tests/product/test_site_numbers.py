"""A saved scenario or plan keeps its place, whatever becomes of the study's sites."""

import json
import random
import shutil
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import firesite
from pipeline.network.candidates import SiteNumbers
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.studies import change_params, run_stages

WIDER = {"candidates": {"spacing_m": 1100}}


def built(study, scenario):
    """Where a scenario builds, from the stations that it is replayed with."""
    stations = study.evaluate(scenario)._applied.deployment.stations.to_crs(4326)
    new = stations[stations["today_site_id"] != stations["site_id"]]
    return np.array(sorted(zip(new.geometry.x, new.geometry.y, strict=True)))


def metres_apart(first, second):
    assert first.shape == second.shape and len(first)
    return Geod(ellps="WGS84").inv(*first.T, *second.T)[2].max()


def with_a_station_first():
    source = firesite.open_study()._files.params.inputs.stations.path
    stations = pd.read_csv(source)
    x, y = (next(c for c in stations if c.lower().startswith(word)) for word in ("lon", "lat"))
    added = stations[:1].assign(**{x: stations[x].mean(), y: stations[y].mean()})
    for column in stations.columns.drop([x, y]):
        added[column] = 9 if stations[column].dtype.kind == "i" else "Station 9"
    pd.concat([added, stations]).to_csv("data/raw/stations.csv", index=False)
    return {"inputs": {"stations": {"path": "data/raw/stations.csv"}}}


@pytest.mark.parametrize("afresh", [False, True])
def test_saved_scenarios_and_plans_keep_their_places(town, afresh):
    study = firesite.open_study()
    saved = {"plan": study.plan, "advice": shutil.copy(Paths.recommended / "scenario.yaml", ".")}
    offered = study.sites.query("~existing")
    if not afresh:  # a bare number can only be of this study
        saved |= {n: {"changes": [{"open": {"site": n}}]} for n in offered["site_id"][::6]}
        saved |= {n: {"changes": [{"open": {"site": n}}]} for n in offered["name"][1::9]}
    places = {name: built(study, scenario) for name, scenario in saved.items()}
    change_params(WIDER | with_a_station_first())
    if afresh:
        Paths.site_numbers.unlink()
    run_stages(first="ingest", last="behaviour")
    study = firesite.open_study()
    assert len(study.sites) < len(offered)
    for name, scenario in saved.items():
        assert metres_apart(built(study, scenario), places[name]) < 1, name
    assert "Station 9" not in " ".join(study.evaluate(saved["plan"]).changes)


def test_the_figures_do_not_depend_on_the_sites_numbers(town):
    def figures():
        study = firesite.open_study()
        point = study.sites.to_crs(4326).union_all().centroid
        ideas = [study.plan, study.recommended, {"changes": [{"open": {"at": [point.x, point.y]}}]}]
        levers = pd.read_csv(Paths.options_table).query("source == 'lever'")
        return [study.plan.objective, *study.compare(ideas)["on_time"], *levers["change"].dropna()]

    before, stored = figures(), json.loads(Paths.site_numbers.read_text("utf-8"))
    numbers = random.Random(0).sample(range(500), len(stored["sites"]))
    stored["sites"] = dict(zip(numbers, stored["sites"].values(), strict=True))
    Paths.site_numbers.write_text(json.dumps(stored))
    run_stages(first="candidates")
    assert list(firesite.open_study().sites["site_id"]) == numbers
    assert figures() == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_no_number_ever_means_two_places(seed):
    draw, numbers, meanings = np.random.default_rng(seed), SiteNumbers.open(Path("none")), {}
    xy = draw.integers(0, 6, (30, 2)) * 100.0 + 500_000  # some share a place
    for _ in range(6):
        chosen = xy[draw.permutation(30)[: draw.integers(1, 30)]]
        sites = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*chosen.T), crs=32617)
        sites = sites.assign(site_id=numbers.numbers_of(sites, {"31"}), name="")
        assert sites["site_id"].is_unique and 31 not in set(sites["site_id"])
        for number, place in zip(sites["site_id"], chosen.tolist(), strict=True):
            assert meanings.setdefault(number, place) == place
        numbers = numbers.with_sites(sites)
    assert len(meanings) <= 30


def test_sync_secures_what_an_earlier_release_wrote(tmp_path, monkeypatch, capsys):
    with zipfile.ZipFile(Path(__file__).with_name("study_0_2_0.zip")) as frozen:
        frozen.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    study = firesite.open_study()
    number, name = study.sites.query("~existing")[["site_id", "name"]].iloc[5]
    text = "changes:\n  # Open a station at {}, with a new engine\n  - open: {{site: {}}}\n"
    Paths.scenarios.mkdir(exist_ok=True)
    files = {"kept": Paths.scenarios / "kept.yaml", "shifted": Paths.scenarios / "shifted.yaml"}
    files["kept"].write_text(text.format(name, number))
    files["shifted"].write_text(text.format("Elm & Oak", number))
    Path("elsewhere.yaml").write_text(text.format(name, number))
    plan, place, planned = study.plan, built(study, files["kept"]), built(study, study.plan)

    assert main(["sync"]) == 0
    warnings = [line for line in capsys.readouterr().err.splitlines() if "numbered afresh" in line]
    assert len(warnings) == 1 and "shifted.yaml" in warnings[0]
    assert Path("scenarios/kept.yaml.old1").read_text() == text.format(name, number)
    assert "site:" not in files["kept"].read_text()
    change_params(WIDER)
    run_stages(first="ingest", last="behaviour")
    study = firesite.open_study()
    for scenario, expected in ((files["kept"], place), ("elsewhere.yaml", place), (plan, planned)):
        assert metres_apart(built(study, scenario), expected) < 1
