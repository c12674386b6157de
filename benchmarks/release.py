"""This checkout against release 0.1.0, taken from git, in one run on the same inputs."""

import compileall
import io
import os
import subprocess
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio
from ruamel.yaml import YAML

from benchmarks.instances import SHARED
from benchmarks.measure import DVC, FIRESITE, measured, print_table
from benchmarks.studies import EXAMPLES, FIRES_ALONE, new_study, run_stage, tenfold_params

RELEASE = "e7e7692"
ROOT = Path(__file__).parents[1]
Environment = dict[str, str]


def _sides(folder: Path) -> tuple[Environment, Environment]:
    """The environments in which `python -m stages` is the release, and this checkout."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "pipeline", "stages"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    sides = []
    for root in (folder / "release", ROOT):
        sides.append(side := os.environ | {"PYTHONPATH": str(root)})
        for package in ("pipeline", "stages"):
            compileall.compile_dir(root / package, quiet=1)
        measured([FIRESITE[0], "-m", "pipeline.model.warm_up"], folder, env=side)
    return sides[0], sides[1]


def _row(title: str, old_s: float, new_s: float, target: float) -> list[object]:
    ratio = new_s / old_s
    met = "yes" if ratio <= target else "NO"
    return [title, f"{old_s:.0f}", f"{new_s:.0f}", f"{ratio:.2f}", f"{target:.2f}", met]


def _print(rows: Iterator[list[object]]) -> None:
    print_table("Task | 0.1.0, s | Now, s | Ratio | Target | Met", rows)


def _simulated(params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Params for the same simulated city on each side: the release's has fires alone."""
    simulate = params.get("acquire", {}).get("simulate", {}) | FIRES_ALONE["acquire"]["simulate"]
    return params, params | {"acquire": {"simulate": simulate}}


def release_plan(folder: Path) -> None:
    """From raw files to the plan: `dvc repro solve` in a new study."""

    def rows() -> Iterator[list[object]]:
        sides = _sides(folder)
        for city in ("demo", "pittsburgh") if SHARED.is_dir() else ("demo",):
            both = _simulated({}) if city == "demo" else (EXAMPLES / f"{city}.yaml",) * 2
            old, new = (
                measured(
                    [*DVC, "repro", "solve"],
                    new_study(folder, f"{city}{n}", params, side),
                    env=side,
                )
                for n, (params, side) in enumerate(zip(both, sides, strict=True))
            )
            yield _row(f"`dvc repro solve`, {city}", old.seconds, new.seconds, 0.65)

    _print(rows())


def _time_stage(folder: Path, stage: str, params: dict[str, Any]) -> list[float]:
    """Each side's seconds for a stage, in a study that the same side has run up to there."""
    seconds = []
    for n, (side_params, side) in enumerate(zip(_simulated(params), _sides(folder), strict=True)):
        study = new_study(folder, f"{stage}{n}", side_params, side)
        stages = list(YAML().load(study / "dvc.yaml")["stages"])
        measured([*DVC, "repro", *stages[: stages.index(stage)]], study, side)
        seconds.append(run_stage(study, stage, side).seconds)
    return seconds


def release_travel(folder: Path) -> None:
    """The six travel stages on a simulated city of about 70,000 nodes and 600 sites."""

    def rows() -> Iterator[list[object]]:
        params = {
            "acquire": {"simulate": {"radius_km": 21.4, "stations": 60, "months": 14}},
            "demand": {"cell_size_m": 800},
            "candidates": {"spacing_m": 1170},
            "travel": {"calibration": {"enabled": False}},
        }
        old, new = _time_stage(folder, "travel", params)
        interim = folder / "travel1/data/interim"
        nodes = pyogrio.read_info(interim / "network.gpkg", layer="nodes")["features"]
        size = pd.read_parquet(interim / "travel/weekday_morning.parquet").nunique()
        title = f"travel, {nodes:,} nodes, {size['site_id']} sites, {size['cell_id']:,} cells"
        yield _row(title, old, new, 1 / 3)

    _print(rows())


def release_evaluate(folder: Path) -> None:
    """`evaluate` on a city of the size of the benchmark `tenfold`."""

    def rows() -> Iterator[list[object]]:
        old, new = _time_stage(folder, "evaluate", tenfold_params(10))
        yield _row("evaluate, ten times the size", old, new, 0.25)

    _print(rows())
