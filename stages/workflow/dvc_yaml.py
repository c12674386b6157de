"""Write dvc.yaml from the stage table.

DVC's templates cannot follow a list of files or an optional one, so the file is generated from
params.yaml, and every stage refreshes it. It holds nothing of this installation but the pins.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pipeline.files import write_text
from pipeline.messages import log
from pipeline.study_folder.folder import Paths
from pipeline.study_folder.params import Params, is_complete
from pipeline.study_folder.params_writer import inline_yaml
from stages.workflow.code_pins import CODE_ROOT, PACKAGES, description, pin
from stages.workflow.stage_table import Stage, stage_table

_HEADER = (
    "# Written by firesite, which keeps it in step with params.yaml unless you edit it.\n"
    "# `firesite sync` writes it anew. Checksum: "
)
_WIDTH = 100
_PIN_MISMATCH = "This study is pinned to another firesite. `firesite sync` moves it to this one."


def workflow_text(params: Params, folder: Path) -> str:
    """Return the text of a study's dvc.yaml, pinned to the installed firesite.

    Args:
        params: The study's params.
        folder: The study's folder, in which side files and scenarios are looked for.
    """
    # The checkout's code changes with every edit, so there a stage of its own takes the pins.
    in_checkout = folder.resolve() == CODE_ROOT
    stages = stage_table(params, folder)
    if in_checkout:
        stages = {"pin_code": Stage([], inputs=list(PACKAGES), writes=[Paths.code_pins])} | stages
    lines = ["stages:"]
    for name, stage in stages.items():
        lines += _stage_lines(name, stage, in_checkout)
    body = "\n".join([*lines, *_plot_lines(params), ""])
    return f"{_HEADER}{_checksum(body)}\n{body}"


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
    elif not is_complete(folder / Paths.params, params):
        # The old dvc.yaml still runs, and the new would ask DVC for a key that is not there.
        log.warning("params.yaml lacks some keys. `firesite sync` adds them, and renews dvc.yaml.")
    else:
        write_text(new, path)
        log.info("dvc.yaml is renewed, to list the files that the stages now read.")


def warn_if_pins_differ(params: Params, folder: Path) -> None:
    """Warn if the study's dvc.yaml is pinned to other code than the installed firesite.

    Args:
        params: The study's params.
        folder: The study's folder.
    """
    path = folder / Paths.workflow
    pins = _pins(path.read_text(encoding="utf-8")) if path.is_file() else None
    if pins is not None and pins != _pins(workflow_text(params, folder)):
        log.warning(_PIN_MISMATCH)


def is_edited(text: str) -> bool:
    """Return whether the text of a dvc.yaml no longer matches the checksum in its header."""
    stated_checksum, _, body = text.removeprefix(_HEADER).partition("\n")
    return stated_checksum != _checksum(body)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _pins(text: str) -> list[str]:
    """Return the pins in a dvc.yaml, except that of `forecast`, which only some params have."""
    return re.findall(r"(?<!stage forecast )--code (\S+)", text)


def _stage_lines(name: str, stage: Stage, in_checkout: bool) -> Iterator[str]:
    """Yield the lines of one stage's entry in dvc.yaml."""
    command = f"firesite stage {name}" + (" ${key}" if stage.foreach else "")
    deps: list[Path | str] = [*stage.reads, *stage.optional_reads, *stage.inputs]
    if not in_checkout:
        command += f" --code {pin(name)}"
    elif name != "pin_code":
        deps.append(Paths.code_pins / name)
    outs = [_quoted(path) for path in stage.writes]
    if stage.persists:
        outs.append(f"{{{_quoted(stage.persists)}: {{persist: true}}}}")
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
        ("params", [whole_file] if stage.params is None else map(_quoted, stage.params)),
        ("deps", map(_quoted, deps)),
        ("outs", outs),
        ("metrics", [_quoted(stage.metrics)] if stage.metrics else []),
    ):
        yield from _list_lines(indent, key, entries)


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
