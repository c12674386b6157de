from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.files import atomic
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from pipeline.study.params_file import params_text
from pipeline.yaml_files import read_yaml
from stages.commands.cli import STAGES, main
from stages.workflow.dvc_yaml import workflow_text
from tests.conftest import ROOT
from tests.reference import PAGES
from tests.studies import change_params

INPUTS = "inputs: {incidents: a.csv, roads: b.osm}\n"


def loaded(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text, encoding="utf-8")
    return load_params(tmp_path / "params.yaml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("modle: {}", "unknown key 'modle'. Did you mean 'model'"),
        ("demand: {bandwith_m: 5}", "demand: unknown key 'bandwith_m'. Did you mean 'bandwidth_m'"),
        ("model: {question: relocat}", "Did you mean 'relocate'"),
        ("model: {question: add}", "needs a count"),
        ("model: {question: baseline}", "give inputs.stations"),
        ("model: {count: true}", "count cannot be true"),
        ("model: {max_trucks: -1}", "model.max_trucks: .* not -1"),
        ("study: {timezone: America/NewYork}", "Did you mean 'America/New_York'"),
        ("travel: {periods: {'a; b': {}}}", "cannot name a period"),
        ("travel: {provider: osrm}", "needs base_url"),
        ("model:\n\tcount: 1", "not valid YAML at line 3"),
        ("model: {}\nmodel: {}", "duplicate key"),
        ("format_version: 3", "newer firesite"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, INPUTS + text)


def test_params_are_yaml_1_2_and_survive_being_written_out(tmp_path):
    text = """
study: {name: 'no: #1 "é"', first_month: 2015-01}
inputs:
  incidents: {path: 'C:\\my files\\a.csv', time: [a, "007"], where: {kind: [no, 1.50, null]}}
  roads: b.osm
  pois: [{path: c.csv, buffer_m: 3e2}]
travel: {periods: {night: {hours: [[22, 6.5]]}, weekday_morning: {speed_factor: 0.5}}}
"""
    params = loaded(tmp_path, text)
    assert params.inputs.incidents.where == {"kind": ["no", "1.5", ""]}
    assert params.inputs.pois[0].buffer_m == 300
    assert params.travel.periods["weekday_morning"].hours == [(7, 10)]
    assert loaded(tmp_path, params_text(params)) == params


def test_the_checkouts_own_files_are_in_step():
    params = load_params(ROOT / "params.yaml")
    assert (ROOT / "dvc.yaml").read_text(encoding="utf-8") == workflow_text(params, ROOT), (
        "run `firesite sync`"
    )
    assert (ROOT / "params.yaml").read_text(encoding="utf-8").count("# ") == params_text(
        params
    ).count("# ")
    for name, page in PAGES.items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == page(), (
            "run `python -m tests.reference`"
        )


def test_the_top_of_stages_is_the_stages():
    modules = {file.stem for file in (ROOT / "stages").glob("[!_]*.py")}
    assert modules == {*STAGES, "find_inputs", "copy_inputs"}


def test_a_format_1_study_still_opens():
    """The fixture is frozen: a later version has to read it as it is."""
    params = load_params(Path(__file__).with_name("params_format_1.yaml"))
    assert (params.model.count, len(params.travel.periods)) == (4, 6)


def test_init_from_flags_suits_the_data_and_overwrites_nothing(
    finished_town, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(finished_town / Paths.acquired)
    command = [
        "init",
        str(tmp_path / "new"),
        "--incidents",
        "incidents.csv",
        "--roads",
        "roads.osm.pbf",
        "--stations",
        "stations.csv",
    ]
    assert main(command) == 0
    params = load_params(tmp_path / "new/params.yaml")
    assert Path(params.inputs.roads.path).samefile("roads.osm.pbf")
    assert (params.demand.cell_size_m, params.study.holdout_months, params.model.question) == (
        200,
        7,
        "relocate",
    )
    assert params.acquire.simulate is None
    (tmp_path / "new/params.yaml").write_text("mine")
    assert main(command) == 2
    assert (tmp_path / "new/params.yaml").read_text() == "mine"
    assert (
        main(
            [
                "init",
                str(tmp_path / "other"),
                "--incidents",
                "absent.csv",
                "--roads",
                "roads.osm.pbf",
            ]
        )
        == 2
    )
    assert "no file" in capsys.readouterr().err
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("city", ["pittsburgh", "montreal"])
def test_the_examples_ingest(shared, tmp_path, monkeypatch, city):
    assert main(["init", str(tmp_path), "--params", str(ROOT / f"examples/{city}.yaml")]) == 0
    monkeypatch.chdir(tmp_path)
    assert main(["stage", "ingest"]) == 0
    inputs = pd.read_json(Paths.study_summary, typ="series")["inputs"]
    incidents = inputs["incidents"]
    assert (
        incidents["kept"] + sum(incidents["rejected"].values())
        == {"pittsburgh": 8945, "montreal": 26850}[city]
    )
    assert inputs["stations"]["kept"] == {"pittsburgh": 28, "montreal": 67}[city]


def test_an_edited_dvc_yaml_is_left_alone_until_sync_keeps_a_copy(town):
    edited = Paths.workflow.read_text(encoding="utf-8") + "# mine\n"
    Paths.workflow.write_text(edited, encoding="utf-8")
    change_params({"inputs": {"pois": []}})
    assert main(["stage", "grid"]) == 0
    assert Paths.workflow.read_text(encoding="utf-8") == edited
    Paths.params.write_text(INPUTS)
    assert main(["sync"]) == 0
    assert Path("dvc.yaml.old1").read_text(encoding="utf-8") == edited
    assert read_yaml(Paths.params)["model"]["max_trucks"] == 6


def test_dvc_yaml_never_gains_a_key_that_params_yaml_lacks(town):
    before = Paths.workflow.read_bytes()
    Paths.params.write_text(INPUTS)
    assert main(["stage", "grid"]) == 0
    assert Paths.workflow.read_bytes() == before


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "plan.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "plan.json") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
