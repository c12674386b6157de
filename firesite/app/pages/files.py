"""The screen on which a study's files are chosen, and which shows how each is read."""

import json
from typing import Any

from flask import Blueprint, Response, abort, jsonify, request

from firesite.app.input_files import KINDS, REQUIRED, Keys, as_list
from firesite.app.map_layers import preview
from firesite.app.pages.replies import go, page_of, parts, render, workspace
from firesite.app.runs import what_downloads_send
from firesite.app.tasks import start_task
from firesite.app.uploads import PIECE_BYTES, add_piece, begin_upload, finish_upload
from pipeline.errors import InputError
from pipeline.inputs.settings import AcquireSettings
from pipeline.messages import listed
from pipeline.settings import parse_settings
from pipeline.study.first_params import deep_merge, params_for_files, settled_inputs
from pipeline.study.params import ACQUIRED
from stages.workflow.new_study import make_study

pages = Blueprint("files", __name__)
_FROM_THE_TOWN = ("roads", "boundary", "stations")
_FILTERS = ("where", "where_not")


@pages.get("/files")
def page() -> str:
    """Show the screen, whose cards the browser then asks for."""
    return page_of("files.html")


@pages.get("/files/cards")
def cards() -> Response:
    """Reply with a card for each input, and with what was read for the map."""
    study = workspace()
    readings, choices = study.inputs.readings(), study.inputs.choices
    layers = {
        kind: preview(reading.inspection.shapes) | {"title": KINDS[kind].title}
        for kind, reading in readings.items()
        if reading.inspection
    }
    acquire = parse_settings(AcquireSettings, choices.acquire, "The town")
    html = render(
        "cards.html",
        kinds=KINDS,
        required=REQUIRED,
        readings=readings,
        choices=choices,
        acquire=acquire,
        acquired=ACQUIRED,
        sends=what_downloads_send(acquire, study.folder),
    )
    return parts({"layers": layers}, cards=html)


def _kind(name: str) -> str:
    return name if name in (*KINDS, "fleet") else abort(404)


@pages.post("/uploads/<kind>")
def begin(kind: str) -> Response:
    """Check some files by their names and sizes, and say how to send them."""
    names, sizes = request.form.getlist("name"), request.form.getlist("size", int)
    if not names or len(names) != len(sizes):
        abort(400)
    upload = begin_upload(workspace().folder, _kind(kind), names, sizes)
    return jsonify(upload=upload, piece=PIECE_BYTES)


@pages.put("/uploads/<kind>")
def piece(kind: str) -> Response:
    """Take the next piece of a file."""
    upload, name = request.args["upload"], request.args["name"]
    offset = request.args.get("offset", -1, int)
    add_piece(workspace().folder, upload, name, offset, request.get_data())
    return jsonify({})


@pages.post("/files/<kind>/chosen")
def chosen(kind: str) -> Response:
    """Use an upload for an input, in place of its files or, for the calls, beside them."""
    study = workspace()
    old = study.inputs.settings().get(_kind(kind), {})
    paths = finish_upload(study.folder, request.form["upload"])
    if "adds" in request.args and old:
        study.inputs.choose(kind, old | {"path": [*as_list(old["path"]), *paths]})
    else:
        # A filter says which calls are planned for, and so outlasts the file.
        kept = {key: old[key] for key in _FILTERS if key in old}
        study.inputs.choose(kind, {"path": paths if len(paths) > 1 else paths[0]} | kept)
    return cards()


@pages.post("/files/<kind>/answer")
def answer(kind: str) -> Response:
    """Take one of the readings of a reader's question."""
    inputs = workspace().inputs
    reading, number = inputs.readings().get(kind), request.form.get("reading", -1, int)
    if reading and reading.question and 0 <= number < len(reading.question.readings):
        chosen = json.loads(json.dumps(reading.question.readings[number].settings))
        inputs.choose(kind, deep_merge(reading.settings, chosen))
    return cards()


@pages.post("/files/<kind>/columns")
def columns(kind: str) -> Response:
    """Set the columns that the user chose, and how the file is written."""
    inputs = workspace().inputs
    reading = inputs.readings().get(kind) or abort(404)
    settings = dict(reading.settings)
    for key in (*KINDS[kind].columns, "crs", "layer", "timezone"):
        typed, shown = request.form.get(key), reading.column(key)
        if typed is not None and typed != _as_shown(shown):
            settings[key] = typed.strip() or None
    if settings.get("x") or settings.get("y"):  # the two go together
        settings |= {axis: request.form.get(axis) or None for axis in "xy"} | {"position": None}
    inputs.choose(kind, {key: value for key, value in settings.items() if value is not None})
    return cards()


