"""Write a scenario and its figures as a folder of files, and read such a folder back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.files import read_spreadsheet, write_spreadsheet, write_text
from pipeline.parallel import parallel_map
from pipeline.replay.coverage import Coverage
from pipeline.replay.fleet_file import fleet_table
from pipeline.scenarios.evaluation import (
    Evaluator,
    ScenarioResult,
    applied_of,
    saved_scenario_of,
    stations_of,
    summary_of,
)
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.scenarios.summary import ScenarioSummary

SCENARIO_FILE, SUMMARY_FILE, DISTRICTS_FILE = "scenario.yaml", "summary.json", "districts.csv"
_STATIONS_FILE = "stations.csv"
_TEXT_COLUMNS = ["district", "standard", "column", "group", "name", "place", "within", "of"]
_FURTHER_TABLES = ("standards", "people", "groups", "risks", "road_distances")
_SECONDS_A_SCENARIO = 0.4


@dataclass(frozen=True)
class StoredResult:
    """A scenario's figures, as a stage writes them.

    Attributes:
        scenario: The scenario.
        summary: Its overall figures.
        districts: Its `by_district`.
        stations: Its stations as `stations_of` gives them, with longitude and latitude.
        tables: Those of `by_standard`, `people`, `by_group`, `risks` and `road_distances` that the
            study has the inputs for, by the stem of their file names.
    """

    scenario: Scenario
    summary: ScenarioSummary
    districts: pd.DataFrame
    stations: pd.DataFrame
    tables: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, result: ScenarioResult) -> "StoredResult":
        """Take them from a result."""
        brief = cls.brief(result)
        standards = result.by_standard if brief.summary.standard.is_own else pd.DataFrame()
        further = (standards, result.people, result.by_group, result.risks, result.road_distances)
        tables = {name: t for name, t in zip(_FURTHER_TABLES, further, strict=True) if len(t)}
        return replace(brief, tables=tables)

    @classmethod
    def brief(cls, result: ScenarioResult) -> "StoredResult":
        """Take all but the further tables, which are slow to work out."""
        layer = stations_of(result)
        wgs84 = layer.geometry.to_crs(4326)
        stations = pd.DataFrame(layer.drop(columns="geometry"))
        stations = stations.assign(longitude=wgs84.x.round(7), latitude=wgs84.y.round(7))
        return cls(saved_scenario_of(result), summary_of(result), result.by_district, stations, {})

    @classmethod
    def read(cls, folder: Path) -> "StoredResult":
        """Read them from a folder that `write` filled."""
        files = [folder / f"{name}.csv" for name in _FURTHER_TABLES]
        return cls(
            Scenario.read(folder / SCENARIO_FILE),
            ScenarioSummary.read(folder / SUMMARY_FILE),
            read_spreadsheet(folder / DISTRICTS_FILE, _TEXT_COLUMNS),
            read_spreadsheet(folder / _STATIONS_FILE, _TEXT_COLUMNS),
            {file.stem: read_spreadsheet(file, _TEXT_COLUMNS) for file in files if file.exists()},
        )

    def write(self, folder: Path, final_folder: Path) -> None:
        """Write them into a draft folder. The scenario's road files count from its final name."""
        text = scenario_text(self.scenario, final_folder, self.summary.changes)
        write_text(text, folder / SCENARIO_FILE)
        self.summary.write(folder / SUMMARY_FILE)
        for name, table in self.tables.items():
            write_spreadsheet(table.round(6), folder / f"{name}.csv")
        write_spreadsheet(self.districts.round(6), folder / DISTRICTS_FILE)
        write_spreadsheet(self.stations, folder / _STATIONS_FILE)


def folder_names(
    files: Sequence[Path], parent: Path | None = None, inputs: Sequence[Path] = ()
) -> list[str]:
    """Return a different folder name for each file's result, from the file's own name.

    Args:
        files: The files that are evaluated.
        parent: Where the folders will be. No name is of a folder there that holds one of the
            files, since writing the result would replace it.
        inputs: Further files that must not be replaced.
    """
    names: list[str] = []
    holding = [file.resolve() for file in (*files, *inputs)]

    def is_free(name: str) -> bool:
        folder = (parent / name).resolve() if parent else None
        holds_input = folder and any(file.is_relative_to(folder) for file in holding)
        return name.casefold() not in map(str.casefold, names) and not holds_input

    for file in files:
        stem = file.resolve().parent.name if file.name == SCENARIO_FILE else file.stem
        # A name of dots alone would be another folder, and one with a suffix might be a table's.
        stem = stem.strip(". ").replace(".csv", "_csv") or "scenario"
        names.append(next(filter(is_free, chain([stem], (f"{stem}_{n}" for n in count(2))))))
    return names


def write_result(result: ScenarioResult, folder: Path, final_folder: Path) -> StoredResult:
    """Write the scenario, its stations and fleet, and all its figures, and return those.

    Args:
        result: The scenario's result.
        folder: The draft folder to write to.
        final_folder: The name that it will take, from which the scenario's road files count.
    """
    stored, deployment = StoredResult.of(result), applied_of(result).deployment
    stored.write(folder, final_folder)
    write_spreadsheet(result.by_hour.round(6), folder / "hours.csv")
    named = deployment.stations.assign(name=deployment.stations["station"])
    write_spreadsheet(fleet_table(deployment.fleet, named), folder / "fleet.csv")
    return stored


def replay_and_write(
    evaluator: Evaluator,
    scenarios: Sequence[Scenario],
    write: Callable[[int, ScenarioResult], StoredResult],
) -> list[StoredResult]:
    """Replay some scenarios on all cores, and return what `write` stores of each.

    Args:
        evaluator: Replays them.
        scenarios: The scenarios. All are applied first, so that a mistake in any is reported early.
        write: Writes a result, given its position among the scenarios.
    """
    applied = list(map(evaluator.apply, scenarios))

    def replay(number: int) -> StoredResult:
        return write(number, evaluator.evaluate(applied[number]))

    first, others = replay(0), range(1, len(applied))  # the others then share today's replay
    seconds = 0 if evaluator.department.settings.scheduler else _SECONDS_A_SCENARIO * len(others)
    return [first, *parallel_map(replay, others, seconds)]


def result_layers(
    result: ScenarioResult, coverage: Coverage, areas: gpd.GeoSeries
) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers of recommended.gpkg.

    Args:
        result: The scenario's result.
        coverage: The study's people, risks and roads.
        areas: The outline of each district, indexed by its name.
    """
    deployment, today = applied_of(result).deployment, coverage.department.today
    sides = {"today": today if len(today.stations) else None, "after": deployment}
    covered = {
        f"{name}_{side}": layer
        for side in sides
        for name, layer in coverage.layers(sides[side]).items()
    }
    risks = result.risks.astype(
        dict.fromkeys(["within_s", "today_s", "after_s"], float) | {"name": str}
    )
    risks["status"] = pd.Series(np.where(risks["met_after"], "within", "beyond"), dtype=str)
    vacated = today.stations.drop(index=deployment.stations.index, errors="ignore")
    has_moved = vacated.index.isin(deployment.stations["today_site_id"])
    districts = result.by_district[result.by_district["district"].isin(areas.index)]
    return covered | {
        "risks": gpd.GeoDataFrame(risks, geometry=coverage.risks.geometry),
        "districts": gpd.GeoDataFrame(
            districts, geometry=areas[districts["district"]].to_numpy(), crs=areas.crs
        ),
        "stations": stations_of(result),
        "closed": vacated.assign(change=np.where(has_moved, "move", "close")),
    }
