"""Write dvc.yaml from the stage table, pinned to the firesite that runs it.

A pin is the same wherever that code is installed, so a study that is moved to another machine is
still up to date.

DVC's templates cannot follow a list of files or an optional one, so the file is generated from
params.yaml, and every stage refreshes it. It holds nothing of this installation but the pins.
"""

import hashlib
import re
import shutil
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.messages import log
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.study.params_file import ALWAYS_WRITTEN, inline_yaml, is_complete
from stages import __version__
from stages.workflow.input_files import InputFiles, record_names
from stages.workflow.stage_table import Stage, stage_table

CODE_ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("pipeline", "stages")
_SOURCE_SUFFIXES = (".py", ".yaml", ".html", ".css", ".js")
_HEADER = (
    "# Written by firesite, which keeps it in step with params.yaml unless you edit it.\n"
    "# `firesite sync` writes it anew. Checksum: "
)
_WIDTH = 100
# The outputs from which no single incident can be told. Any other is pushed only if the user says
# so: even the demand of each cell gives a small town's calls away.
_WITHOUT_RECORDS = (
    Paths.input_copies,
    *(Paths.network, Paths.network_summary, Paths.grid, Paths.residents, Paths.population),
    *(Paths.candidates, Paths.driving, Paths.calibration, Paths.demand_summary),
    *(Paths.travel, Paths.travel_stats, Paths.travel_periods, Paths.travel_summary),
    *(Paths.travel_store_copy, Paths.fleet, Paths.crews, Paths.today, Paths.workbook),
    Paths.today_tables,
    *(Paths.plan, Paths.plan_layers, Paths.metrics, Paths.advice, Paths.recommended),
    *(Paths.frontier, Paths.options, Paths.scenario_results),
    *(Paths.report, Paths.report_document, Paths.report_workbook, Paths.figures),
    *(Paths.annex, Paths.options_table),
)
_UNPINNED = ("find_inputs", "copy_inputs")  # they change no result
_PIN_MISMATCH = "This study is pinned to another firesite. `firesite sync` moves it to this one."


@cache
def pin() -> str:
    """Return the pin of the installed code, such as "0.3.0-1f3a9c2e"."""
    files = [file for package in PACKAGES for file in (CODE_ROOT / package).rglob("*")]
    digest = hashlib.sha256()
    for file in sorted(files, key=Path.as_posix):
        if file.suffix in _SOURCE_SUFFIXES:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}-{digest.hexdigest()[:8]}"


def check_pin(pinned: str) -> None:
    """Refuse to mix the results of two versions or builds of firesite in one study.

    Raises:
        InputError: The installed code has another pin than `pinned`, which is dvc.yaml's.
    """
    if pinned != pin():
        version = pinned.rpartition("-")[0]
        running = "another build of it" if version == __version__ else __version__
        raise InputError(
            f"This study is pinned to firesite {version}, and this is {running}. Run "
            "`firesite sync` to move the study to this one and `dvc repro` to rerun it, or install "
            "the study's own. `dvc checkout` restores what DVC has just removed."
        )


def warn_if_off_path() -> None:
    """Warn if `firesite` is not on the PATH, since dvc.yaml calls it by that name alone."""
    if shutil.which("firesite") is None:
        log.warning(
            "`firesite` is not on the PATH, so `dvc repro` will not find it. Activate its virtual "
            f"environment, or add {sysconfig.get_path('scripts')} to the PATH."
        )


def workflow_text(params: Params, folder: Path) -> str:
    """Return the text of a study's dvc.yaml, pinned to the installed firesite.

    Args:
        params: The study's params.
        folder: The study's folder, in which side files and scenarios are looked for.
    """
    # The checkout's code changes with every edit, so there DVC watches the code itself.
    in_checkout = folder.resolve() == CODE_ROOT
    lines = ["stages:"]
    for name, stage in all_stages(params, folder).items():
        lines += _stage_lines(name, stage, params, in_checkout)
    body = "\n".join([*lines, *_plot_lines(params), ""])
    return f"{_HEADER}{_checksum(body)}\n{body}"


def all_stages(params: Params, folder: Path) -> dict[str, Stage]:
    """Return the stage table, after any stages that carry the inputs to clones and copies."""
    stages, files = stage_table(params, folder), InputFiles.of(params, folder)
    has_pattern = stages["ingest"].always_runs
    if not (files.records or files.others or has_pattern):
        return stages
    stages["ingest"].reads.append(Paths.inputs_found)
    first = {"find_inputs": Stage([], writes=[Paths.inputs_found])}
    if copies := files.copies(params.sharing.push_records):
        inputs = [path.as_posix() for paths in copies.values() for path in paths]
        first["copy_inputs"] = Stage(
            [],
            reads=[Paths.inputs_found],
            inputs=[] if has_pattern else inputs,
            writes=list(copies),
            always_runs=has_pattern,
        )
    return first | stages


def refresh_workflow(params: Params, folder: Path) -> None:
    """Rewrite the study's dvc.yaml if it exists and is out of date.

    It only warns if the user has edited the file, if the file is pinned to other code, or if
    params.yaml lacks some keys.

    Args:
        params: The study's params.
        folder: The study's folder.
    """
    path = folder / Paths.workflow
    if not path.is_file():
        return
    old, new = path.read_text(encoding="utf-8"), workflow_text(params, folder)
    if old.splitlines()[:2] == new.splitlines()[:2]:
        return
    if is_edited(old):
        log.warning("dvc.yaml has your edits, and may lack an input. `firesite sync` renews it.")
    elif _pins(old) != _pins(new):
        log.warning(_PIN_MISMATCH)
    elif not is_complete(folder / Paths.params):
        # The old dvc.yaml still runs, and the new would ask DVC for a key that is not there.
        log.warning("params.yaml lacks some keys. `firesite sync` adds them, and renews dvc.yaml.")
    else:
        write_text(new, path)
        log.info("dvc.yaml is renewed, to list the files that the stages now read.")


