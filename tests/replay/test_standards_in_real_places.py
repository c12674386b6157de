"""The examples of NFPA 1710, NFPA 1720 and parcels, against counts of their raw files."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import firesite
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.conftest import ROOT
from tests.studies import change_params, run_stages


def example(name, folder, last, changes=None):
    assert main(["init", str(folder), "--params", str(ROOT / "examples" / f"{name}.yaml")]) == 0
    change_params(changes or {}, folder)
    run_stages(folder, last=last)
    return firesite.open_study(folder)


def test_san_francisco_by_nfpa_1710(shared, tmp_path):
    few_sites = {"candidates": {"spacing_m": 3000}, "demand": {"cell_size_m": 600}}
    study, city = (
        example("san_francisco_nfpa_1710", tmp_path / "s", "today", few_sites),
        shared / "cities/san_francisco",
    )
    rows = pd.read_csv(city / "units_2020-04.csv.gz")
    for name in ("Received", "Dispatch", "On Scene"):
        rows[name] = pd.to_datetime(rows[f"{name} DtTm"], format="%m/%d/%Y %I:%M:%S %p")
    lat, lon = rows["Location"].str.strip("()").str.split(",", expand=True).astype(float).T.values
    rows = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    rows = rows.sjoin(gpd.read_file(city / "neighbourhoods.gpkg").to_crs(4326))
    rows["seconds"] = (rows["On Scene"] - rows["Dispatch"]).dt.total_seconds()
    rows = rows.query("Priority != '2' and seconds > 0").sort_values("On Scene", kind="stable")
    is_medical, unit_type = rows["Call Type"] == "Medical Incident", rows["Unit Type"]
    responders = unit_type.isin(["ENGINE", "TRUCK", "RESCUE SQUAD", "MEDIC", "PRIVATE"])
    table = pd.read_csv(tmp_path / "s" / Paths.today / "standards.csv").dropna(subset="district")
    for name, units, limit_s in (
        ("Medical", is_medical & responders, 300),
        ("Fire and other", ~is_medical & (unit_type == "ENGINE"), 320),
    ):
        first, found = (
            rows[units].drop_duplicates("Call Number"),
            table[table["standard"] == name].set_index("district"),
        )
        counted = (first["seconds"] <= limit_s).groupby(first["nhood"]).agg(["size", "mean"])
        assert found["calls"].to_dict() == counted["size"].to_dict()
        assert found["on_time"].to_dict() == pytest.approx(counted["mean"].to_dict(), abs=1e-5)
    times = (
        pd.read_csv(tmp_path / "s" / Paths.today_tables / "accreditation.csv")
        .query("by == 'all'")
        .set_index("arrival")
    )
    assert times["total_p90_s"]["First unit of any type"] == pytest.approx(545, abs=1)
    today = study.evaluate()
    assert today.today == pytest.approx(today.recorded, abs=0.03)
    assert today.people["people"][0] == pytest.approx(870_044, rel=0.01)


def test_wendell_by_nfpa_1720(shared, tmp_path):
    study, county = example("wendell", tmp_path / "w", "today"), shared / "cities/wake_county"
    rows = pd.read_csv(county / "wendell_units.csv.gz").query("`Call Type` == 'Structure fire'")
    fires = gpd.GeoDataFrame(
        rows, geometry=gpd.points_from_xy(rows["I Map X"], rows["I Map Y"]), crs=2264
    )
    blocks = gpd.read_file(county / "block_groups.gpkg")
    blocks["density"] = blocks["TOTAL_POP"] / blocks.area * 5280**2
    fires = fires.drop_duplicates("Event Number").sjoin(blocks)
    zone = pd.Series(
        np.select(
            [fires["density"] > 1000, fires["density"] >= 500], ["Urban", "Suburban"], "Rural"
        )
    )
    table = (
        pd.read_csv(tmp_path / "w" / Paths.today / "standards.csv")
        .query("district != district")
        .set_index("standard")
    )
    found = (table["calls"] + table["not_timed"]).filter(like="force")
    assert found[found > 0].to_dict() == zone.add(" force").value_counts().to_dict()
    result = study.evaluate()
    assert not result.by_standard["differs"].any()
    force = result.measures["force"]
    assert force.today == pytest.approx(force.recorded, abs=0.1)


def test_pittsburgh_builds_on_one_of_its_lots(shared, tmp_path):
    study = example("pittsburgh_lots", tmp_path / "p", "solve", {"demand": {"cell_size_m": 700}})
    lots, sites = (
        pd.read_csv(shared / "cities/pittsburgh/vacant_city_lots.csv"),
        study.sites.query("not existing"),
    )
    assert sites["listed_id"].astype(int).tolist() == lots["id"].tolist()
    (chosen,) = study.plan.stations.query("not existing")["site_id"]
    assert study.rank_sites(top=1)["site_id"].tolist() == [chosen]
