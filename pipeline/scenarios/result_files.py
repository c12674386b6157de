"""Write an evaluated scenario as a folder of tables, and as layers for QGIS."""

from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.geopackage import write_geopackage
from pipeline.parallel import parallel_map
from pipeline.replay.coverage import Coverage
from pipeline.replay.fleet_file import fleet_table
from pipeline.scenarios.evaluation import (
    ScenarioResult,
    applied_of,
    as_option,
    replay_of,
    stations_of,
)
from pipeline.scenarios.roads import cell_time_changes
from pipeline.scenarios.summary import (
    SCENARIO_FILE,
    Option,
    Source,
)

_SECONDS_A_SCENARIO = 0.4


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


def write_result(
    result: ScenarioResult, folder: Path, final_folder: Path, source: Source = "user"
) -> Option:
    """Write an option's folder with all its tables, its stations and its fleet, and return it.

    Args:
        result: The scenario's result.
        folder: The draft folder to write to.
        final_folder: The name that it will take, from which the scenario's road files count.
        source: Where the scenario came from.
    """
    option, deployment = as_option(result, source), applied_of(result).deployment
    option.write(folder, final_folder)
    layer = stations_of(result)
    wgs84 = layer.geometry.to_crs(4326)
    stations = pd.DataFrame(layer.drop(columns="geometry"))
    stations = stations.assign(longitude=wgs84.x.round(7), latitude=wgs84.y.round(7))
    write_spreadsheet(stations, folder / "stations.csv")
    write_spreadsheet(result.by_district.round(6), folder / "districts.csv")
    write_spreadsheet(result.by_hour.round(6), folder / "hours.csv")
    named = deployment.stations.assign(name=deployment.stations["station"])
    write_spreadsheet(fleet_table(deployment.fleet, named), folder / "fleet.csv")
    if layers := _road_layers(result):
        write_geopackage(layers, folder / "road_change.gpkg")
    return option


def write_results(
    results: Sequence[ScenarioResult],
    folders: Sequence[Path],
    drafts: Path | None = None,
    source: Source = "user",
) -> list[Option]:
    """Write the folders of the user's own scenarios on all cores, and return them as options.

    Args:
        results: The scenarios' results.
        folders: The folder for each. It also gets replay.parquet, unless there are `drafts`.
        drafts: A draft of the folders' parent to write into, for results that are handed over.
        source: Where the scenarios came from.
    """

    def write(number: int) -> Option:
        result, folder = results[number], folders[number]
        with atomic(drafts / folder.name if drafts else folder) as draft:
            if drafts is None:
                write_table(result.responses, draft / "replay.parquet")
            return write_result(result, draft, folder, source)

    first, others = write(0), range(1, len(results))  # the others then share today's figures
    is_on_a_cluster = replay_of(results[0]).department.settings.scheduler
    seconds = 0 if is_on_a_cluster else _SECONDS_A_SCENARIO * len(others)
    return [first, *parallel_map(write, others, seconds)]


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


def _road_layers(result: ScenarioResult) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers of road_change.gpkg. There are none if the roads stay as they are."""
    applied, replay = applied_of(result), replay_of(result)
    if applied.changed_roads is None:
        return {}
    cells = cell_time_changes(replay.department.router, applied.deployment, replay.log.calls)
    return {"cells": cells, "roads": applied.changed_roads}