def is_pinned_elsewhere(params: Params, folder: Path) -> bool:
    """Return whether a study's dvc.yaml is pinned to other code than the installed firesite."""
    path = folder / Paths.workflow
    pins = _pins(path.read_text(encoding="utf-8")) if path.is_file() else None
    return pins is not None and pins != _pins(workflow_text(params, folder))


def warn_if_pins_differ(params: Params, folder: Path) -> None:
    """Warn if `is_pinned_elsewhere`, and say what to do about it."""
    if is_pinned_elsewhere(params, folder):
        log.warning(_PIN_MISMATCH)


def is_edited(text: str) -> bool:
    """Return whether the text of a dvc.yaml no longer matches the checksum in its header."""
    stated_checksum, _, body = text.removeprefix(_HEADER).partition("\n")
    return stated_checksum != _checksum(body)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _pins(text: str) -> set[str]:
    return set(re.findall(r"--code (\S+)", text))


def description(stage: str) -> str:
    """Return the one-line docstring of a stage's module."""
    source = (CODE_ROOT / "stages" / f"{stage}.py").read_text(encoding="utf-8")
    return source.splitlines()[0].strip('"')


def _stage_lines(name: str, stage: Stage, params: Params, in_checkout: bool) -> Iterator[str]:
    """Yield the lines of one stage's entry in dvc.yaml."""
    command = f"firesite stage {name}" + (" ${key}" if stage.foreach else "")
    deps: list[Path | str] = list(dict.fromkeys([*stage.reads, *stage.inputs]))
    if name not in _UNPINNED:
        if in_checkout:
            deps += PACKAGES
        else:
            command += f" --code {pin()}"
    outs = [_output(path, stage, params) for path in stage.outputs if path != stage.metrics]
    whole_file = f"{{{Paths.params}: null}}"
    yield f"  {name}:"
    indent = " " * 4
    if stage.foreach:
        yield from (f"    foreach: {inline_yaml(stage.foreach)}", "    do:")
        indent = " " * 6
    yield from (f"{indent}desc: {description(name)}", f"{indent}cmd: {command}")
    if stage.always_runs:
        yield f"{indent}always_changed: true"
    for key, entries in (
        ("params", [whole_file] if stage.params is None else map(_quoted, _tracked(stage.params))),
        ("deps", map(_quoted, deps)),
        ("outs", outs),
        ("metrics", [_output(stage.metrics, stage, params)] if stage.metrics else []),
    ):
        yield from _list_lines(indent, key, entries)


def _tracked(keys: list[str]) -> list[str]:
    """Return what DVC must track of params.yaml for these keys.

    DVC refuses a key that the file lacks, so the whole section stands for one that may be left out.
    """
    tracked = [
        key if key.removesuffix(".${key}") in ALWAYS_WRITTEN else key.partition(".")[0]
        for key in keys
    ]
    sections = [key for key in tracked if "." not in key]
    single = [key for key in tracked if key.partition(".")[0] not in sections]
    return list(dict.fromkeys([*sections, *single]))


def _output(path: Path, stage: Stage, params: Params) -> str:
    """Return an output's entry, with the flags that keep DVC from deleting or uploading it."""
    flags = {}
    if path == stage.persists or path in stage.results:
        flags["persist"] = True
    if path == Paths.inputs_found:
        flags["cache"] = False
    elif not _may_be_pushed(path, params):
        flags["push"] = False
    return inline_yaml({path.as_posix(): flags}) if flags else _quoted(path)


def _may_be_pushed(path: Path, params: Params) -> bool:
    """Return whether the user has opted in, or else no real incident can be told from an output."""
    is_simulated = params.acquire.simulate and all(
        Path(name).is_relative_to(Paths.acquired) for name in record_names(params)
    )
    if params.sharing.push_records or is_simulated:
        return True
    if path == Paths.acquired:
        return params.acquire.incidents is None
    return any(map(path.is_relative_to, _WITHOUT_RECORDS))


def _quoted(path_or_key: Path | str) -> str:
    return inline_yaml(path_or_key.as_posix() if isinstance(path_or_key, Path) else path_or_key)


def _list_lines(indent: str, key: str, entries: Iterable[str]) -> list[str]:
    """Return `key: [entries]` as wrapped lines of YAML, or no lines for an empty list."""
    lines: list[str] = []
    for entry in entries:
        if lines and len(lines[-1]) + len(entry) + 2 <= _WIDTH:
            lines[-1] += f" {entry},"
        else:
            lines.append(f"{indent}  {entry}," if lines else f"{indent}{key}: [{entry},")
    return [*lines[:-1], *(f"{last[:-1]}]" for last in lines[-1:])]


def _plot_lines(params: Params) -> Iterator[str]:
    """Yield the lines of the section `plots`."""
    layouts = ["today", "plan"] if params.inputs.stations else ["plan"]
    yield "plots:"
    for table, x_column, title in (
        ("coverage", "minutes", "Share of held-out incidents reached"),
        (
            "monthly_cost",
            "month",
            "The paper's cost: planned trips, and each interval's shortage",
        ),
    ):
        y_columns = {(Paths.evaluation / f"{table}.csv").as_posix(): layouts}
        yield f"  - {table}:"
        for key, value in (("x", x_column), ("y", y_columns), ("title", title)):
            yield f"      {key}: {inline_yaml(value)}"
