"""What each stage reads and writes."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.errors import InputError
from pipeline.scenarios.scenario import Scenario, road_files, scenario_files
from pipeline.study_folder.first_params import from_study
from pipeline.study_folder.folder import Paths
from pipeline.study_folder.params import Params

# A format that is several files is read through the first.
_SIDE_FILES = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".tab": (".dat", ".map", ".id")}
_DRIVING = ["travel.startup_min", "travel.access_speed_kmh", "travel.calibration.enabled"]
_PROVIDER = ["provider", "cutoff_min", "columns", "base_url", "edition", "nearest_sites"]
_SUMMARY = ["periods", "missing", "cutoff_min", "calibration.scatter"]


@dataclass(frozen=True)
class Stage:
    """Text may hold DVC's `${...}`; in a `foreach` stage, `${key}` is the period's name."""

    params: list[str] | None  # None for the whole of params.yaml
    reads: list[Path] = field(default_factory=list)  # what earlier stages wrote
    may_read: list[Path] = field(default_factory=list)  # the same, if the stage can do without
    inputs: list[str] = field(default_factory=list)  # files that params.yaml names
    writes: list[Path] = field(default_factory=list)
    keeps: Path | None = None  # an output that DVC must not delete before the stage runs
    metrics: Path | None = None
    foreach: str | dict[str, str | None] | None = None


def with_side_files(path: str, folder: Path) -> list[str]:
    """A path from the study `folder`, and the files beside it that belong to it."""
    parts = (Path(path).with_suffix(suffix) for suffix in _SIDE_FILES.get(Path(path).suffix, ()))
    return [path, *(part.as_posix() for part in parts if (folder / part).exists())]


def _inputs(params: Params, folder: Path, keys: list[str]) -> list[str]:
    files = []
    for key, source in params.sources():
        if key in keys:
            path, *others = with_side_files(source.path, folder)
            # DVC can follow a key by itself only if every study has it.
            files += [f"${{inputs.{key}.path}}" if key in ("incidents", "roads") else path, *others]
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
    p, travel = Paths, params.travel
    matrices = {name: period.path for name, period in travel.periods.items()}
    from_tables = travel.provider == "table"
    # With a boundary, ingest has no need of the roads to know where the city is.
    unread = ["fleet", "roads"] if params.inputs.boundary else ["fleet"]
    ingested = [key for key, _ in params.sources() if key not in unread]
    routed = [p.study, p.calls, p.units_sent, p.network, p.grid, p.candidates, p.driving]
    routed += [p.travel_periods]
    routing = ["travel.provider", "travel.periods"]
    modelled = [p.candidates, p.demand, p.demand_monthly]
    modelled += [p.travel_stats, p.travel_periods, p.travel_summary]
    judged = [p.study, p.study_summary, p.network, p.grid, p.driving, p.calibration]
    judged += [*modelled, p.plan, p.assignment]
    asked = [p.calls, p.units_sent, p.demand_summary]
    for_service = not params.model.objective_spec.is_cost
    growth = _inputs(params, folder, ["growth"])
    ahead = [p.forecast] * params.looks_ahead
    stages = {
        "acquire": Stage(["acquire"], keeps=p.acquired),
        "ingest": Stage(
            [
                *(f"study.{key}" for key, _ in params.study if key != "name"),
                "inputs",
                "demand.max_units",
                *["demand.cell_size_m"] * bool(growth),
            ],
            inputs=_inputs(params, folder, ingested),
            writes=[p.study, p.study_summary, p.calls, p.units_sent],
        ),
        "network": Stage(
            ["inputs" if growth else "inputs.roads", "network"],
            reads=[p.study],
            inputs=_inputs(params, folder, ["roads", "growth"]),
            writes=[p.network, p.network_summary],
        ),
        "grid": Stage(
            ["demand.cell_size_m", "network.max_snap_m"],
            reads=[p.study, p.network],
            writes=[p.grid],
        ),
        "demand": Stage(
            ["demand.cell_size_m", "demand.bandwidth_m", "demand.kernel"],
            reads=[p.study, p.study_summary, p.network, p.grid],
            writes=[p.demand, p.demand_raster, p.demand_monthly, p.demand_summary],
        ),
        "candidates": Stage(
            ["candidates", "network.max_snap_m"],
            reads=[p.study, p.network],
            writes=[p.candidates],
        ),
        "calibrate": Stage(
            ["travel.periods", *_DRIVING, "network.max_snap_m"],
            reads=[p.study, p.study_summary, p.calls, p.units_sent, p.network],
            writes=[p.driving, p.calibration],
        ),
        "travel": Stage(
            [
                "travel.periods.${key}",
                *(f"travel.{key}" for key in _PROVIDER),
                "network.max_snap_m",
                "study.timezone",
            ],
            reads=[p.network, p.grid, p.candidates, p.driving],
            inputs=["${item}"] if from_tables else [],  # the period's matrix
            writes=[p.period("${key}")],
            foreach=matrices if from_tables else "${travel.periods}",
        ),
        "travel_stats": Stage(
            [f"travel.{key}" for key in _SUMMARY],
            reads=[p.travel, p.calibration],
            writes=[p.travel_stats, p.travel_periods, p.travel_summary],
            keeps=p.travel_store_copy,
        ),
        "behaviour": Stage(
            ["inputs", "replay.seed", "replay.other_calls", "replay.assumed", *routing],
            reads=routed,
            inputs=_inputs(params, folder, ["fleet"]),
            writes=[p.behaviour, p.fleet],
        ),
        "today": Stage(
            ["study.name", "replay", "model.response_standard_min", *routing],
            reads=[*routed, p.study_summary, p.behaviour],
            writes=[p.today, p.workbook],
        ),
        "forecast": Stage(
            ["inputs", "model.phases", "model.until", "demand.kernel"],
            reads=[p.study_summary, p.calls, p.demand, p.demand_summary],
            inputs=growth,
            writes=[p.forecast],
        ),
        "solve": Stage(
            ["model", "solver", *(["replay", *routing] if for_service else [])],
            reads=[p.study_summary, *modelled, *([*asked, p.driving] if for_service else [])],
            may_read=[p.behaviour] * for_service + ahead,
            writes=[p.plan, p.assignment, p.plan_layers],
        ),
        "replay": Stage(
            ["replay", "model.response_standard_min", *routing],
            reads=[*routed, p.study_summary, p.behaviour, p.plan, p.assignment],
            writes=[p.replay],
        ),
        "evaluate": Stage(
            ["model", "solver", *routing, "network.max_snap_m"],
            reads=judged,
            may_read=[*asked, p.behaviour, p.replay],
            writes=[p.evaluation],
            metrics=p.metrics,
        ),
        "choices": Stage(
            ["model", "solver", "replay", "choices", *routing, *["report"] * bool(ahead)],
            reads=[*judged, *asked, p.behaviour, p.replay],
            may_read=ahead,
            writes=[p.choices, p.recommended],
        ),
        "staffing": Stage(
            ["model", "replay", "staffing", *routing],
            reads=[*routed, p.study_summary, p.behaviour, p.plan, p.assignment],
            may_read=[p.choices, p.recommended],
            writes=[p.staffing],
        ),
        "scenarios": Stage(
            ["replay", "model.response_standard_min", "network", *routing],
            reads=[*routed, p.study_summary, p.behaviour],
            inputs=[p.scenarios.as_posix(), *_road_files(folder)],
            writes=[p.scenario_results],
        ),
        # The report states every assumption, so a stray key anywhere is caught here at last.
        "report": Stage(
            None,
            reads=[*judged, p.network_summary, p.demand_summary, p.metrics, p.evaluation],
            may_read=[
                p.today,
                p.workbook,
                p.replay,
                p.choices,
                p.recommended,
                p.staffing,
                p.scenario_results,
                *ahead,
            ],
            writes=[p.report, p.figures, p.station_table],
        ),
    }
    return {name: own for name, own in stages.items() if name != "forecast" or ahead}
