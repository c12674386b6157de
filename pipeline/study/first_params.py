"""Make a new study's params from a params file and the flags of `firesite init`."""

import os
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pipeline.errors import InputError
from pipeline.inputs.file_lists import files_of
from pipeline.inputs.settings import AcquireSettings
from pipeline.messages import log
from pipeline.report.settings import names_a_place
from pipeline.settings import parse_settings
from pipeline.study.folder import path_from_study
from pipeline.study.params import ACQUIRED, Params
from pipeline.yaml_files import read_yaml

DEMO: dict[str, Any] = {
    "study": {"name": "Demo city (simulated)"},
    "acquire": {"simulate": {"units": True}},
    "model": {"question": "relocate", "count": 4},
}


def new_params(options: Namespace) -> Params:
    """Return the params of a new study.

    Flags override the params file, which overrides what the data show: how each file is read, and
    the sizes that suit it. With no inputs at all, the study is of the simulated demo city.

    Args:
        options: The parsed arguments of `firesite init`.

    Raises:
        InputError: The params are not valid, or an input is missing or cannot be read.
    """
    raw = read_yaml(options.params) if options.params else {}
    source = str(options.params or "The command")
    for key, section in raw.items():
        if (
            key in Params.model_fields
            and key not in ("format_version", "standards")
            and not isinstance(section, dict | None)
        ):
            raise InputError(f"{source}: `{key}` must hold indented `key: value` lines.")
    raw = {key: section for key, section in raw.items() if section is not None}
    if options.params:
        _rebase_paths(raw, options.params.parent, options.folder)
    flag_values = _from_flags(options, raw)
    _rebase_paths(flag_values, Path(), options.folder)
    raw = deep_merge(raw, flag_values)
    if not raw.get("inputs") and not any(
        raw.get("acquire", {}).get(key) for key in ("osm", "incidents")
    ):
        raw = _as_demo(raw)
    _point_at_acquired(raw, source)
    if not {"incidents", "roads"} <= raw["inputs"].keys() and not options.params:
        raise InputError("A study needs --incidents, and either --roads or --place.")
    from_flags = options.incidents and not options.params
    if from_flags and "stations" in raw["inputs"]:
        raw["model"] = {"question": "relocate", "count": 2}
    raw.setdefault("study", {}).setdefault("name", options.place or options.folder.resolve().name)
    if not names_a_place(str(raw["study"]["name"])):
        log.info("The report's title names no city. Set study.name, or give --name.")
    params = parse_settings(Params, raw, source)
    _check_files(params, options.folder)
    has_question = bool(raw.get("model")) and not from_flags
    if not all(path.startswith(ACQUIRED) for _, path in params.input_paths()):
        with_count = not has_question and params.model.count is None
        raw = _with_what_the_files_show(raw, options.folder, bool(options.incidents), with_count)
    if options.incidents and not has_question and raw.get("model", {}).get("count"):
        raw["model"]["objective"] = "on_time"
        log.info(
            "The objective is on_time, the fewest late calls. For the paper's, set it to cost."
        )
    elif not params.acquire.simulate and "objective" not in raw.get("model", {}):
        log.info("The objective is the paper's cost. For the fewest late calls, set it to on_time.")
    return parse_settings(Params, raw, source)


def _as_demo(raw: dict[str, Any]) -> dict[str, Any]:
    """Return params that name no inputs as those of the simulated city."""
    has_question = "question" in raw.get("model", {})
    raw = deep_merge(DEMO | ({"model": {}} if has_question else {}), raw)
    if isinstance(city := raw["acquire"]["simulate"], dict) and city["units"] is True:
        raw["inputs"] = {"incidents": {"where": {"Call Type": ["Fire"]}}}
    return raw


def demo_params() -> Params:
    """Return the params of the simulated city."""
    _point_at_acquired(raw := _as_demo({}), "The demo")
    return parse_settings(Params, raw, "The demo")


