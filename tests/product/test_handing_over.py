"""A study that is upgraded, cloned, moved and run in DVC's temporary copies.

study_0_1_0.zip is frozen. firesite 0.1.0 made it from a simulated town and ran it to the plan, on
the tests' imitation of Amap. Only the installation's paths and the server's port were blanked.
"""

import hashlib
import json
import os
import shutil
import stat
import sys
import zipfile
from pathlib import Path

import pytest

from pipeline.files import atomic
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from stages.workflow.dvc_yaml import CODE_ROOT, PACKAGES
from tests.dvc_runs import call, commit_all, dvc, ran
from tests.network.test_services import amap
from tests.studies import change_params, make_study

WRITTEN_FOR_0_1_0 = """
import json
from firesite import FiresiteError, InfeasibleError, InputError, SolverError
from firesite import ModelSettings, Plan, SolverSettings, solve, tables_from_arrays

stored = Plan.read("data/processed")
assert stored.to_dict() == json.load(open("data/processed/plan.json"))
assert (len(stored.stations), stored.cost["stations"]) == (3, 963)
assert set(stored.assignment["site_id"]) <= set(stored.stations["site_id"])
tables = tables_from_arrays([[0, 1, 5]], [[[4, 8]]], existing=[True])
plan = solve(**tables, model=ModelSettings(question="baseline"), solver=SolverSettings(gap=0))
assert (plan.status, round(plan.objective), plan.method) == ("optimal", 785, "heuristic")
assert plan.lower_bound <= plan.objective and plan.gap < 1e-7 and plan.seconds > 0
assert all(issubclass(kind, FiresiteError) for kind in (InfeasibleError, InputError, SolverError))
"""


@pytest.fixture
def server(serve, monkeypatch):
    monkeypatch.setenv("AMAP_KEY", "made-up-key-for-tests")
    return serve(amap)


@pytest.fixture
def old_study(tmp_path, monkeypatch, server):
    with zipfile.ZipFile(Path(__file__).with_name("study_0_1_0.zip")) as frozen:
        frozen.extractall(tmp_path / "mine/study")
    monkeypatch.chdir(tmp_path / "mine/study")
    blanks = {
        "http://127.0.0.1:1": server.url,
        "PYTHON_PATH": Path(sys.executable).as_posix(),
        "CODE_PATH": CODE_ROOT.as_posix(),
    }
    for path in (Paths.params, Paths.workflow, Path("dvc.lock")):
        text = path.read_text(encoding="utf-8")
        for blank, value in blanks.items():
            text = text.replace(blank, value)
        path.write_text(text, encoding="utf-8")
    call("git", "init", "--quiet")
    commit_all()


def installed_elsewhere(folder):
    """The variables with which `firesite` runs a copy of this code."""
    for package in PACKAGES:
        shutil.copytree(CODE_ROOT / package, folder / package)
    return {"PYTHONPATH": str(folder)}


