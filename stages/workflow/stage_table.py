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

_DRIVING_KEYS = (
    *("travel.periods", "travel.startup_min", "travel.access_speed_kmh"),
    "travel.calibration.enabled",
)
_PROVIDER_KEYS = (
    *("travel.provider", "travel.cutoff_min", "travel.columns", "travel.base_url"),
    *("travel.edition", "travel.nearest_sites"),
)
_ROUTING_KEYS = ("travel.provider", "travel.periods")
_DEPARTMENT_KEYS = ("replay", "standards", "records", "coverage", *_ROUTING_KEYS)

_RECORDS = (Paths.study, Paths.study_summary, Paths.calls, Paths.units_sent)
_REMAINDER = (Paths.remainder_calls, Paths.remainder_units)
_ROADS = (Paths.network, Paths.network_summary)
_ROUTING = (*_RECORDS, *_ROADS, Paths.grid, Paths.candidates, Paths.driving, Paths.travel_periods)
_MODEL_TABLES = (
    *(Paths.study_summary, Paths.candidates, Paths.demand, Paths.demand_monthly),
    *(Paths.demand_summary, Paths.travel_stats, Paths.travel_periods, Paths.travel_summary),
)
_FITS = (Paths.behaviour, Paths.training_behaviour)
_ADVICE = (Paths.recommended, Paths.options, Paths.advice, Paths.frontier)


