"""Write dvc.yaml: each stage with exactly its code, params, inputs and outputs.

DVC's templates cannot follow a list of files or an optional one, so the file is generated from
params.yaml, and every stage refreshes it.
"""

import hashlib
import io
import sys
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pipeline.files import write_text
from stages.code_files import CODE_ROOT, code_files, description
from stages.params import Params, is_complete
from stages.study import Paths, log

_HEADER = (
    "# Written by firesite, which keeps it in step with params.yaml unless you edit it.\n"
    "# `firesite sync` writes it anew. Checksum: "
)
_SHAPEFILE_PARTS = (".dbf", ".prj", ".cpg")
_DRIVING = ["travel.startup_min", "travel.access_speed_kmh", "travel.calibration.enabled"]
_PROVIDER = ["provider", "cutoff_min", "columns", "base_url", "edition", "nearest_sites"]


def workflow_text(params: Params, folder: Path) -> str:
    in_checkout = folder.resolve() == CODE_ROOT
    content: dict[str, Any] = {}
    if not in_checkout:
        content["vars"] = [{"python": _python(), "code": CODE_ROOT.as_posix()}]
    python, code = ("python", "") if in_checkout else ('"${python}"', "${code}/")
    content["stages"] = {}
    for name, stage in _stages(params, folder).items():
        repeat = stage.pop("foreach", None)
        stage = {
            "desc": description(name),
            "cmd": f"{python} -m stages stage {name}" + (" ${key}" if repeat else ""),
            **stage,
            "deps": [*stage["deps"], *(code + file for file in code_files(name))],
        }
        content["stages"][name] = {"foreach": repeat, "do": stage} if repeat else stage
    content["plots"] = _plots(params)
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 200
    yaml.indent(sequence=4, offset=2)
    yaml.dump(_plain(content), stream)
    return f"{_HEADER}{_checksum(stream.getvalue())}\n{stream.getvalue()}"


def refresh(params: Params, folder: Path) -> None:
    """Bring dvc.yaml up to date, unless the user has made it their own."""
    path = folder / Paths.workflow
    if not path.is_file():
        return
    old, new = path.read_text(encoding="utf-8"), workflow_text(params, folder)
    if old.splitlines()[:2] == new.splitlines()[:2]:
        return
    if is_edited(old):
        log.warning("dvc.yaml has your edits and may lack an input; `firesite sync` renews it")
    elif not is_complete(folder / Paths.params, params):
        # As after an upgrade that adds a key: the old dvc.yaml still runs, and the new would not.
        log.warning("params.yaml lacks some keys; `firesite sync` adds them and renews dvc.yaml")
    else:
        write_text(new, path)
        log.info("dvc.yaml is renewed, to list the files that the stages now read")


def interim_inputs(params: Params, stage: str) -> list[Path]:
    """What earlier stages must have written before this one can run."""
    deps = _stages(params, Path())[stage]["deps"]
    return [file for file in deps if isinstance(file, Path)]


def is_edited(text: str) -> bool:
    stated, _, body = text.removeprefix(_HEADER).partition("\n")
    return stated != _checksum(body)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.as_posix() if isinstance(value, Path) else value


def _input_files(params: Params, folder: Path, keys: list[str] | None = None) -> list[str]:
    files = []
    for key, source in params.sources():
        if keys is None or key in keys:
            always_there = key in ("incidents", "roads")
            files.append(f"${{inputs.{key}.path}}" if always_there else source.path)
            if (path := Path(source.path)).suffix == ".shp":
                parts = (path.with_suffix(suffix) for suffix in _SHAPEFILE_PARTS)
                files += [part.as_posix() for part in parts if (folder / part).exists()]
    return list(dict.fromkeys(files))


