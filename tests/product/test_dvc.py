"""One real `dvc repro` on a small town, and what each kind of change reruns."""

import json

from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.dvc_runs import commit_all, dvc, ran
from tests.studies import TOWN, change_params, make_study

AFTER_SOLVE = {"solve", "evaluate", "advice", "report"}


def test_dvc_as_its_users_expect(finished_town, tmp_path, monkeypatch):
    folder = tmp_path / "my town é"
    make_study(folder, TOWN, with_dvc=True)
    monkeypatch.chdir(folder)
    assert ran("repro", "demand") == {"acquire", "ingest", "network", "grid", "demand"}
    log = dvc("repro", FIRESITE_VERBOSE="0")
    assert log.count("Running stage") == 9
    assert log.index("Advice: ") < log.index("This city is simulated") < log.index("Open data/")
    assert ran("repro") == set()
    assert json.loads(dvc("status", "--json")) == {}
    assert len(Paths.workflow.read_text(encoding="utf-8").splitlines()) <= 260
    for output in set((finished_town / "data").rglob("*.*")) - {finished_town / Paths.digests}:
        assert output.read_bytes() == output.relative_to(finished_town).read_bytes(), output
    assert "within_standard" in dvc("metrics", "show")
    dvc("plots", "show")
    assert "Share of held-out" in (folder / "dvc_plots/index.html").read_text(encoding="utf-8")

    commit_all()
    assert ran("exp", "run", "-S", "model.count=2") == AFTER_SOLVE
    assert "plan.mean_min" in dvc("metrics", "diff")
    assert sum(not s["existing"] for s in json.loads(Paths.plan.read_text())["stations"]) == 2

    change_params({"demand": {"bandwidth_m": 1234}})
    assert ran("repro") == {"demand", *AFTER_SOLVE}

    # A scenario reruns nothing else.
    (Paths.scenarios / "quick.yaml").write_text("changes: [{turnout: {by_s: -15}}]")
    assert ran("repro") == {"report"}
    assert "Turnout is 15 seconds quicker" in Paths.report.read_text(encoding="utf-8")

    # A file that is newly named in params.yaml is followed from then on.
    (depots := folder / "data/raw/depots.csv").write_text("name,lon,lat\nDepot,-33.01,35.01\n")
    change_params({"inputs": {"sites": {"path": "data/raw/depots.csv"}}})
    assert main(["stage", "acquire"]) == 0
    assert ran("repro", "ingest") == {"find_inputs", "ingest"}
    depots.write_text("name,lon,lat\nDepot,-33.02,35.01\n")
    assert ran("repro", "ingest") == {"ingest"}
