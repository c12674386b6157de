"""Write params.yaml, with the settings that people change first, or edit some of its keys."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML

from pipeline.encoding import to_utf8
from pipeline.inputs.settings import Source
from pipeline.network.settings import DEFAULT_PERIODS, Period
from pipeline.settings import parse_settings
from pipeline.study.migration import migrated
from pipeline.study.params import Params, load_params
from pipeline.yaml_files import read_yaml, yaml_line

_INTRODUCTION = """\
# A firesite study. Change a value and run `dvc repro`; only what it affects is run again.
# Keep the keys that are here, since DVC tracks them. Add any other from docs/reference/params.md.
"""
_FIRST_OF_THE_REST = "model.station_cost"
_COMMENT_COLUMN = 34
# The file opens with these, each with its hint.
_COMMON = {
    "study.name": "the report's title",
    "study.timezone": "such as America/New_York",
    "study.holdout_months": "the last months, which test the advice",
    "inputs.incidents": "the calls; `firesite inspect FILE` shows how they are read",
    "inputs.roads": "the streets",
    "inputs.stations": "today's stations, as {path: FILE}",
    "inputs.boundary": "the area to plan for; without it, the calls' outline",
    "inputs.districts": "the areas by which figures are given",
    "inputs.fleet": "today's units; without it, they are found in the calls",
    "standards": "nfpa_1710, nfpa_1720 or a list; null is one for all calls",
    "costs.currency": "such as USD",
    "costs.station_a_year": "a new building",
    "costs.unit_a_year": "crewed day and night, as {engine: 2500000}",
    "costs.budget_a_year": "what there is to spend; below zero, a saving to find",
    "demand.cell_size_m": "the side of a cell of the grid",
    "demand.bandwidth_m": "how far the kernel density spreads a call",
    "demand.max_units": "no call counts as more trucks than this",
    "candidates.spacing_m": "the least distance between new sites",
    "candidates.road_classes": "the roads on which a station may stand",
    "model.question": "baseline, relocate, add or design",
    "model.count": "the stations to move or to add, or to have in a design",
    "model.objective": "cost is the paper's; on_time brings most calls on time",
    "model.response_standard_min": "the minutes of travel that are on time",
}
# These are written too, for `dvc exp run --set-param` or because DVC tracks them one by one.
_OTHERS = {
    "model": (
        *("station_cost", "truck_cost", "travel_cost", "overtime_cost", "shortage_cost"),
        *("min_trucks", "max_trucks", "calls_per_truck", "horizon_months", "allocation"),
        "target_share",
    ),
    "solver": ("method", "backend", "neighbors", "gap", "time_limit_s"),
    "travel": (
        *("provider", "cutoff_min", "base_url", "edition", "nearest_sites", "columns"),
        "periods",
    ),
}
_OTHER_HINTS = {"travel.periods": "{} takes the usual hours and speeds of that name"}
ALWAYS_WRITTEN = (*_COMMON, *(f"{name}.{key}" for name, keys in _OTHERS.items() for key in keys))


def params_text(params: Params) -> str:
    """Return the text of a params.yaml, which reads back as the same params."""
    opening = list(dict.fromkeys(key.partition(".")[0] for key in _COMMON))
    rest = [name for name in dict.fromkeys([*_OTHERS, *Params.model_fields]) if name not in opening]
    lines = [_INTRODUCTION]
    for name in opening:
        lines += [*_section_lines(name, getattr(params, name)), ""]
    for name in rest:
        lines += _section_lines(name, getattr(params, name))
    return "\n".join(lines) + "\n"


def edited_text(path: Path, values: Mapping[str, Any]) -> str:
    """Return the text of a params.yaml with some dotted keys set, and the user's comments kept.

    Raises:
        InputError: The file, or the result, is not valid.
    """
    load_params(path)
    yaml, stream = YAML(pure=True), io.StringIO()
    yaml.preserve_quotes, yaml.width = True, 10_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    document = yaml.load(to_utf8(path.read_bytes(), None)[0].decode().replace(":\xa0", ": "))
    for key, value in values.items():
        *sections, last = key.split(".")
        part = document
        for section in sections:
            part[section] = part.get(section) or {}
            part = part[section]
        is_list = isinstance(value, list) and value
        lines = [f"- {inline_yaml(entry)}" for entry in value] if is_list else [inline_yaml(value)]
        part[last] = yaml.load("\n".join(lines))
    yaml.dump(document, stream)
    parse_settings(Params, YAML(typ="safe", pure=True).load(stream.getvalue()), "That setting")
    return stream.getvalue()


def is_complete(path: Path) -> bool:
    """Return whether a params.yaml is of this format, and has every key that DVC may track."""
    written = read_yaml(path)
    if migrated(written) != written or Params.model_fields.keys() - written.keys():
        return False
    for key in ALWAYS_WRITTEN:
        section, _, name = key.partition(".")
        if name and name not in (written[section] or {}):
            return False
    return isinstance(written["travel"]["periods"], dict)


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


def _section_lines(key: str, value: Any, indent: str = "") -> Iterator[str]:
    """Yield the lines of one dotted key, with what lies under it."""
    name, entries = key.rpartition(".")[2], _entries(key, value)
    start = f"{indent}{name}:" if entries else f"{indent}{name}: {_one_line(value)}"
    if key == _FIRST_OF_THE_REST:
        yield from ("", f"{indent}# The rest is seldom changed, and begins with the paper's costs.")
    hint = (_COMMON | _OTHER_HINTS).get(key)
    yield f"{start:{_COMMENT_COLUMN - 2}}  # {hint}" if hint else start
    for entry in entries:
        if isinstance(value, BaseModel):
            yield from _section_lines(f"{key}.{entry}", getattr(value, entry), indent + "  ")
        elif isinstance(value, dict):
            yield f"{indent}  {inline_yaml(entry)}: {_period_line(entry, value[entry])}"
        else:
            yield f"{indent}  - {inline_yaml(entry)}"


def _period_line(name: str, period: Period) -> str:
    """Return what a period has of its own. DVC parses these lines six times for every stage."""
    usual = DEFAULT_PERIODS.get(name, Period())
    return inline_yaml({key: value for key, value in period if value != getattr(usual, key)})


def _one_line(value: Any) -> str:
    return "{}" if isinstance(value, BaseModel) else inline_yaml(value)


def _entries(key: str, value: Any) -> list[Any]:
    """Return what is written under a key on lines of its own: names, or the items of a list."""
    if isinstance(value, BaseModel):
        always = [
            one.removeprefix(f"{key}.") for one in ALWAYS_WRITTEN if one.startswith(f"{key}.")
        ]
        changed = [
            name
            for name, field in type(value).model_fields.items()
            if getattr(value, name) != field.get_default(call_default_factory=True)
        ]
        return list(dict.fromkeys([*always, *changed]))
    is_list_of_settings = isinstance(value, list) and value and isinstance(value[0], BaseModel)
    return list(value) if key == "travel.periods" or is_list_of_settings else []
