"""What each stage reads and writes."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.errors import InputError
from pipeline.scenarios.scenario import Scenario, road_files, scenario_files
from pipeline.study_folder.first_params import from_study
from pipeline.study_folder.folder import Paths
from pipeline.study_folder.params import Params

# Some formats are several files, of which params.yaml names only the main one.
_SIDE_FILES = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".tab": (".dat", ".map", ".id")}
_DRIVING_KEYS = ["travel.startup_min", "travel.access_speed_kmh", "travel.calibration.enabled"]
_PROVIDER_KEYS = ["provider", "cutoff_min", "columns", "base_url", "edition", "nearest_sites"]
_TRAVEL_STATS_KEYS = ["periods", "missing", "cutoff_min", "calibration.scatter"]


@dataclass(frozen=True)
class Stage:
    """Text may hold DVC's `${...}`; in a `foreach` stage, `${key}` is the period's name."""

    params: list[str] | None
    reads: list[Path] = field(default_factory=list)
    optional_reads: list[Path] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    writes: list[Path] = field(default_factory=list)
    persists: Path | None = None
    metrics: Path | None = None
    foreach: str | dict[str, str | None] | None = None


def with_side_files(path: str, folder: Path) -> list[str]:
    """A path from the study `folder`, and the files beside it that belong to it."""
    parts = (Path(path).with_suffix(suffix) for suffix in _SIDE_FILES.get(Path(path).suffix, ()))
    return [path, *(part.as_posix() for part in parts if (folder / part).exists())]


def _input_files(params: Params, folder: Path, keys: list[str]) -> list[str]:
    files = []
    for key, source in params.sources():
        if key in keys:
            path, *side_files = with_side_files(source.path, folder)
            # DVC can follow a key by itself only if every study has it.
            files += [
                f"${{inputs.{key}.path}}" if key in ("incidents", "roads") else path,
                *side_files,
            ]
    return list(dict.fromkeys(files))


def _road_files(folder: Path) -> list[str]:
    """Return the road files that the study's scenarios read from outside their own folder."""
    files: list[Path] = []
    for path in scenario_files(folder / Paths.scenarios):
        with suppress(InputError):  # the stage itself says what is wrong with a scenario
            files += filter(Path.exists, road_files(Scenario.read(path), folder))
    names = (from_study(file, folder) for file in files)
    outside = (name for name in names if not Path(name).is_relative_to(Paths.scenarios))
    return list(dict.fromkeys(part for name in outside for part in with_side_files(name, folder)))


