"""`init` writes down how the files were read, and a later export cannot change that unseen."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.other_calls import read_other_calls
from pipeline.study.params import load_params
from stages.commands.cli import main
from stages.workflow import new_study
from tests.inputs.exports import EVENTS, assert_read_as, units_sent
from tests.studies import change_params

OLD = {"no": "Incident No", "alarm": "Alarm Time"}
NEW = {"no": "cad_id", "alarm": "received", "lon": "X", "lat": "Y", "arrival": "on_scene"}
FIRST, NEXT = units_sent(), units_sent(start="2023-04-13", seed=1)
BOTH = pd.concat([FIRST, NEXT])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(new_study, "_run_command", lambda *_, **__: "")
    (tmp_path / "exports").mkdir()
    line = shapely.LineString([(-8.45, 40.15), (-8.35, 40.25)])
    gpd.GeoDataFrame({"highway": ["primary"]}, geometry=[line], crs=4326).to_file("roads.gpkg")
    (tmp_path / "stations.csv").write_text("Station,Name,lon,lat\n1,Baixa,-8.41,40.2\n")
    export("1.csv", FIRST)


def export(name, rows, names=OLD, date_format="%d/%m/%Y %H:%M", **options):
    rows.rename(columns=names).to_csv(
        f"exports/{name}", index=False, date_format=date_format, **options
    )


def start(*flags):
    files = ["--incidents", "exports", "--roads", "roads.gpkg", "--stations", "stations.csv"]
    return main(["init", "study", *files, *flags])


def reread(tmp_path, **answer):
    params = load_params(tmp_path / "study/params.yaml")
    source = params.inputs.incidents.model_copy(update={"path": "exports"} | answer)
    return read_incident_file(source, params.study.timezone, None)


@pytest.mark.parametrize("with_params", [False, True])
def test_init_writes_down_what_it_settled(tmp_path, with_params):
    inputs = {"incidents": "exports", "roads": "roads.gpkg", "stations": "stations.csv"}
    (tmp_path / "p.yaml").write_text(json.dumps({"inputs": inputs}))
    assert (main(["init", "study", "--params", "p.yaml"]) if with_params else start()) == 0
    params = load_params(tmp_path / "study/params.yaml")
    calls, stations = params.inputs.incidents, params.inputs.stations
    assert (calls.time, calls.date_order, calls.crs) == ("Alarm Time", "dmy", "EPSG:4326")
    assert (stations.x, stations.name, params.inputs.roads.class_column) == (
        "lon",
        "Name",
        "highway",
    )
    assert params.study.timezone == "Europe/Lisbon"


@pytest.mark.parametrize(
    "write",
    [
        lambda: export(
            "2.csv", NEXT[NEXT.columns[::-1]].assign(note="ç"), sep=";", encoding="utf-16"
        ),
        lambda: export("2.csv", NEXT, date_format="%Y-%m-%d %H:%M:%S"),
        lambda: export(
            "2.csv", NEXT.assign(**{"Call Received": NEXT["alarm"] - pd.Timedelta("1min")})
        ),
        lambda: export("2.csv", NEXT.assign(clear=None)),
    ],
)
def test_a_sound_next_export_is_read_alike(tmp_path, write):
    assert start() == 0
    write()
    assert_read_as(reread(tmp_path), BOTH, EVENTS[:3])


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: export("2.csv", NEXT.drop(columns="arrival")), r"2\.csv: it lacks arrival"),
        (lambda: export("2.csv", NEXT, OLD | {"alarm": "Entered"}), "it lacks Alarm Time"),
        (lambda: export("2.csv", NEXT, date_format="%m/%d/%Y %H:%M"), "`date_order` is dmy"),
        (lambda: export("2.csv", NEXT.assign(lon=5e5, lat=44e5)), "are not degrees"),
    ],
)
def test_an_export_that_would_be_read_differently_stops(tmp_path, write, words):
    assert start() == 0
    write()
    with pytest.raises(InputError, match=words):
        reread(tmp_path)


def test_a_duration_cannot_change_its_unit(tmp_path):
    def with_duration(rows, unit):
        response = (rows["arrival"] - rows["alarm"]) / pd.Timedelta(unit)
        return rows.drop(columns=EVENTS).assign(**{"Response Time": response})

    export("1.csv", with_duration(FIRST, "1s"))
    assert start() == 0
    export("2.csv", with_duration(NEXT, "1min"))
    with pytest.raises(InputError, match="cannot be the time to arrive"):
        reread(tmp_path)


def test_a_new_column_is_asked_about(tmp_path):
    assert start() == 0
    export("2.csv", NEXT.assign(Trucks=3))
    with pytest.raises(AmbiguousInputError) as caught:
        reread(tmp_path)
    files = [reread(tmp_path, **reading.settings) for reading in caught.value.question.readings]
    assert [file.records.kept["units"].sum() for file in files] == [80 + 180, 80 + 80]


@pytest.mark.parametrize("flags", [[], ["--set", "incidents.time=received"]])
def test_each_system_in_a_folder_has_its_own_layout(tmp_path, flags):
    export("2.csv", NEXT, NEW, "%m/%d/%Y %H:%M")
    assert start(*flags) == 0
    # These few days would not show their order by themselves.
    late = units_sent(6, start="2023-06-02", seed=2)
    export("3.csv", late, NEW, "%m/%d/%Y %H:%M")
    assert_read_as(reread(tmp_path), pd.concat([BOTH, late]))
    export("3.csv", late.drop(columns="clear"), NEW)
    with pytest.raises(InputError, match="it lacks"):
        reread(tmp_path)


def test_a_new_system_is_read_by_its_own_columns_and_answers_its_own_questions(tmp_path):
    assert start() == 0
    export("2.csv", NEXT, NEW)
    assert_read_as(file := reread(tmp_path), BOTH)
    assert [note for note in file.records.notes if "`other_layouts`: {x: X" in note]
    export("2.csv", NEXT.assign(**{"Travel Time": 20.5}), NEW)
    with pytest.raises(AmbiguousInputError) as caught:
        reread(tmp_path)
    files = [reread(tmp_path, **reading.settings) for reading in caught.value.question.readings]
    assert [file.log.sent["travel_s"].iloc[-1] for file in files] == [20.5, 1230]


def test_init_stops_at_a_question_and_says_how_to_answer_it(tmp_path, capsys):
    export("1.csv", units_sent(12, start="2023-03-02"))
    assert start() == 2
    assert "--set incidents.date_order=dmy" in capsys.readouterr().err
    assert not (tmp_path / "study").exists()
    assert start("--set", "incidents.date_order=dmy") == 0
    assert reread(tmp_path).records.kept["time"].min().month == 3


def test_other_calls_to_replay_need_not_have_the_settled_columns(town):
    rows = pd.read_csv(Paths.acquired / "incidents.csv")
    settled = {"settled": True, "unit": "Unit", "arrival": "Arrival Time", "time": "Alarm Time"}
    change_params({"inputs": {"incidents": settled}})
    rows = rows[rows["Call Type"] == "Fire"].drop_duplicates("Incident Number").tail(200)
    rows[["Alarm Time", "Longitude", "Latitude", "Call Type"]].to_csv("bare.csv", index=False)
    sample = read_other_calls(Path("bare.csv"), StudyFiles.open())
    assert len(sample.log.calls) == 200 and not sample.tells_units