def params_for_files(raw: dict[str, Any], folder: Path) -> Params:
    """Return the params of a new study that asks where stations would bring most calls on time.

    Args:
        raw: Its `study`, `inputs` and any `acquire`, with paths that count from its folder.
        folder: The study folder.

    Raises:
        InputError: The params are not valid, or an input cannot be read.
    """
    has_stations = "stations" in raw["inputs"]
    question = {"question": "add", "count": 1} if has_stations else {}
    raw = _with_what_the_files_show(raw | {"model": question}, folder, True, not has_stations)
    if raw["model"].get("count"):
        raw["model"]["objective"] = "on_time"
    return parse_settings(Params, raw, "The study")


def settled_inputs(raw: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the `inputs` of some params, with the keys that hold later files to their reading."""
    return dict(_with_what_the_files_show(raw, folder, False, False)["inputs"])


def deep_merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `changes`, merging nested dicts. Neither argument is altered."""
    result = {
        key: deep_merge(value, {}) if isinstance(value, dict) else value
        for key, value in base.items()
    }
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = deep_merge(result[key], value) if both else value
    return result


def _from_flags(options: Namespace, from_file: dict[str, Any]) -> dict[str, Any]:
    """Return the params that the flags set. `--place` fetches the layers that are not supplied."""
    names = ("incidents", "roads", "stations", "boundary", "addresses")
    inputs: dict[str, Any] = {
        name: {"path": path} for name in names if (path := getattr(options, name))
    }
    if options.pois:
        inputs["pois"] = [{"path": path} for path in options.pois]
    acquire: dict[str, Any] = {}
    if (options.incidents or "").startswith(("http://", "https://")):
        url = inputs["incidents"].pop("path")
        portal = "arcgis" if "Server/" in url else "socrata" if _is_socrata(url) else "url"
        acquire["incidents"] = {"portal": portal, "url": url}
    for key in ("crs", "date_order"):
        if value := getattr(options, key):
            inputs.setdefault("incidents", {})[key] = value
    for name, value in map(parse_setting, options.set):
        key, _, setting = name.rpartition(".")
        if (key := key.removeprefix("inputs.") or "incidents") in ("pois", "exclusions"):
            raise InputError(f"--set cannot set inputs.{key}, which is a list. Use --params.")
        inputs.setdefault(key, {})[setting] = value
    if options.place:
        supplied = inputs | from_file.get("inputs", {})
        layers = [
            name for name in ("boundary", "roads", "stations", "pois") if name not in supplied
        ]
        acquire["osm"] = {"place": options.place, "layers": layers}
    study = {key: value for key in ("timezone", "name") if (value := getattr(options, key))}
    return {"inputs": inputs, "acquire": acquire, "study": study}


def parse_setting(text: str) -> tuple[str, Any]:
    """Split the KEY=VALUE of a `--set` flag, and read the value as YAML."""
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), YAML(typ="safe", pure=True).load(value)
    except (YAMLError, RecursionError):
        pass
    raise InputError(f"--set {text} is not KEY=VALUE, as in --set 'where={{type: [Fire]}}'.")


def _is_socrata(url: str) -> bool:
    """Return whether a URL has Socrata's form, which ends in /resource/ID.

    CKAN's download links have /resource/ too, but go on past the id.
    """
    return url.partition("?")[0].split("/")[-2] == "resource"