@dataclass(frozen=True)
class Stage:
    """One stage's dependencies and outputs, with paths relative to the study's folder.

    Any text may hold DVC's `${...}`. In a `foreach` stage, `${key}` is the period's name.

    Attributes:
        params: The dotted keys that the stage depends on, or None for the whole of params.yaml.
        reads: The outputs of earlier stages that it needs.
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
            if key in keys:
                files += named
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
    stages = {
        "acquire": Stage(["acquire"], persists=Paths.acquired),
        "ingest": _ingest(params, folder),
        "network": _network(params, folder),
        "grid": _grid(params),
        "demand": _demand(params),
        "candidates": _candidates(),
        "travel": _travel(params),
        "travel_stats": _travel_stats(),
        "forecast": _forecast(params, folder),
        "behaviour": _behaviour(params, folder),
        "today": _today(params),
        "solve": _solve(params),
        "evaluate": _evaluate(params),
        "advice": _advice(params, folder),
        "report": _report(params, folder),
    }
    if not params.looks_ahead:
        del stages["forecast"]
    for name, stage in stages.items():
        if name != "report":
            stage.writes.append(Paths.made_from_of(name, "${key}" if stage.foreach else None))
    return stages


def _ingest(params: Params, folder: Path) -> Stage:
    keys = [*(f"study.{key}" for key, _ in params.study if key != "name"), "inputs"]
    keys.append("demand.max_units")
    if params.inputs.growth:
        keys.append("demand.cell_size_m")
    return Stage(
        keys,
        inputs=_input_files(params, folder, [key for key, _ in params.sources() if key != "fleet"]),
        writes=[*_RECORDS, *_REMAINDER, Paths.population],
        always_runs=not all(watched_path(path, folder) for _, path in params.input_paths()),
    )


def _network(params: Params, folder: Path) -> Stage:
    return Stage(
        ["inputs" if params.inputs.growth else "inputs.roads", "network", *_DRIVING_KEYS],
        reads=[*_RECORDS],
        inputs=_input_files(params, folder, ["roads", "growth"]),
        writes=[*_ROADS, Paths.driving, Paths.calibration],
    )


def _grid(params: Params) -> Stage:
    people = [Paths.population] if params.inputs.population else []
    return Stage(
        ["demand.cell_size_m", "network.max_snap_m"],
        reads=[Paths.study, *_ROADS, *people],
        writes=[Paths.grid, Paths.residents],
    )


def _demand(params: Params) -> Stage:
    people = [Paths.residents] if params.inputs.population else []
    return Stage(
        ["demand.cell_size_m", "demand.bandwidth_m", "demand.kernel", "demand.people_weight"],
        reads=[Paths.study, Paths.study_summary, Paths.network, Paths.grid, *people],
        writes=[Paths.demand, Paths.demand_raster, Paths.demand_monthly, Paths.demand_summary],
    )


def _candidates() -> Stage:
    return Stage(
        ["candidates", "network.max_snap_m"],
        reads=[Paths.study, *_ROADS],
        writes=[Paths.candidates],
    )


def _travel(params: Params) -> Stage:
    keys = [*_PROVIDER_KEYS, "network.max_snap_m", "study.timezone"]
    reads = [Paths.network, Paths.grid, Paths.candidates, Paths.driving]
    if params.travel.provider == "network":
        return Stage(["travel.periods", *keys], reads=reads, writes=[Paths.travel])
    # A service is asked at each period's own hours, and each period has a matrix of its own.
    matrices = {name: period.path for name, period in params.travel.periods.items()}
    from_tables = params.travel.provider == "table"
    return Stage(
        ["travel.periods.${key}", *keys],
        reads=reads,
        inputs=["${item}"] if from_tables else [],
        writes=[Paths.period("${key}")],
        foreach=matrices if from_tables else "${travel.periods}",
    )


def _travel_stats() -> Stage:
    return Stage(
        ["travel.periods", "travel.missing", "travel.cutoff_min", "travel.calibration.scatter"],
        reads=[Paths.travel, Paths.calibration],
        writes=[Paths.travel_stats, Paths.travel_periods, Paths.travel_summary],
        persists=Paths.travel_store_copy,
    )


def _forecast(params: Params, folder: Path) -> Stage:
    return Stage(
        ["inputs", "forecast", "model.phases", "model.until", "demand.kernel"],
        reads=[Paths.study_summary, Paths.calls, Paths.demand, Paths.demand_summary],
        inputs=_input_files(params, folder, ["growth"]),
        writes=[Paths.forecast],
    )


def _behaviour(params: Params, folder: Path) -> Stage:
    return Stage(
        ["inputs", "replay.seed", "replay.other_calls", "replay.assumed", *_ROUTING_KEYS],
        reads=[*_ROUTING, *_REMAINDER],
        inputs=_input_files(params, folder, ["fleet"]),
        writes=[*_FITS, Paths.station_routes, Paths.fleet, Paths.crews],
    )


def _today(params: Params) -> Stage:
    keys = ["study.name", "model.response_standard_min", "model.target_share", "service"]
    return Stage(
        [*keys, *_DEPARTMENT_KEYS],
        reads=[*_department_files(params), *_REMAINDER],
        writes=[Paths.today, Paths.today_tables, Paths.workbook],
    )


def _solve(params: Params) -> Stage:
    keys, reads = ["model", "solver"], [*_MODEL_TABLES, *_forecast_files(params)]
    # Under the paper's cost the solver needs no department, unless it must reach some risks.
    if not params.model.objective_spec.is_cost or params.inputs.risks:
        keys += _DEPARTMENT_KEYS
        reads += _department_files(params)
    return Stage(keys, reads=reads, writes=[Paths.plan, Paths.assignment, Paths.plan_layers])


def _evaluate(params: Params) -> Stage:
    prices = [f"costs.{key}" for key, _ in params.costs if key != "budget_a_year"]
    return Stage(
        ["model", "solver", "network.max_snap_m", *prices, *_DEPARTMENT_KEYS],
        reads=_planned_files(params),
        writes=[Paths.replay, Paths.evaluation],
        metrics=Paths.metrics,
    )


def _advice(params: Params, folder: Path) -> Stage:
    return Stage(
        ["model", "solver", "choices", "staffing", "costs", "network", *_DEPARTMENT_KEYS],
        reads=[*_planned_files(params), *_forecast_files(params)],
        inputs=_road_files([measure.scenario for measure in params.costs.measures], folder),
        writes=list(_ADVICE),
    )


def _report(params: Params, folder: Path) -> Stage:
    # The report states every assumption, so it depends on the whole of params.yaml.
    return Stage(
        None,
        reads=[
            *_planned_files(params),
            *_forecast_files(params),
            *(Paths.today_tables, Paths.replay, Paths.evaluation, Paths.metrics, Paths.made_from),
            *_ADVICE,
            *_REMAINDER,
        ],
        inputs=[Paths.scenarios.as_posix(), *_road_files(_readable_scenarios(folder), folder)],
        writes=[
            *(Paths.report, Paths.report_document, Paths.report_workbook, Paths.figures),
            *(Paths.annex, Paths.options_table, Paths.scenario_results),
        ],
    )


def _department_files(params: Params) -> list[Path]:
    """Return the files from which today's department is made."""
    people = [Paths.population, Paths.residents] if params.inputs.population else []
    return [*_ROUTING, *_FITS, Paths.station_routes, *people]


def _planned_files(params: Params) -> list[Path]:
    """Return the department's files, the model's and the plan's."""
    plan = [Paths.calibration, Paths.plan, Paths.assignment]
    return [*_department_files(params), *_MODEL_TABLES, *plan]


def _forecast_files(params: Params) -> list[Path]:
    return [Paths.forecast] if params.looks_ahead else []
