"""A study folder: its params, and where each stage keeps its files."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError
from pipeline.study_folder.params import ACQUIRED, Params, load_params

_INTERIM, _PROCESSED = Path("data/interim"), Path("data/processed")


class Paths:
    """Relative to the study folder, which is the working directory of every stage."""

    params = Path("params.yaml")
    workflow = Path("dvc.yaml")
    acquired = Path(ACQUIRED)
    own_files = Path("inputs.dvc")
    experiment_copies = Path(".dvc/tmp/exps")
    travel_store = Path("data/store/travel.sqlite")
    travel_store_copy = _INTERIM / "travel_store.sqlite"
    code_pins = _INTERIM / "code"
    study = _INTERIM / "study.gpkg"
    study_summary = _INTERIM / "study.json"
    calls = _INTERIM / "calls.parquet"
    units_sent = _INTERIM / "units_sent.parquet"
    network = _INTERIM / "network.gpkg"
    network_summary = _INTERIM / "network.json"
    grid = _INTERIM / "grid.gpkg"
    demand = _INTERIM / "demand.gpkg"
    demand_raster = _INTERIM / "demand.tif"
    demand_monthly = _INTERIM / "demand_monthly.parquet"
    demand_summary = _INTERIM / "demand.json"
    candidates = _INTERIM / "candidates.gpkg"
    driving = _INTERIM / "driving.json"
    calibration = _INTERIM / "calibration.json"
    travel = _INTERIM / "travel"
    travel_stats = _INTERIM / "travel_stats.parquet"
    travel_periods = _INTERIM / "travel_periods.parquet"
    travel_summary = _INTERIM / "travel.json"
    behaviour = _INTERIM / "behaviour.json"
    processed = _PROCESSED
    plan = _PROCESSED / "plan.json"
    assignment = _PROCESSED / "assignment.csv"
    plan_layers = _PROCESSED / "plan.gpkg"
    fleet = _PROCESSED / "fleet.csv"
    forecast = _PROCESSED / "forecast"
    forecast_summary = forecast / "summary.json"
    forecast_cells = forecast / "cells.parquet"
    today = _PROCESSED / "today"
    today_summary = today / "summary.json"
    workbook = _PROCESSED / "today.xlsx"
    replay = _PROCESSED / "replay"
    replay_metrics = replay / "summary.json"
    metrics = _PROCESSED / "metrics.json"
    choices = _PROCESSED / "choices"
    choices_summary = choices / "summary.json"
    outlook = choices / "outlook.json"
    chance_curve = choices / "chance.json"
    staffing = _PROCESSED / "staffing"
    staffing_summary = staffing / "summary.json"
    evaluation = _PROCESSED / "evaluation"
    report = _PROCESSED / "report.html"
    figures = _PROCESSED / "figures"
    station_table = _PROCESSED / "stations.csv"
    experiments = _PROCESSED / "experiments"
    experiment_runs = Path("data/store/experiments")

    @classmethod
    def period(cls, name: str) -> Path:
        """One period's travel times."""
        return cls.travel / f"{name}.parquet"


@dataclass(frozen=True)
class StudyFolder:
    """The study in the working directory."""

    params: Params
    paths = Paths

    @classmethod
    def here(cls) -> "StudyFolder":
        """Read and check its params.yaml."""
        if not Paths.params.is_file():
            raise InputError(
                "This folder has no params.yaml. Change to a study folder, or make one with "
                "`firesite init DIR`."
            )
        return cls(load_params(Paths.params))


def require(*paths: Path) -> None:
    """Raise InputError if an earlier stage has not written one of these."""
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]} is not there yet. Run `dvc repro` first.")


def home_folder() -> Path:
    """The study itself, also from the temporary copy in which `dvc exp run` may run a stage."""
    here = Path.cwd()
    homes = (
        place for place in here.parents if here.is_relative_to(place / Paths.experiment_copies)
    )
    return next(homes, here)