def digests(folder):
    files = (file for file in folder.iterdir() if file.is_file())
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def test_a_study_of_0_1_0_is_upgraded_and_handed_over_without_paying_twice(
    old_study, server, tmp_path, monkeypatch
):
    params, own_files = load_params(Paths.params), digests(Path("data/raw"))
    plan = json.loads(Paths.plan.read_text())
    assert main(["sync"]) == 0
    exec(WRITTEN_FOR_0_1_0, {})
    assert "solve" in ran("repro")
    assert load_params(Paths.params) == params
    assert digests(Path("data/raw")) == own_files
    assert json.loads(Paths.plan.read_text())["stations"] == plan["stations"]
    assert server.calls == []
    assert json.loads(dvc("status", "--json")) == {}
    for name in ("dvc.yaml", "dvc.lock"):
        text = Path(name).read_text(encoding="utf-8")
        for local in (
            CODE_ROOT.as_posix(),
            Path(sys.prefix).as_posix(),
            tmp_path.as_posix(),
            ".py",
        ):
            assert local not in text

    change_params({"sharing": {"push_records": True}})
    assert main(["sync"]) == 0
    dvc("repro")
    dvc("remote", "add", "--default", "drive", str(tmp_path / "drive"))
    commit_all()
    dvc("push")
    call("git", "clone", "--quiet", ".", str(tmp_path / "hers"))
    monkeypatch.chdir(tmp_path / "hers")
    shutil.rmtree(tmp_path / "mine", ignore_errors=True)
    elsewhere = installed_elsewhere(tmp_path / "her code")
    assert main(["sync"]) == 0  # too early, and it must do no harm
    dvc("pull")
    assert ran("repro", **elsewhere) == {"find_inputs"}
    assert json.loads(dvc("status", "--json", **elsewhere)) == {}
    assert digests(Path("data/raw")) == own_files
    assert ran("repro", "--force", "--single-item", "travel", **elsewhere) == {"travel@all_day"}
    assert server.calls == []

    # Other code is refused until `sync`, which then makes the results stale.
    with (tmp_path / "her code/pipeline/demand/density.py").open("a") as module:
        module.write("# edited\n")
    assert "Run `firesite sync`" in dvc("repro", "-f", "-s", "demand", check=False, **elsewhere)
    dvc("checkout")
    call("firesite", "sync", **elsewhere)
    assert {"ingest", "demand", "report"} <= set(json.loads(dvc("status", "--json")))


@pytest.mark.skipif(os.name != "posix", reason="links need developer mode on Windows")
def test_temporary_copies_find_the_store_and_the_inputs(old_study, server, tmp_path):
    Path("data/raw/stations.csv").rename("../stations.csv")
    change_params({"inputs": {"stations": {"path": "../stations.csv"}}})
    assert main(["sync"]) == 0
    commit_all()
    assert "travel@all_day" in ran("exp", "run", "--temp", "travel")
    assert server.calls == []

    # What a queued run pays for is the study's from then on.
    dvc("exp", "run", "--queue", "--set-param", "travel.edition=2", "travel")
    dvc("exp", "run", "--run-all")
    assert (paid := len(server.calls)) > 0
    assert "Success" in dvc("queue", "status")
    assert "travel@all_day" in ran(
        "exp", "run", "--temp", "-S", "travel.edition=2", "--force", "travel"
    )
    assert len(server.calls) == paid


def test_files_inside_or_beside_the_study_are_relative(finished_town, tmp_path):
    made = finished_town / Paths.acquired
    (tmp_path / "study/data/raw").mkdir(parents=True)
    inputs = {
        "incidents": str(shutil.copy(made / "incidents.csv", tmp_path / "study/data/raw")),
        "stations": str(shutil.copy(made / "stations.csv", tmp_path)),
        "roads": str(made / "roads.osm.pbf"),
    }
    make_study(tmp_path / "study", {"inputs": inputs}, with_dvc=True)
    assert [source.path for _, source in load_params(tmp_path / "study/params.yaml").sources()] == [
        "data/raw/incidents.csv",
        (made / "roads.osm.pbf").as_posix(),
        "../stations.csv",
    ]


def test_in_the_checkout_an_edit_reruns_the_stages(tmp_path, monkeypatch):
    checkout = installed_elsewhere(tmp_path)
    for name in (".gitignore", ".dvcignore", "dvc.yaml", "params.yaml", ".dvc/config"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(CODE_ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    call("git", "init", "--quiet")
    change_params({"acquire": {"simulate": {"radius_km": 2, "months": 14, "stations": 2}}})
    assert ran("repro", "acquire", **checkout) == {"acquire"}
    with Path("pipeline/inputs/demo_city.py").open("a") as source:
        source.write("# edited\n")
    assert ran("repro", "acquire", **checkout) == {"acquire"}
    Path("pipeline/demand/__pycache__").mkdir(exist_ok=True)
    Path("pipeline/demand/__pycache__/new.pyc").write_bytes(b"")
    assert json.loads(dvc("status", "acquire", "--json")) == {}


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX modes")
def test_a_draft_folder_is_as_open_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with atomic(tmp_path / "plan.json") as draft:
        draft.write_text("{}")
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (draft.parent, tmp_path / "plain")]
    assert modes[0] == modes[1]
