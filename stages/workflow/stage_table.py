"""List the params and files that each stage reads, and the files that it writes."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.errors import InputError
from pipeline.inputs.file_lists import is_pattern
from pipeline.scenarios.scenario import Scenario, road_files, scenario_files
from pipeline.study.folder import Paths, path_from_study
from pipeline.study.params import Params

# Some formats are several files, of which params.yaml names only the main one.
_SIDE_FILES = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".tab": (".dat", ".map", ".id")}
_DRIVING_KEYS = ["travel.startup_min", "travel.access_speed_kmh", "travel.calibration.enabled"]
_PROVIDER_KEYS = ["provider", "cutoff_min", "columns", "base_url", "edition", "nearest_sites"]
_STANDARD_KEYS = [
    "standards",
    "records.emergency_priorities",
    "records.routine_call_types",
    "coverage",
]
_TRAVEL_STATS_KEYS = ["periods", "missing", "cutoff_min", "calibration.scatter"]


@dataclass(frozen=True)
class Stage:
    """One stage's dependencies and outputs, with paths relative to the study's folder.

    Any text may hold DVC's `${...}`. In a `foreach` stage, `${key}` is the period's name.

    Attributes:
        params: The dotted keys that the stage depends on, or None for the whole of params.yaml.
        reads: The outputs of earlier stages that it needs.
        optional_reads: The outputs of earlier stages that it uses if they exist.
        inputs: Its other dependencies, such as the files that params.yaml names.
        writes: Its outputs.
        persists: An output that DVC must not delete before the stage runs.
        metrics: An output that DVC shows as metrics.
        foreach: The periods for which the stage is repeated, as a `${...}` or as each period's
            matrix file.
        always_runs: Whether it has an input that DVC cannot watch.
    """

    params: list[str] | None
    reads: list[Path] = field(default_factory=list)
    optional_reads: list[Path] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    writes: list[Path] = field(default_factory=list)
    persists: Path | None = None
    metrics: Path | None = None
    foreach: str | dict[str, str | None] | None = None
    always_runs: bool = False

    @property
    def outputs(self) -> list[Path]:
        """All that the stage writes."""
        return [path for path in (*self.writes, self.persists, self.metrics) if path]

    @property
    def results(self) -> list[Path]:
        """The outputs that people open and edit, which are those in data/processed."""
        return [path for path in self.outputs if path.is_relative_to(Paths.processed)]


def with_side_files(path: str, folder: Path) -> list[str]:
    """Return a path and its existing side files, such as a shapefile's .dbf and .prj.

    The paths are relative to the study's `folder`.
    """
    parts = (Path(path).with_suffix(suffix) for suffix in _SIDE_FILES.get(Path(path).suffix, ()))
    return [path, *(part.as_posix() for part in parts if (folder / part).exists())]


def watched_path(path: str, folder: Path) -> str | None:
    """Return the file or folder that DVC must watch for an input's path, which may be a pattern.

    It is None for a pattern whose folder also holds what the stages write.
    """
    if not is_pattern(path, folder):
        return path
    parent = next(p for p in Path(path).parents if not is_pattern(p.as_posix(), folder))
    holds_outputs = (folder / Paths.acquired).resolve().is_relative_to((folder / parent).resolve())
    return None if holds_outputs else parent.as_posix()


def _input_files(params: Params, folder: Path, keys: list[str]) -> list[str]:
    """Return the files and folders that these keys of `inputs` name, with their side files."""
    files = []
    for key, source in params.sources():
        for path in filter(None, (watched_path(path, folder) for path in source.paths)):
            named = with_side_files(path, folder)
            # DVC can follow a key by itself only if every study has it, and it is one plain path.
            if key in ("incidents", "roads") and path == source.path:
                named[0] = f"${{inputs.{key}.path}}"
            files += named * (key in keys)
    return list(dict.fromkeys(files))


def _readable_scenarios(folder: Path) -> list[Scenario]:
    scenarios = []
    for path in scenario_files(folder / Paths.scenarios):
        with suppress(InputError):  # the stage itself says what is wrong with a scenario
            scenarios.append(Scenario.read(path))
    return scenarios


def _road_files(scenarios: list[Scenario], folder: Path) -> list[str]:
    """Return the road files that some scenarios read from outside the folder of scenarios."""
    files = [file for one in scenarios for file in road_files(one, folder) if file.exists()]
    names = (path_from_study(file, folder) for file in files)
    outside = (name for name in names if not Path(name).is_relative_to(Paths.scenarios))
    return list(dict.fromkeys(part for name in outside for part in with_side_files(name, folder)))


def scenario_road_files(params: Params, folder: Path) -> list[str]:
    """Return the road files that the study's scenarios and measures read, outside `scenarios`."""
    measures = [measure.scenario for measure in params.costs.measures]
    return _road_files([*measures, *_readable_scenarios(folder)], folder)