def stage_table(params: Params, folder: Path) -> dict[str, Stage]:
    """The stages of the study in `folder`, in the order in which they run."""
    paths, travel = Paths, params.travel
    matrices = {name: period.path for name, period in travel.periods.items()}
    from_tables = travel.provider == "table"
    # With a boundary, ingest has no need of the roads to know where the city is.
    not_ingested = ["fleet", "roads"] if params.inputs.boundary else ["fleet"]
    ingested = [key for key, _ in params.sources() if key not in not_ingested]
    routing_files = [
        paths.study,
        paths.calls,
        paths.units_sent,
        paths.network,
        paths.grid,
        paths.candidates,
        paths.driving,
    ]
    routing_files += [paths.travel_periods]
    routing_keys = ["travel.provider", "travel.periods"]
    model_files = [paths.candidates, paths.demand, paths.demand_monthly]
    model_files += [paths.travel_stats, paths.travel_periods, paths.travel_summary]
    evaluation_files = [
        paths.study,
        paths.study_summary,
        paths.network,
        paths.grid,
        paths.driving,
        paths.calibration,
    ]
    evaluation_files += [*model_files, paths.plan, paths.assignment]
    service_files = [paths.calls, paths.units_sent, paths.demand_summary]
    for_service = not params.model.objective_spec.is_cost
    growth = _input_files(params, folder, ["growth"])
    forecast_files = [paths.forecast] if params.looks_ahead else []
    stages = {
        "acquire": Stage(["acquire"], persists=paths.acquired),
        "ingest": Stage(
            [
                *(f"study.{key}" for key, _ in params.study if key != "name"),
                "inputs",
                "demand.max_units",
                *(["demand.cell_size_m"] if growth else []),
            ],
            inputs=_input_files(params, folder, ingested),
            writes=[paths.study, paths.study_summary, paths.calls, paths.units_sent],
        ),
        "network": Stage(
            ["inputs" if growth else "inputs.roads", "network"],
            reads=[paths.study],
            inputs=_input_files(params, folder, ["roads", "growth"]),
            writes=[paths.network, paths.network_summary],
        ),
        "grid": Stage(
            ["demand.cell_size_m", "network.max_snap_m"],
            reads=[paths.study, paths.network],
            writes=[paths.grid],
        ),
        "demand": Stage(
            ["demand.cell_size_m", "demand.bandwidth_m", "demand.kernel"],
            reads=[paths.study, paths.study_summary, paths.network, paths.grid],
            writes=[paths.demand, paths.demand_raster, paths.demand_monthly, paths.demand_summary],
        ),
        "candidates": Stage(
            ["candidates", "network.max_snap_m"],
            reads=[paths.study, paths.network],
            writes=[paths.candidates],
        ),
        "calibrate": Stage(
            ["travel.periods", *_DRIVING_KEYS, "network.max_snap_m"],
            reads=[paths.study, paths.study_summary, paths.calls, paths.units_sent, paths.network],
            writes=[paths.driving, paths.calibration],
        ),
        "travel": Stage(
            [
                "travel.periods.${key}",
                *(f"travel.{key}" for key in _PROVIDER_KEYS),
                "network.max_snap_m",
                "study.timezone",
            ],
            reads=[paths.network, paths.grid, paths.candidates, paths.driving],
            inputs=["${item}"] if from_tables else [],  # the period's matrix
            writes=[paths.period("${key}")],
            foreach=matrices if from_tables else "${travel.periods}",
        ),
        "travel_stats": Stage(
            [f"travel.{key}" for key in _TRAVEL_STATS_KEYS],
            reads=[paths.travel, paths.calibration],
            writes=[paths.travel_stats, paths.travel_periods, paths.travel_summary],
            persists=paths.travel_store_copy,
        ),
        "behaviour": Stage(
            ["inputs", "replay.seed", "replay.other_calls", "replay.assumed", *routing_keys],
            reads=routing_files,
            inputs=_input_files(params, folder, ["fleet"]),
            writes=[paths.behaviour, paths.fleet],
        ),
        "today": Stage(
            ["study.name", "replay", "model.response_standard_min", *routing_keys],
            reads=[*routing_files, paths.study_summary, paths.behaviour],
            writes=[paths.today, paths.workbook],
        ),
        "forecast": Stage(
            ["inputs", "model.phases", "model.until", "demand.kernel"],
            reads=[paths.study_summary, paths.calls, paths.demand, paths.demand_summary],
            inputs=growth,
            writes=[paths.forecast],
        ),
        "solve": Stage(
            ["model", "solver", *(["replay", *routing_keys] if for_service else [])],
            reads=[
                paths.study_summary,
                *model_files,
                *([*service_files, paths.driving] if for_service else []),
            ],
            optional_reads=[paths.behaviour, *forecast_files] if for_service else forecast_files,
            writes=[paths.plan, paths.assignment, paths.plan_layers],
        ),
        "replay": Stage(
            ["replay", "model.response_standard_min", *routing_keys],
            reads=[
                *routing_files,
                paths.study_summary,
                paths.behaviour,
                paths.plan,
                paths.assignment,
            ],
            writes=[paths.replay],
        ),
        "evaluate": Stage(
            ["model", "solver", *routing_keys, "network.max_snap_m"],
            reads=evaluation_files,
            optional_reads=[*service_files, paths.behaviour, paths.replay],
            writes=[paths.evaluation],
            metrics=paths.metrics,
        ),
        "choices": Stage(
            [
                "model",
                "solver",
                "replay",
                "choices",
                *routing_keys,
                *(["report"] if forecast_files else []),
            ],
            reads=[*evaluation_files, *service_files, paths.behaviour, paths.replay],
            optional_reads=forecast_files,
            writes=[paths.choices, paths.recommended],
        ),
        "staffing": Stage(
            ["model", "replay", "staffing", *routing_keys],
            reads=[
                *routing_files,
                paths.study_summary,
                paths.behaviour,
                paths.plan,
                paths.assignment,
            ],
            optional_reads=[paths.choices, paths.recommended],
            writes=[paths.staffing],
        ),
        "scenarios": Stage(
            ["replay", "model.response_standard_min", "network", *routing_keys],
            reads=[*routing_files, paths.study_summary, paths.behaviour],
            inputs=[paths.scenarios.as_posix(), *_road_files(folder)],
            writes=[paths.scenario_results],
        ),
        # The report states every assumption, so it depends on the whole of params.yaml, and
        # catches a stray key that no earlier stage did.
        "report": Stage(
            None,
            reads=[
                *evaluation_files,
                paths.network_summary,
                paths.demand_summary,
                paths.metrics,
                paths.evaluation,
            ],
            optional_reads=[
                paths.today,
                paths.workbook,
                paths.replay,
                paths.choices,
                paths.recommended,
                paths.staffing,
                paths.scenario_results,
                *forecast_files,
            ],
            writes=[paths.report, paths.figures, paths.station_table],
        ),
    }
    if not params.looks_ahead:
        del stages["forecast"]
    return stages
