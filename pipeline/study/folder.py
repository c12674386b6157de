"""A study folder: its params, and where each stage keeps its files."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from pipeline.errors import InputError
from pipeline.inputs.settings import Source
from pipeline.study.params import ACQUIRED, Params, load_params

AnySource = TypeVar("AnySource", bound=Source)
_INTERIM, _PROCESSED = Path("data/interim"), Path("data/processed")


class Paths:
    """The paths of a study's files.

    On the class they are relative to the study folder. On an instance they start with its root.
    """

    params = Path("params.yaml")
    workflow = Path("dvc.yaml")
    lock = Path("dvc.lock")
    scenarios = Path("scenarios")
    adopted = scenarios / "adopted"
    site_numbers = Path("site_numbers.json")
    acquired = Path(ACQUIRED)
    raw = Path("data/raw")
    app = Path("data/app")
    edited = Path("data/edited")
    earlier_results = Path("data/earlier_results")
    experiment_copies = Path(".dvc/tmp/exps")
    travel_store = Path("data/store/travel.sqlite")
    digests = Path("data/store/digests.json")
    written = Path("data/store/written")
    inputs_found = _INTERIM / "inputs_found.txt"
    input_copies = _INTERIM / "input_copies"
    record_copies = _INTERIM / "record_copies"
    travel_store_copy = _INTERIM / "travel_store.sqlite"
    made_from = _INTERIM / "made_from"
    study = _INTERIM / "study.gpkg"
    study_summary = _INTERIM / "study.json"
    calls = _INTERIM / "calls.parquet"
    units_sent = _INTERIM / "units_sent.parquet"
    remainder_calls = _INTERIM / "remainder_calls.parquet"
    remainder_units = _INTERIM / "remainder_units.parquet"
    address_matches = _INTERIM / "address_matches.csv"
    address_misses = _INTERIM / "address_misses.csv"
    population = _INTERIM / "population.parquet"
    network = _INTERIM / "network.gpkg"
    network_summary = _INTERIM / "network.json"
    grid = _INTERIM / "grid.gpkg"
    residents = _INTERIM / "residents.parquet"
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
    station_routes = _INTERIM / "station_routes.npz"
    behaviour = _INTERIM / "behaviour.json"
    training_behaviour = _INTERIM / "training_behaviour.json"
    crews = _INTERIM / "crews.csv"
    today_tables = _INTERIM / "today"
    today_summary = today_tables / "summary.json"
    evaluation = _INTERIM / "evaluation"
    processed = _PROCESSED
    plan = _PROCESSED / "plan.json"
    assignment = _PROCESSED / "assignment.csv"
    plan_layers = _PROCESSED / "plan.gpkg"
    fleet = _PROCESSED / "fleet.csv"
    forecast = _PROCESSED / "forecast"
    forecast_summary = forecast / "summary.json"
    forecast_cells = forecast / "cells.parquet"
    today = _PROCESSED / "today"
    workbook = _PROCESSED / "today.xlsx"
    replay = _PROCESSED / "replay"
    metrics = _PROCESSED / "metrics.json"
    advice = _PROCESSED / "advice.json"
    options = _PROCESSED / "options"
    options_table = _PROCESSED / "options.csv"
    frontier = _PROCESSED / "frontier.csv"
    recommended = _PROCESSED / "recommended"
    scenario_results = _PROCESSED / "scenarios"
    evaluated = _PROCESSED / "layouts"
    report = _PROCESSED / "report.html"
    annex = _PROCESSED / "annex.html"
    report_document = _PROCESSED / "report.docx"
    report_workbook = _PROCESSED / "report.xlsx"
    figures = _PROCESSED / "figures"
    experiments = _PROCESSED / "experiments"
    experiment_runs = Path("data/store/experiments")

    def __init__(self, root: Path) -> None:
        """Give the same paths within the study folder `root`."""
        for name, path in vars(Paths).items():
            if isinstance(path, Path):
                setattr(self, name, root / path)

    @classmethod
    def period(cls, name: str) -> Path:
        """Return the file of one period's travel times, relative to the study folder."""
        return cls.travel / f"{name}.parquet"

    @classmethod
    def option(cls, name: str) -> Path:
        """Return the folder of one of the advice's options, relative to the study folder."""
        return cls.recommended if name == cls.recommended.name else cls.options / name

    @classmethod
    def made_from_of(cls, stage: str, period: str | None = None) -> Path:
        """Return the file of what a stage last read and warned of, relative to the study folder."""
        return cls.made_from / (f"{stage}_{period}.json" if period else f"{stage}.json")


@dataclass(frozen=True)
class StudyFolder:
    """A study's folder and its checked params. Opening one reads no other file.

    Attributes:
        root: The folder. A stage runs in it, and gives it as the empty relative path.
        params: The content of its params.yaml.
    """

    root: Path
    params: Params

    @classmethod
    def open(cls, root: Path = Path()) -> Self:
        """Read and check the params.yaml in a folder, which is the working directory by default.

        Raises:
            InputError: There is no such file, or it has a mistake.
        """
        if not (root / Paths.params).is_file():
            where = "This folder" if root == Path() else str(root)
            raise InputError(
                f"{where} has no params.yaml. Choose a study folder, or make one with "
                "`firesite init DIR`."
            )
        return cls(root, load_params(root / Paths.params))

    @cached_property
    def paths(self) -> Paths:
        """The paths of this study's files."""
        return Paths(self.root)

    @property
    def home(self) -> Path:
        """The study's real folder, even when `dvc exp run` runs a stage in a temporary copy."""
        here = self.root.absolute()
        homes = (
            parent
            for parent in here.parents
            if here.is_relative_to(parent / Paths.experiment_copies)
        )
        return next(homes, here)

    @property
    def travel_store(self) -> Path:
        """The store of paid-for travel times, which the temporary copies share."""
        return self.home / Paths.travel_store

    def located(self, source: AnySource) -> AnySource:
        """Return an input's settings with its path joined to the study folder."""
        return source.within(self.root.joinpath)


def require_outputs(*paths: Path) -> None:
    """Raise InputError if any of these files, which earlier stages write, does not exist."""
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]} is not there yet. Run `dvc repro` first.")


def path_from_study(path: Path, folder: Path) -> str:
    """Return a path as a study should record it, with forward slashes.

    Args:
        path: The path, either absolute or relative to the working directory.
        folder: The study folder.

    Returns:
        A path relative to the study if the file is inside or beside it, and so can move with it.
        Otherwise the path is absolute.
    """
    written, study = Path(os.path.abspath(path)), folder.resolve()  # noqa: PTH100 - keeps links
    has_siblings = study.parent != study.parent.parent  # not everything is beside /study
    # A link that the user keeps in the study stays the way to its file.
    for place in (written.parent.resolve() / written.name, written):
        if place.is_relative_to(study.parent if has_siblings else study):
            return Path(os.path.relpath(place, study)).as_posix()
    return written.as_posix()
