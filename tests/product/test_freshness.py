"""No figure is given from results that no longer follow from the study's settings and files."""

import os
import shutil
import zipfile
from pathlib import Path

import pytest

import firesite
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.studies import change_params, run_stages

CLOSURE = {"changes": [{"close": 1}]}
SLOW_RUSH = {"travel": {"periods": {"rush": {"speed_factor": 0.4}}}}


def stations_file():
    return Path(firesite.open_study()._files.params.inputs.stations.path)


def touch_up(path):
    """Change a file, and keep its size and its time, as some tools that copy files do."""
    before, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-2] + bytes([content[-2] ^ 1]) + content[-1:])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "command",
    [
        ["evaluate", "idea.yaml"],
        ["rank"],
        ["experiments", "--quick"],
        ["show", "travel"],
        ["stage", "report"],
    ],
)
def test_a_command_stops_and_names_the_setting(town, capsys, command):
    firesite.Scenario.from_dict(CLOSURE).write("idea.yaml")
    change_params(SLOW_RUSH)
    assert main(command) == 2
    message = capsys.readouterr().err
    assert "travel.periods.rush.speed_factor has changed from 0.85 to 0.4" in message
    assert "`dvc repro`" in message
    assert not Paths.evaluated.exists()


def test_an_open_study_stops_once_an_input_changes_and_goes_on_once_it_is_put_back(town):
    study, file = firesite.open_study(), stations_file()
    before = study.evaluate(CLOSURE).on_time
    touch_up(file)
    for ask in (
        lambda: study.evaluate(CLOSURE),
        lambda: study.compare([CLOSURE]),
        lambda: study.rank_sites(),
        lambda: study.plan,
        lambda: study.recommended,
        lambda: study.sites,
        lambda: study.units,
        lambda: study.cells,
    ):
        with pytest.raises(firesite.InputError, match=f"{file.name} has changed"):
            ask()
    touch_up(file)
    assert study.evaluate(CLOSURE).on_time == before


def test_an_open_study_stops_once_a_setting_changes_but_not_for_a_comment(town):
    study = firesite.open_study()
    Paths.params.write_text(Paths.params.read_text("utf-8") + "# A note.\n", "utf-8")
    assert study.evaluate().on_time
    change_params({"model": {"response_standard_min": 5}})
    with pytest.raises(firesite.InputError, match="response_standard_min has changed from 4 to 5"):
        study.evaluate()


def test_a_setting_stops_only_what_rests_on_it(town):
    before = firesite.open_study().evaluate(CLOSURE).on_time
    change_params({"model": {"count": 2}, "costs": {"unit_a_year": {"engine": 1000}}})
    study = firesite.open_study()
    assert study.evaluate(CLOSURE).on_time == before
    assert study.evaluate({"changes": [{"add_unit": 1}]}).cost_a_year == 1000
    for name in ("plan", "recommended"):
        with pytest.raises(firesite.InputError, match=r"model\.count has changed from 1 to 2"):
            getattr(study, name)


def test_a_run_that_stopped_half_way_gives_no_mixture(town):
    opened_before = firesite.open_study()
    before = opened_before.evaluate().on_time
    change_params({"candidates": {"spacing_m": 900}})
    run_stages(first="candidates", last="candidates")
    with pytest.raises(firesite.InputError, match=r"candidates\.gpkg has changed since the stage"):
        firesite.open_study().evaluate()
    run_stages(first="network", last="behaviour")
    assert firesite.open_study().evaluate().on_time == before
    with pytest.raises(firesite.InputError, match="open_study"):
        opened_before.evaluate()


def test_a_new_export_in_a_folder_is_noticed_by_an_open_study_even_after_the_rerun(town):
    calls = Path(firesite.open_study()._files.params.inputs.incidents.path)
    Path("data/raw/exports").mkdir()
    shutil.copy(calls, "data/raw/exports/first.csv")
    change_params({"inputs": {"incidents": {"path": "data/raw/exports"}}})
    run_stages(first="ingest", last="ingest")
    study = firesite.open_study()
    assert len(study.calls)
    shutil.copy(calls, "data/raw/exports/second.csv")
    with pytest.raises(firesite.InputError, match="data/raw/exports has changed"):
        _ = study.calls
    run_stages(first="ingest", last="ingest")
    with pytest.raises(firesite.InputError, match="ingest has been run again"):
        _ = study.calls


def test_a_study_of_an_earlier_release_is_held_to_its_lock(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("study_0_2_0.zip")) as frozen:
        frozen.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert len(firesite.open_study().sites)
    change_params({"candidates": {"spacing_m": 1234}})
    with pytest.raises(firesite.InputError, match=r"candidates\.spacing_m has changed .* to 1234"):
        _ = firesite.open_study().sites


@pytest.mark.parametrize("name", ["..yaml", "...yaml", " .yaml"])
def test_a_scenario_with_an_odd_file_name_touches_its_own_folder_alone(town, name):
    (kept := Paths.evaluated / "earlier" / "notes.txt").parent.mkdir(parents=True)
    kept.write_text("mine")
    firesite.Scenario.from_dict(CLOSURE).write(name)
    assert main(["evaluate", name]) == 0
    assert kept.read_text() == "mine" and Paths.plan.exists()
    assert (Paths.evaluated / "scenario" / "summary.json").exists()