def _rebase_paths(raw: dict[str, Any], base: Path, folder: Path) -> None:
    """Rewrite in place the paths that are relative to `base`, to work from the study `folder`.

    An input that is written as a bare path is first expanded to `{"path": ...}`.
    """
    inputs = raw.get("inputs", {})
    for key, value in inputs.items():
        if key == "incidents" and isinstance(value, list):
            value = {"path": value}
        listed = value if isinstance(value, list) else [value]
        listed = [{"path": entry} if isinstance(entry, str) else entry for entry in listed]
        inputs[key] = (
            listed
            if isinstance(value, list) or (value and key in ("pois", "exclusions"))
            else listed[0]
        )
    periods = raw.get("travel", {}).get("periods")
    groups = [*inputs.values(), list(periods.values()) if isinstance(periods, dict) else []]
    entries = chain.from_iterable(group if isinstance(group, list) else [group] for group in groups)
    incidents, joins = inputs.get("incidents"), []
    if isinstance(incidents, dict) and (join := incidents.get("join")):
        incidents["join"] = join if isinstance(join, dict) else {"path": join}
        joins.append(incidents["join"])

    def rebased(path: object) -> object:
        if isinstance(path, list):
            return list(map(rebased, path))
        if not isinstance(path, str) or (path.startswith(ACQUIRED) and raw.get("acquire")):
            return path
        return path_from_study(base / Path(path.replace("\\", "/")).expanduser(), folder)

    for entry in chain(entries, joins):
        if isinstance(entry, dict) and "path" in entry:
            entry["path"] = rebased(entry["path"])


def _point_at_acquired(raw: dict[str, Any], source: str) -> None:
    """Give each input that `acquire` makes that file's path, in place, unless it has one."""
    acquire = parse_settings(AcquireSettings, raw.get("acquire"), f"acquire in {source}")
    inputs = raw.setdefault("inputs", {})
    for key, name in acquire.files().items():
        acquired = {"path": f"{ACQUIRED}/{name}"}
        if key == "pois":
            inputs.setdefault(key, [acquired])
        elif isinstance(entry := inputs.get(key, {}), dict):
            inputs[key] = acquired | entry


def _located(folder: Path, path: str) -> Path:
    """Return the absolute form of a path from the study folder, which may not exist yet."""
    return Path(os.path.normpath(folder.resolve() / path))


def _check_files(params: Params, folder: Path) -> None:
    """Raise InputError if an input file does not exist, other than those yet to be acquired."""
    for key, path in params.input_paths():
        files = [] if path.startswith(ACQUIRED) else files_of(str(_located(folder, path)))
        if not path.startswith(ACQUIRED) and not (files and files[0].exists()):
            raise InputError(
                f"inputs.{key}.path: there is no file {path}. Paths in a params file count from "
                "that file's folder."
            )


def _with_what_the_files_show(
    raw: dict[str, Any], folder: Path, with_sizes: bool, with_count: bool
) -> dict[str, Any]:
    """Return the params with how each file is read, and with the sizes that suit the data.

    Args:
        raw: The params as they were given.
        folder: The study folder.
        with_sizes: Whether to suggest the sizes, for which the incidents must be readable.
        with_count: Whether to suggest a number of stations too.
    """
    # These load the GIS libraries, which the demo city and `firesite sync` do without.
    from pipeline.study.first_reading import read_first, suggest_holdout, suggest_params

    params = parse_settings(Params, raw, "The study")
    first = read_first(params, folder, must_read=with_sizes)
    raw = deep_merge(raw, {"study": first.settled.get("study", {})})
    for key, settled in first.settled["inputs"].items():
        given = raw["inputs"][key]
        stated = {name: value for name, value in given.items() if value not in (None, "auto")}
        # With several systems, a column that was named for one must not stand for the first's.
        overruled = settled if "other_layouts" in settled else {}
        if given.get("settled") is not False:
            raw["inputs"][key] = given | settled | stated | overruled
    if first.incidents is None:
        return raw
    suggested: dict[str, dict[str, int]] = {}
    if with_sizes:
        suggested = suggest_params(first.incidents, first.boundary, with_count)
    elif not {"holdout_months", "holdout_from"} & raw["study"].keys():
        months = suggest_holdout(first.incidents, params.study)
        suggested = {} if months is None else {"study": {"holdout_months": months}}
    if chosen := [
        f"{s}.{key} {value}" for s, keys in suggested.items() for key, value in keys.items()
    ]:
        log.info(f"Chosen to suit the data: {', '.join(chosen)}.")
    return deep_merge(suggested, raw)
