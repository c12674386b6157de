"""Write params as YAML, each key with its description from the schema."""

import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from pipeline.reading.settings import Source
from pipeline.study_folder.params import Params
from pipeline.yaml_files import yaml_line

_INTRODUCTION = (
    "# A firesite study. Change a value and run `dvc repro`; only what it affects is run again.\n"
    "# Keep every key, since DVC tracks them. After moving an input file, run `firesite sync`.\n"
)


def params_text(params: Params) -> str:
    """Return the text of a complete, commented params.yaml, which reads back as the same params."""
    return _INTRODUCTION + "\n".join(_commented_lines(params, "")) + "\n"


def inline_yaml(value: Any) -> str:
    """Return a setting, or a group of them, as one line of YAML."""
    return yaml_line(_as_builtins(value))


def _as_builtins(value: Any) -> Any:
    """Return a value with its settings turned into dicts and its tuples into lists."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_defaults=isinstance(value, Source), exclude_none=True)
    if isinstance(value, dict):
        return {key: _as_builtins(entry) for key, entry in value.items()}
    return list(map(_as_builtins, value)) if isinstance(value, list | tuple) else value


def _commented_lines(settings: BaseModel, indent: str) -> Iterator[str]:
    """Yield the YAML lines of a group of settings, with each key's description above it."""
    for key, value in settings:
        field = type(settings).model_fields[key]
        # An input's many optional keys would bury the few in use; the incidents show them once.
        unused = isinstance(settings, Source) and value == field.default
        if unused and "time" not in type(settings).model_fields:
            continue
        if not indent:
            yield ""
        prefix = f"{indent}# "
        yield textwrap.fill(
            field.description or "", 100, initial_indent=prefix, subsequent_indent=prefix
        )
        if isinstance(value, BaseModel):
            yield f"{indent}{key}:"
            yield from _commented_lines(value, indent + "  ")
        elif value and isinstance(value, list) and isinstance(value[0], BaseModel):
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {inline_yaml(entry)}" for entry in value)
        elif key == "periods":
            yield f"{indent}{key}:"
            yield from (
                f"{indent}  {inline_yaml(name)}: {inline_yaml(period)}"
                for name, period in value.items()
            )
        else:
            yield f"{indent}{key}: {inline_yaml(value)}"
