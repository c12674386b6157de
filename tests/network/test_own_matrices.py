import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.network.providers.request import travel_times
from pipeline.study.files import StudyFiles
from stages.commands.cli import main
from tests.studies import change_params


@pytest.fixture
def matrix(town):
    assert main(["export-points"]) == 0
    origins, destinations = (
        pd.read_csv(f"data/exports/{name}.csv") for name in ("origins", "destinations")
    )
    pairs = destinations.merge(origins, how="cross", suffixes=("_cell", "_site"))
    return pairs.assign(minutes=1 + pairs["cell_id"] + pairs["site_id"] / 100)


def read(table, **columns):
    table.to_csv("od.csv", index=False)
    periods = {name: {"path": "od.csv"} for name in ("rush", "calm")}
    change_params({"travel": {"provider": "table", "periods": periods, "columns": columns}})
    return travel_times(StudyFiles.open().travel_request("rush"))


def test_the_usual_exports(matrix):
    plain = matrix[["cell_id", "site_id", "minutes"]]
    arcgis = {
        "OriginID": matrix["site_id"] + 1,
        "Name": matrix["name_site"] + " - " + matrix["name_cell"],
        "Total_Minutes": matrix["minutes"],
    }
    qgis = {
        "origin_id": matrix["name_site"],
        "destination_id": matrix["name_cell"],
        "total_cost": matrix["minutes"] * 60,
    }
    wide = matrix.pivot(index="name_site", columns="name_cell", values="minutes").reset_index()
    for table in (
        read(plain),
        read(pd.DataFrame(arcgis)),
        read(pd.DataFrame(qgis), unit="seconds"),
        read(wide, unit="minutes"),
    ):
        np.testing.assert_allclose(table, plain)


def test_mistakes_are_named(matrix):
    plain = matrix[["name_cell", "name_site", "minutes"]]
    assert (
        len(read(plain.assign(minutes=plain["minutes"].mask(plain.index == 0)))) == len(plain) - 1
    )
    for table, words in (
        (plain.rename(columns={"minutes": "time"}), "does not say its unit"),
        (plain.assign(minutes=-1), "row 1 .* not a time"),
        (pd.concat([plain[:1], plain]), "row 2 .* repeats"),
        (plain.replace({plain["name_site"][0]: "S0_9999"}), "has moved since the export"),
        (matrix[["cell_id", "minutes"]].assign(site_id=777), "not a site of this study"),
    ):
        with pytest.raises(InputError, match=words):
            read(table)
