"""Make a new study's params from a params file and the flags of `firesite init`."""

import os
from argparse import Namespace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pipeline.acquire.settings import AcquireSettings
from pipeline.errors import InputError
from pipeline.messages import log
from pipeline.reading.file_lists import files_of
from pipeline.reading.settings import Source
from pipeline.report.settings import names_a_place
from pipeline.settings import parse_settings
from pipeline.study_folder.params import ACQUIRED, Params
from pipeline.yaml_files import read_yaml

if TYPE_CHECKING:
    from pipeline.addresses.locator import Locator

AnySource = TypeVar("AnySource", bound=Source)

DEMO: dict[str, Any] = {
    "study": {"name": "Demo city (simulated)"},
    "acquire": {"simulate": {"units": True}},
    "model": {"question": "relocate", "count": 4},
}


def new_params(options: Namespace) -> Params:
    """Return the params of a new study.

    Flags override the params file, which overrides the sizes that are suggested from the data. With
    no inputs at all, the study is of the simulated demo city.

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
        has_question = "question" in raw.get("model", {})
        raw = deep_merge(DEMO | ({"model": {}} if has_question else {}), raw)
        if isinstance(city := raw["acquire"]["simulate"], dict) and city["units"] is True:
            raw["inputs"] = {"incidents": {"where": {"Call Type": ["Fire"]}}}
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
    if options.incidents:
        with_count = not has_question and params.model.count is None
        raw = deep_merge(_suggested_sizes(params, options.folder, with_count), raw)
    elif not {"holdout_months", "holdout_from"} & raw["study"].keys():
        raw["study"] |= _suggested_holdout(params, options.folder)
    if options.incidents and not has_question and raw.get("model", {}).get("count"):
        raw["model"]["objective"] = "on_time"
        log.info(
            "The objective is on_time, the fewest late calls. For the paper's, set it to cost."
        )
    elif not params.acquire.simulate and "objective" not in raw.get("model", {}):
        log.info("The objective is the paper's cost. For the fewest late calls, set it to on_time.")
    return parse_settings(Params, raw, source)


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
    if options.place:
        supplied = inputs | from_file.get("inputs", {})
        layers = [
            name for name in ("boundary", "roads", "stations", "pois") if name not in supplied
        ]
        acquire["osm"] = {"place": options.place, "layers": layers}
    study = {key: value for key in ("timezone", "name") if (value := getattr(options, key))}
    return {"inputs": inputs, "acquire": acquire, "study": study}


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


def path_from_study(path: Path, folder: Path) -> str:
    """Return a path as a study should record it, with forward slashes.

    Args:
        path: The path, either absolute or relative to the working directory.
        folder: The study folder.

    Returns:
        A path relative to the study if the file is inside or beside it, and so can move with it.
        Otherwise the path is absolute.
    """
    written, study = Path(os.path.abspath(path)), folder.resolve()  # noqa: PTH100 - keeps links
    has_siblings = study.parent != study.parent.parent  # not everything is beside /study
    # A link that the user keeps in the study stays the way to its file.
    for place in (written.parent.resolve() / written.name, written):
        if place.is_relative_to(study.parent if has_siblings else study):
            return Path(os.path.relpath(place, study)).as_posix()
    return written.as_posix()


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


def _local(source: AnySource | None, folder: Path) -> AnySource | None:
    """Return a source with its absolute path, or None if it is yet to be acquired."""
    if source is None or source.paths[0].startswith(ACQUIRED):
        return None
    return source.within(partial(_located, folder))


def _local_locator(params: Params, folder: Path) -> "Locator | None":
    """Return what matches the addresses, or None if that has to wait for the roads' download."""
    from pipeline.addresses.locator import Locator

    inputs = params.inputs
    roads, points = _local(inputs.roads, folder), _local(inputs.addresses, folder)
    corrections = _local(inputs.address_corrections, folder)
    return Locator(roads, points, corrections) if roads or points else None


def _suggested_holdout(params: Params, folder: Path) -> dict[str, int]:
    """Return a shorter study.holdout_months, if the records are too short for the default."""
    from pipeline.study.sizing import suggest_holdout

    if (incidents := _local(params.inputs.incidents, folder)) is None:
        return {}
    try:
        months = suggest_holdout(
            incidents,
            _local(params.inputs.boundary, folder),
            params.study,
            _local_locator(params, folder),
        )
    except InputError:  # `ingest` says what is wrong, once the user has params to mend it in
        return {}
    if months is None:
        return {}
    log.info(f"Chosen to suit the data: study.holdout_months {months}.")
    return {"holdout_months": months}


def _suggested_sizes(params: Params, folder: Path, with_count: bool) -> dict[str, Any]:
    """Return the params that suit the size of the data, by section and key.

    Reading the files now also reveals any trouble with them. Nothing is suggested if the incidents
    are yet to be acquired.
    """
    from pipeline.reading.positions import OnlyAddressesError
    from pipeline.study.sizing import suggest_params

    if (incidents := _local(params.inputs.incidents, folder)) is None:
        return {}
    boundary, locate = _local(params.inputs.boundary, folder), _local_locator(params, folder)
    try:
        suggested = suggest_params(incidents, boundary, params.study.timezone, with_count, locate)
    except OnlyAddressesError:
        return {}
    log.info(
        "Chosen to suit the data: "
        + ", ".join(
            f"{section}.{key} {value}"
            for section, keys in suggested.items()
            for key, value in keys.items()
        )
    )
    return suggested
