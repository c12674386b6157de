import shutil

import pandas as pd
import pytest
from distributed import LocalCluster

from pipeline.study.folder import Paths
from stages.commands.cli import EXPERIMENTS, main


def table(name):
    return pd.read_csv(Paths.experiments / f"{name}.csv")


def test_the_quick_set(town):
    assert main(["experiments", "--quick"]) == 0
    methods = table("methods").query("status == 'optimal'")
    assert set(methods["method"]) == {"heuristic", "ldr", "cutting_plane"}
    assert methods["relative_difference"].abs().max() < 1e-5
    costs = table("costs").query("parameter == 'overtime_cost'")
    assert costs["objective"].is_monotonic_increasing
    assert (
        table("standard")
        .query("parameter == 'response_standard_min'")["objective"]
        .is_monotonic_decreasing
    )
    assert (
        table("neighbors").query("cells == 30")["fast_objective"].round(2).is_monotonic_decreasing
    )
    assert (
        table("relocation")
        .query("question != 'add'")["saving_objective"]
        .round(2)
        .is_monotonic_increasing
    )
    rivals = table("dro_vs_sp")
    assert rivals["gap_wor"].tolist() == pytest.approx(1 - rivals["sp_wor"] / rivals["dro_wor"])
    assert table("site_frequency")["share"].sum() == pytest.approx(4)
    assert {path.stem for path in Paths.experiments.glob("*.png")} == {
        *EXPERIMENTS,
        "site_frequency",
    }
    assert (
        Paths.annex.read_text(encoding="utf-8").count("This is the quick version.</figcaption>")
        == 7
    )


def test_a_sweep_resumes_and_a_cluster_gives_the_same(town, capsys):
    Paths.report.unlink()
    only = ["experiments", "--quick", "--only", "relocation"]
    assert main([*only, "--workers", "1"]) == 0
    local = table("relocation").drop(columns="seconds")
    next(Paths.experiment_runs.rglob("*.json")).unlink()
    assert main(only) == 0
    assert "1 runs to do, 5 already done" in capsys.readouterr().err
    shutil.rmtree(Paths.experiment_runs)
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert main([*only, "--scheduler", cluster.scheduler_address]) == 0
        assert any(event for event in cluster.scheduler.transition_log)
    pd.testing.assert_frame_equal(table("relocation").drop(columns="seconds"), local)
