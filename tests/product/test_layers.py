"""The GeoPackages and the quick pictures."""

import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import pyogrio
from matplotlib.image import imread

from pipeline.layer_catalog import CATALOG
from pipeline.study.folder import Paths
from stages.commands.cli import main


def test_every_layer_is_described_and_styled(town):
    for path in town.rglob("*.gpkg"):
        with closing(sqlite3.connect(path)) as database:
            styles = dict(
                database.execute(
                    "SELECT f_table_name, styleQML FROM layer_styles WHERE useAsDefault"
                )
            )
            described = dict(database.execute("SELECT table_name, description FROM gpkg_contents"))
        for name, layer in CATALOG[path.stem].items():
            assert described[name] == layer.description
            fields = pyogrio.read_info(path, layer=name)["fields"]
            assert ElementTree.fromstring(styles[name]).find("renderer-v2").get("attr") in [
                "",
                *fields,
            ]
    stations = pyogrio.read_dataframe(Paths.plan_layers, layer="stations")
    assert stations["trucks"].tolist() == [
        s["trucks"] for s in json.loads(Paths.plan.read_text())["stations"]
    ]


def test_show_draws_every_stage(town, capsys):
    for stage in (
        "ingest",
        "network",
        "grid",
        "demand",
        "candidates",
        "travel@rush",
        "travel_stats",
        "solve",
    ):
        assert main(["show", stage]) == 0
        assert (imread(f"data/pictures/{stage}.png")[..., :3].min(axis=2) < 0.95).mean() > 0.02
    assert main(["show", "demnd"]) == 2
    assert "Did you mean 'demand'" in capsys.readouterr().err