def _stages(params: Params, folder: Path) -> dict[str, dict[str, Any]]:
    p, travel = Paths, params.travel
    matrices = {name: period.path for name, period in travel.periods.items()}
    from_tables = travel.provider == "table"
    # With a boundary, ingest has no need of the roads to know where the city is.
    read = [key for key, _ in params.sources() if key != "roads" or not params.inputs.boundary]
    judged = [p.study, p.study_summary, p.network, p.grid, p.demand, p.demand_monthly]
    judged += [p.candidates, p.driving, p.calibration, p.travel_periods, p.travel_summary]
    judged += [p.travel_stats, p.plan, p.assignment]
    return {
        "acquire": {
            "params": ["acquire"],
            "deps": [],
            "outs": [{p.acquired: {"persist": True, "cache": False}}],
        },
        "ingest": {
            "params": [
                *(f"study.{key}" for key, _ in params.study if key != "name"),
                "inputs",
                "demand.max_units",
            ],
            "deps": _input_files(params, folder, read),
            "outs": [p.study, p.study_summary],
        },
        "network": {
            "params": ["inputs.roads", "network.speeds_kmh"],
            "deps": [p.study, *_input_files(params, folder, ["roads"])],
            "outs": [p.network, p.network_summary],
        },
        "grid": {
            "params": ["demand.cell_size_m", "network.max_snap_m"],
            "deps": [p.study, p.network],
            "outs": [p.grid],
        },
        "demand": {
            "params": ["demand.cell_size_m", "demand.bandwidth_m", "demand.kernel"],
            "deps": [p.study, p.study_summary, p.grid],
            "outs": [p.demand, p.demand_raster, p.demand_monthly, p.demand_summary],
        },
        "candidates": {
            "params": ["candidates", "network.max_snap_m"],
            "deps": [p.study, p.network],
            "outs": [p.candidates],
        },
        "calibrate": {
            "params": ["travel.periods", *_DRIVING, "network.max_snap_m"],
            "deps": [p.study, p.network],
            "outs": [p.driving, p.calibration],
        },
        "travel": {
            "foreach": matrices if from_tables else "${travel.periods}",
            "params": [
                "travel.periods.${key}",
                *(f"travel.{key}" for key in _PROVIDER),
                "network.max_snap_m",
                "study.timezone",
            ],
            "deps": [p.network, p.grid, p.candidates, p.driving, *["${item}"] * from_tables],
            "outs": [p.period("${key}")],
        },
        "travel_stats": {
            "params": [
                f"travel.{key}"
                for key in ("periods", "missing", "cutoff_min", "calibration.scatter")
            ],
            "deps": [p.travel, p.calibration],
            "outs": [p.travel_stats, p.travel_periods, p.travel_summary],
        },
        "solve": {
            "params": ["model", "solver"],
            "deps": [
                *(p.candidates, p.demand, p.demand_monthly),
                *(p.travel_stats, p.travel_periods, p.travel_summary),
            ],
            "outs": [p.plan, p.assignment, p.plan_layers],
        },
        "evaluate": {
            "params": [
                "model",
                "solver",
                "travel.provider",
                "travel.periods",
                "network.max_snap_m",
            ],
            "deps": judged,
            "outs": [p.evaluation],
            "metrics": [p.metrics],
        },
        "report": {
            # The report states every assumption, so a stray key anywhere is caught here at last.
            "params": [{p.params: None}],
            "deps": [
                *judged,
                p.network_summary,
                p.demand_summary,
                p.metrics,
                p.evaluation,
            ],
            "outs": [p.report, p.figures, p.station_table],
        },
    }


def _plots(params: Params) -> list[dict[str, Any]]:
    layouts = ["today", "plan"] if params.inputs.stations else ["plan"]

    def lines(table: str, x: str, title: str) -> dict[str, Any]:
        source = Paths.evaluation / f"{table}.csv"
        return {table: {"x": x, "y": {source: layouts}, "title": title}}

    return [
        lines("coverage", "minutes", "Share of held-out incidents reached"),
        lines("monthly_cost", "month", "The paper's cost: planned trips, each month's shortage"),
    ]


def _python() -> str:
    """One spelling of the interpreter, since DVC reruns a stage whose command changes."""
    running = Path(sys.executable)
    plain = running.with_name("python")
    return (plain if plain.exists() and plain.samefile(running) else running).as_posix()