def _as_shown(column: Any) -> str:
    return " + ".join(column) if isinstance(column, list) else column or ""


@pages.post("/files/<kind>/rows")
def rows(kind: str) -> Response:
    """Keep only the rows that have the ticked values, such as the firehouses among facilities."""
    inputs = workspace().inputs
    reading = inputs.readings().get(kind) or abort(404)
    ticked = {column: request.form.getlist(f"where {column}") for column in reading.labels}
    where = {column: values for column, values in ticked.items() if values}
    others = {key: value for key, value in reading.settings.items() if key != "where"}
    inputs.choose(kind, others | ({"where": where} if where else {}))
    return cards()


@pages.post("/files/<kind>/<any(remove, afresh):action>")
def reset(kind: str, action: str) -> Response:
    """Take an input away, or forget all that was said of how to read it."""
    inputs = workspace().inputs
    settings = inputs.settings().get(kind) or abort(404)
    inputs.choose(kind, {"path": settings["path"]} if action == "afresh" else None)
    return cards()


@pages.post("/files/discard")
def discard() -> Response:
    """Go back to the files that the study uses."""
    workspace().inputs.forget_choices()
    return cards()


@pages.post("/files/town")
def town() -> Response:
    """Note the town whose missing layers are wanted. Nothing is sent until the user agrees."""
    inputs, place = workspace().inputs, " ".join(request.form["place"].split())
    settings = inputs.settings()
    own = [kind for kind in settings if not as_list(settings[kind]["path"])[0].startswith(ACQUIRED)]
    if not (layers := [kind for kind in _FROM_THE_TOWN if kind not in own]):
        raise InputError("You have given the streets, the boundary and the stations yourself.")
    osm = inputs.choices.acquire.get("osm", {}) | {"place": place, "layers": layers}
    inputs.remember(acquire={"osm": osm} if place else {})
    return cards()


@pages.post("/files/download")
def download() -> Response:
    """Fetch the town's layers, which the user has now been told about."""
    study = workspace()
    if study.task and study.task.is_running:
        raise InputError("A download is running. Wait for it, or stop it.")
    acquire = study.inputs.choices.acquire
    for kind, name in parse_settings(AcquireSettings, acquire, "The town").files().items():
        study.inputs.choose(kind, {"path": f"{ACQUIRED}/{name}"})
    study.task = start_task("Fetching from OpenStreetMap", study.folder, "download", acquire)
    return cards()


@pages.post("/files/use")
def use() -> Response:
    """Make the study from the chosen files, or move it to them, and run it."""
    study = workspace()
    with study.inputs.lock:
        readings, choices = study.inputs.readings(), study.inputs.choices
        if lacking := [KINDS[kind].title.lower() for kind in REQUIRED if kind not in readings]:
            raise InputError(f"First choose the {listed(lacking)}.")
        unread = [kind for kind in readings if not readings[kind].inspection]
        if unread := [KINDS[kind].title for kind in unread if kind in choices.inputs]:
            raise InputError(f"First mend or answer what is shown under {listed(unread)}.")
        inputs = {kind: reading.settings for kind, reading in readings.items()}
        if study.is_study:
            _move_to(choices.inputs)
        else:
            name = " ".join(request.form.get("name", "").split()) or study.inputs.name
            raw = {"study": {"name": name}, "inputs": inputs, "acquire": choices.acquire}
            make_study(params_for_files(raw, study.folder), study.folder)
            study.run_if_nothing_is_sent()
        study.inputs.forget_choices()
    return go("department.stations")


def _move_to(chosen: dict[str, Keys | None]) -> None:
    """Put new inputs in the params of a study that exists."""
    study = workspace()
    raw = study.study().params.model_dump(mode="json", exclude_defaults=True, by_alias=True)
    inputs = {kind: keys for kind, keys in (raw["inputs"] | chosen).items() if keys}
    settled = settled_inputs(raw | {"inputs": inputs}, study.folder)
    study.change_settings({f"inputs.{kind}": settled.get(kind) for kind in chosen})