def stage_table(params: Params, folder: Path) -> dict[str, Stage]:
    """Return a study's stages by name, in the order in which they run.

    Args:
        params: The study's params, which decide the input files and whether there is a forecast.
        folder: The study's folder, in which side files and scenarios are looked for.
    """
    travel = params.travel
    matrices = {name: period.path for name, period in travel.periods.items()}
    from_tables = travel.provider == "table"
    ingested = [key for key, _ in params.sources() if key != "fleet"]
    routing_files = [
        Paths.study,
        Paths.calls,
        Paths.units_sent,
        Paths.network,
        Paths.network_summary,
        Paths.grid,
        Paths.candidates,
        Paths.driving,
        Paths.travel_periods,
    ]
    people_files = [Paths.population, Paths.residents] if params.inputs.population else []
    replay_files = [*routing_files, Paths.study_summary, Paths.behaviour, *people_files]
    plan_replay_files = [*replay_files, Paths.plan, Paths.assignment]
    routing_keys = ["travel.provider", "travel.periods"]
    model_files = [Paths.candidates, Paths.demand, Paths.demand_monthly]
    model_files += [Paths.travel_stats, Paths.travel_periods, Paths.travel_summary]
    evaluation_files = [
        Paths.study,
        Paths.study_summary,
        Paths.network,
        Paths.grid,
        Paths.driving,
        Paths.calibration,
        *model_files,
        Paths.plan,
        Paths.assignment,
    ]
    service_files = [Paths.calls, Paths.units_sent, Paths.demand_summary]
    # Under the paper's cost the solver needs no department, unless it must reach some risks.
    for_service = not params.model.objective_spec.is_cost or params.inputs.risks is not None
    standard_keys = ["replay", *_STANDARD_KEYS, *routing_keys]
    replay_keys = [*standard_keys, "model.response_standard_min", "model.target_share"]
    time_limit_files = [
        Paths.demand,
        Paths.demand_monthly,
        Paths.demand_summary,
        Paths.travel_stats,
    ]
    price_keys = [f"costs.{key}" for key, _ in params.costs if key != "budget_a_year"]
    located = params.inputs.risks or params.inputs.zones or params.inputs.population
    place_files = [Paths.study, Paths.network, Paths.network_summary, Paths.grid] if located else []
    growth = _input_files(params, folder, ["growth"])
    forecast_files = [Paths.forecast] if params.looks_ahead else []
    stages = {
        "acquire": Stage(["acquire"], persists=Paths.acquired),
        "ingest": Stage(
            [
                *(f"study.{key}" for key, _ in params.study if key != "name"),
                "inputs",
                "demand.max_units",
                *(["demand.cell_size_m"] if growth else []),
            ],
            inputs=_input_files(params, folder, ingested),
            writes=[
                Paths.study,
                Paths.study_summary,
                Paths.calls,
                Paths.units_sent,
                Paths.remainder_calls,
                Paths.remainder_units,
                Paths.population,
            ],
            always_runs=not all(watched_path(path, folder) for _, path in params.input_paths()),
        ),
        "network": Stage(
            ["inputs" if growth else "inputs.roads", "network"],
            reads=[Paths.study],
            inputs=_input_files(params, folder, ["roads", "growth"]),
            writes=[Paths.network, Paths.network_summary],
        ),
        "grid": Stage(
            ["demand.cell_size_m", "network.max_snap_m"],
            reads=[Paths.study, Paths.network, Paths.network_summary, *people_files[:1]],
            writes=[Paths.grid, Paths.residents],
        ),
        "demand": Stage(
            ["demand.cell_size_m", "demand.bandwidth_m", "demand.kernel", "demand.people_weight"],
            reads=[Paths.study, Paths.study_summary, Paths.network, Paths.grid, *people_files[1:]],
            writes=[Paths.demand, Paths.demand_raster, Paths.demand_monthly, Paths.demand_summary],
        ),
        "candidates": Stage(
            ["candidates", "network.max_snap_m"],
            reads=[Paths.study, Paths.network, Paths.network_summary],
            writes=[Paths.candidates],
        ),
        "calibrate": Stage(
            ["travel.periods", *_DRIVING_KEYS, "network.max_snap_m"],
            reads=[Paths.study, Paths.study_summary, Paths.calls, Paths.units_sent, Paths.network],
            writes=[Paths.driving, Paths.calibration],
        ),
        "travel": Stage(
            [
                "travel.periods.${key}",
                *(f"travel.{key}" for key in _PROVIDER_KEYS),
                "network.max_snap_m",
                "study.timezone",
            ],
            reads=[Paths.network, Paths.grid, Paths.candidates, Paths.driving],
            inputs=["${item}"] if from_tables else [],  # the period's matrix
            writes=[Paths.period("${key}")],
            foreach=matrices if from_tables else "${travel.periods}",
        ),
        "travel_stats": Stage(
            [f"travel.{key}" for key in _TRAVEL_STATS_KEYS],
            reads=[Paths.travel, Paths.calibration],
            writes=[Paths.travel_stats, Paths.travel_periods, Paths.travel_summary],
            persists=Paths.travel_store_copy,
        ),
        "behaviour": Stage(
            ["inputs", "replay.seed", "replay.other_calls", "replay.assumed", *routing_keys],
            reads=routing_files,
            optional_reads=[Paths.remainder_calls, Paths.remainder_units],
            inputs=_input_files(params, folder, ["fleet"]),
            writes=[Paths.behaviour, Paths.station_routes, Paths.fleet, Paths.crews],
        ),
        "today": Stage(
            [
                "study.name",
                "records",
                *(key for key in replay_keys if not key.startswith("records")),
            ],
            reads=replay_files,
            optional_reads=[Paths.remainder_calls, Paths.remainder_units],
            writes=[Paths.today, Paths.workbook],
        ),
        "forecast": Stage(
            ["inputs", "model.phases", "model.until", "demand.kernel"],
            reads=[Paths.study_summary, Paths.calls, Paths.demand, Paths.demand_summary],
            inputs=growth,
            writes=[Paths.forecast],
        ),
        "solve": Stage(
            ["model", "solver", *(standard_keys if for_service else [])],
            reads=[
                Paths.study_summary,
                *model_files,
                *([*service_files, Paths.driving, *place_files] if for_service else []),
            ],
            optional_reads=[Paths.behaviour, *forecast_files] if for_service else forecast_files,
            writes=[Paths.plan, Paths.assignment, Paths.plan_layers],
        ),
        "replay": Stage(
            [*replay_keys, *price_keys, "network.max_snap_m"],
            reads=plan_replay_files,
            writes=[Paths.replay],
        ),
        "evaluate": Stage(
            ["model", "solver", *routing_keys, "network.max_snap_m"],
            reads=evaluation_files,
            optional_reads=[*service_files, Paths.behaviour, Paths.replay],
            writes=[Paths.evaluation],
            metrics=Paths.metrics,
        ),
        "choices": Stage(
            [
                "model",
                "solver",
                "choices",
                "costs",
                "staffing.least_gain_points",
                "network",
                *standard_keys,
                *(["report"] if forecast_files else []),
            ],
            reads=[*evaluation_files, *service_files, Paths.behaviour, Paths.replay, *people_files],
            optional_reads=forecast_files,
            inputs=_road_files([measure.scenario for measure in params.costs.measures], folder),
            writes=[Paths.choices, Paths.recommended, Paths.frontier, Paths.frontier_scenarios],
        ),
        "staffing": Stage(
            ["model", "staffing", *standard_keys],
            reads=[*plan_replay_files, *(time_limit_files if params.model.limits_time else [])],
            optional_reads=[Paths.choices, Paths.recommended],
            writes=[Paths.staffing],
        ),
        "scenarios": Stage(
            [*replay_keys, *price_keys, "network"],
            reads=replay_files,
            inputs=[Paths.scenarios.as_posix(), *_road_files(_readable_scenarios(folder), folder)],
            writes=[Paths.scenario_results],
        ),
        # The report states every assumption, so it depends on the whole of params.yaml, and
        # catches a stray key that no earlier stage did.
        "report": Stage(
            None,
            reads=[
                *evaluation_files,
                Paths.network_summary,
                Paths.demand_summary,
                Paths.metrics,
                Paths.evaluation,
            ],
            optional_reads=[
                Paths.today,
                Paths.replay,
                Paths.choices,
                Paths.recommended,
                Paths.staffing,
                Paths.scenario_results,
                *forecast_files,
                Paths.warnings,
            ],
            writes=[
                Paths.report,
                Paths.report_document,
                Paths.report_workbook,
                Paths.figures,
                Paths.station_table,
            ],
        ),
    }
    if not params.looks_ahead:
        del stages["forecast"]
    for name, stage in stages.items():
        if Paths.behaviour in stage.reads:
            stage.optional_reads.append(Paths.station_routes)
        if name != "report":
            period = "${key}" if stage.foreach else None
            stage.writes.extend([Paths.warnings_of(name, period), Paths.made_from_of(name, period)])
    return stages
