"""The reference pages that are made from the code: `python -m tests.reference`."""

from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from pipeline.layer_catalog import CATALOG
from pipeline.settings import descriptions
from pipeline.study.params import Params
from pipeline.study.params_file import inline_yaml
from stages.commands.cli import build_parser

_MADE = "`python -m tests.reference` writes this page, and a test keeps it in step with the code."


def _within(kind):
    yield kind
    for part in get_args(kind):
        yield from _within(part)


def _sections(model, place, seen):
    rows, below = [], []
    for key, field in model.model_fields.items():
        meaning, kinds = descriptions(model)[key], list(_within(field.annotation))
        child = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        default = field.get_default(call_default_factory=True)
        shown = (
            "required"
            if field.is_required()
            else ""
            if child and default
            else f"`{inline_yaml(default)}`"
        )
        if get_origin(field.annotation) is Literal:
            meaning += f" One of {', '.join(f'`{v}`' for v in get_args(field.annotation))}."
        if child in seen:
            meaning += f" Its keys are those of `{seen[child]}`."
        elif child:
            seen[child] = f"{place}.{key}".lstrip(".") + {dict: ".NAME", list: "[]"}.get(
                get_origin(field.annotation), ""
            )
            below += _sections(child, seen[child], seen)
        rows.append(f"| `{key}` | {shown} | {meaning} |")
    return [
        "",
        f"## {place or 'Top level'}",
        "",
        "| Key | Default | Meaning |",
        "|---|---|---|",
        *rows,
        *below,
    ]


def params_page():
    intro = (
        "A new study's params.yaml has the common keys. Add any other to its section; one that is "
        "left out has its default."
    )
    lines = _without_repeats(_sections(Params, "", {}))
    return "\n".join(["# Settings", "", intro, _MADE, *lines, ""])


def _without_repeats(lines):
    """Most inputs share ten keys, so after the first input they are only named."""
    kept, shared = [], []
    for line in [*lines, ""]:
        if line.startswith("| `") and line in kept and not line.startswith("| `path`"):
            shared.append(line.split(" | ")[0].removeprefix("| "))
            continue
        if shared and not line:
            kept.append(f"| {', '.join(shared)} | | As above. |")
            shared = []
        kept.append(line)
    return kept[:-1]


def layers_page():
    lines = [
        "# GeoPackage layers",
        "",
        "Every layer is in the study's CRS and carries a default QGIS style.",
        _MADE,
    ]
    for file, layers in CATALOG.items():
        lines += ["", f"## {file}.gpkg", "", "| Layer | Column | Meaning |", "|---|---|---|"]
        for name, layer in layers.items():
            lines.append(f"| **{name}** | | {layer.description} |")
            lines += [f"| | `{column}` | {meaning} |" for column, meaning in layer.columns.items()]
    return "\n".join([*lines, ""])


def _argument_row(action):
    name = " ".join(filter(None, [*action.option_strings[:1], action.metavar])) or action.dest
    choices = f"One of {', '.join(f'`{c}`' for c in action.choices)}." if action.choices else ""
    meaning = f"{action.help[0].upper()}{action.help[1:]}." if action.help else ""
    return f"| `{name}` | {f'{meaning} {choices}'.strip()} |"


def commands_page():
    lines = [
        "# Commands",
        "",
        "`dvc repro` runs a study, and `firesite` does everything else. It exits with code 2 if an",
        "input is wrong or a question has no answer, and says what to change.",
        _MADE,
    ]
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        summary = command.description
        lines += ["", f"## firesite {name}", "", f"{summary[0].upper()}{summary[1:]}."]
        if rows := list(map(_argument_row, command._actions[1:])):
            lines += ["", "| Argument | Meaning |", "|---|---|", *rows]
    return "\n".join([*lines, ""])


PAGES = {
    "reference/commands.md": commands_page,
    "reference/params.md": params_page,
    "reference/layers.md": layers_page,
}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parents[1] / "docs" / name).write_text(page(), encoding="utf-8")
