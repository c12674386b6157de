"""No command removes an input or an edit, and a failed write leaves the old results whole."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.files import atomic, files_in
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.study.folder import Paths
from stages.commands.cli import main
from stages.workflow.stage_log import DvcRun
from tests.dvc_runs import call, commit_all, dvc, ran
from tests.studies import TOWN, change_params, make_study, run_stages


def contents(folder):
    return {file: file.read_bytes() for file in files_in(folder)}


@pytest.fixture
def exports(finished_town, tmp_path, monkeypatch):
    """A study of a folder of exports, with a function that adds another export to it."""
    made, folder = finished_town / Paths.acquired, tmp_path / "study/data/raw/exports"
    folder.mkdir(parents=True)
    header, *rows = (made / "incidents.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    (folder / "old.csv").write_text("".join([header, *rows[:-20]]), encoding="utf-8")
    inputs = {"incidents": str(folder), "roads": str(made / "roads.osm.pbf")}
    make_study(tmp_path / "study", {"inputs": inputs, "model": {"question": "design"}}, True)
    monkeypatch.chdir(tmp_path / "study")
    return lambda: (folder / "new.csv").write_text("".join([header, *rows[-20:]]), encoding="utf-8")


def test_going_back_a_commit_removes_no_export(exports):
    dvc("repro", "ingest")
    commit_all()
    exports()
    before = contents(Path("data/raw/exports"))
    assert ran("repro", "ingest") == {"ingest"}
    call("git", "checkout", ".")
    dvc("checkout", "--force", "--allow-missing")
    assert contents(Path("data/raw/exports")) == before
    assert "ingest" in ran("exp", "run", "--temp", "-S", "demand.max_units=2", "ingest")
    assert contents(Path("data/raw/exports")) == before


@pytest.mark.parametrize("is_list_gone", [False, True])
def test_sync_takes_back_the_inputs_that_0_3_0_gave_to_dvc(exports, is_list_gone):
    dvc("repro", "acquire")
    Path(".git/info/exclude").write_text("")
    Path("inputs.dvc").write_text("outs:\n- {hash: md5, path: data/raw/exports}\n")
    dvc("commit", "--force", "inputs.dvc")
    shutil.rmtree("data/raw/exports")
    dvc("checkout", "inputs.dvc")  # as in a clone, where DVC notes that it made these files
    commit_all()
    if is_list_gone:  # as after pulling a colleague's upgrade
        Path("inputs.dvc").unlink()
    assert main(["sync"]) == 0
    commit_all()
    assert "inputs.dvc" not in call("git", "ls-files")
    dvc("checkout", "--force", "--allow-missing")
    exports()
    call("git", "checkout", "--quiet", "HEAD~1")
    dvc("checkout", "--force", "--allow-missing")
    assert sorted(file.name for file in Path("data/raw/exports").iterdir()) == [
        "new.csv",
        "old.csv",
    ]


def test_dvc_repro_keeps_an_edited_result_and_says_where(tmp_path, monkeypatch):
    make_study(tmp_path / "study", TOWN, with_dvc=True)
    monkeypatch.chdir(tmp_path / "study")
    dvc("repro", "behaviour")
    written = Paths.fleet.read_bytes()
    Paths.fleet.write_bytes(edited := written + b"E9,engine,1\r\n")
    assert "unsaved" in dvc("checkout", "--allow-missing", check=False)
    log = dvc("repro", "behaviour")
    ((kept, content),) = contents(Paths.edited).items()
    assert (content, Paths.fleet.read_bytes()) == (edited, written)
    assert kept.as_posix() in log

    # What DVC itself put there is no edit, even where firesite has no note of it.
    shutil.rmtree(Paths.written)
    dvc("repro", "--force", "--single-item", "behaviour")
    assert len(contents(Paths.edited)) == 1


def test_each_edit_and_each_added_file_is_kept_once(town):
    for text in (b"first draft", b"second draft"):
        Paths.report_document.write_bytes(text)
        run_stages(first="report")
    (Paths.figures / "mine.png").write_bytes(b"my own picture")
    (Paths.figures / "Thumbs.db").write_bytes(b"litter")
    run_stages(first="report")
    run_stages(first="report")
    assert list(contents(Paths.edited).values()) == [
        b"first draft",
        b"second draft",
        b"my own picture",
    ]


def hold_open(monkeypatch, held):
    """Refuse, as Windows does, to rename, replace or delete a file or any folder above it."""

    def guarded(action):
        def act(*paths, **options):
            if any(held.resolve().is_relative_to(Path(path).resolve()) for path in paths):
                raise PermissionError(13, "The file is being used by another process")
            return action(*paths, **options)

        return act

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize(
    ("stage", "held"),
    [
        ("report", Paths.report_workbook),
        ("today", Paths.today / "standards.csv"),
        ("today", Paths.report_document),  # a later stage's
    ],
)
def test_an_open_result_stops_the_run_before_anything_changes(
    town, monkeypatch, capsys, stage, held
):
    change_params({"study": {"name": "Renamed"}})
    before = contents(Paths.processed)
    monkeypatch.setattr(DvcRun, "find", lambda: DvcRun(1, "run", ["dvc", "repro"]))
    hold_open(monkeypatch, held)
    assert main(["stage", stage]) == 2
    assert f"{held} cannot be replaced" in capsys.readouterr().err
    assert contents(Paths.processed) == before


def test_a_result_that_is_opened_during_its_stage_undoes_the_stage(town, monkeypatch, capsys):
    from stages import today

    change_params({"standards": [{"within_s": 200}]})
    before, write = contents(Paths.processed), today.write_workbook

    def open_and_write(*arguments):
        assert contents(Paths.processed) != before
        hold_open(monkeypatch, Paths.workbook)
        write(*arguments)

    monkeypatch.setattr(today, "write_workbook", open_and_write)
    assert main(["stage", "today"]) == 2
    assert f"{Paths.workbook} cannot be replaced" in capsys.readouterr().err
    assert contents(Paths.processed) == before


def test_a_folder_with_an_open_file_is_not_half_replaced(tmp_path, monkeypatch):
    (folder := tmp_path / "results").mkdir()
    for name in "abc":
        (folder / name).write_text(name)
    before = contents(folder)
    hold_open(monkeypatch, folder / "b")
    with pytest.raises(InputError, match="b cannot be replaced"), atomic(folder) as draft:
        draft.mkdir()
    assert contents(folder) == before


def test_a_full_disk_leaves_the_old_geopackage_and_says_so(town):
    layers = {name: read_layer(Paths.network, name) for name in ("edges", "nodes")}
    whole, limits = Paths.network.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        for share in (0.001, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99):
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(whole)), limits[1]))
            with pytest.raises(
                InputError, match=r"network\.gpkg could not be written.*disk is full"
            ):
                write_geopackage(layers, Paths.network)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert Paths.network.read_bytes() == whole


def test_a_script_with_no_main_guard_runs_once_where_workers_are_spawned(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from pipeline import parallel\n"
        "parallel._can_fork, parallel._worker_count = lambda: False, lambda jobs: 2\n"
        "print(list(parallel.parallel_map(abs, [-1, -2, 3], seconds=60)))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (json.loads(done.stdout), done.stderr) == ([1, 2, 3], "")
