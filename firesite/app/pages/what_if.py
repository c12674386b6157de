"""The screen on which changes are made by pointing, and each is answered by the replay."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import shapely
from flask import Blueprint, Response, jsonify, request

from firesite.app.change_forms import FORMS, MENU, Choices, shown_values
from firesite.app.drafts import UNNAMED, Draft
from firesite.app.edits import DraftEditor
from firesite.app.map_layers import HOURS, department_layer, in_hours, lat_lon, lines_of
from firesite.app.pages.replies import page_of, parts, render, workspace
from firesite.app.tasks import start_task
from firesite.app.typed import typed_number, typed_position
from pipeline.errors import InputError
from pipeline.messages import capitalised
from pipeline.report.basemap import polyline
from pipeline.report.topics.what_if import further_blocks, what_if_answer
from pipeline.scenarios.crewing import times_text
from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.evaluation import as_option, summary_of
from pipeline.scenarios.lookup import find_station
from pipeline.scenarios.scenario import ChangeError
from pipeline.yaml_files import yaml_line

pages = Blueprint("what_if", __name__)


@contextmanager
def _editing() -> Iterator[DraftEditor]:
    study = workspace()
    with study.lock:
        yield DraftEditor(study.opened(), study.scenarios)


@pages.get("/")
def page() -> str:
    """Show the screen, whose parts the browser then asks for."""
    if not workspace().is_ready:
        return page_of("waiting.html", title="Try a change")
    with _editing() as editor:
        files = editor.study.files
        return page_of(
            "what_if.html",
            hours=HOURS,
            area=editor.study.evaluator.area,
            usual_areas=editor.study.usual_areas,
            is_simulated=files.params.acquire.simulate is not None,
            tool=_menu(),
        )


@pages.get("/base_map")
def base_map() -> Response:
    """Reply with all of the map that no scenario changes."""
    with _editing() as editor:
        return Response(editor.study.base_map, mimetype="application/json")


@pages.get("/answer")
def answer() -> Response:
    """Reply with the draft's changes, its figures and its map."""
    with _editing() as editor:
        return _answer(editor)


def _answer(editor: DraftEditor, **other_parts: str) -> Response:
    study, history = editor.study, editor.scenarios.history
    evaluator, params = study.evaluator, study.files.params
    applied, error = editor.applied(history.draft)
    layer = department_layer(applied, evaluator.department)
    changes = render(
        "changes.html",
        history=history,
        name="" if history.draft.name == UNNAMED else history.draft.name,
        rows=list(_change_rows(editor, history.draft, applied, error)),
        is_saved=editor.scenarios.is_saved(history.draft),
    )
    try:
        if error:
            raise InputError(f"There are no figures until change {error.position + 1} is mended.")
        result = evaluator.evaluate(applied)
    except InputError as failure:
        figures = render("figures.html", answer=None, message=str(failure))
    else:
        words = what_if_answer(result, params.costs, params.report)
        figures = render("figures.html", answer=words, hours=result.by_hour)
        division = "small" if request.args.get("areas") == "small" else "districts"
        hours = request.args.get("hours", "")
        counted = in_hours(evaluator.replay.log.calls, hours if hours in HOURS else "all")
        has_change = bool(result.changes) and result.change is not None
        shows_change = has_change and request.args.get("colour") != "level"
        layer |= {"areas": division, "hasChange": has_change}
        layer |= study.areas[division].colours(result, counted, shows_change)
    extra = {"map": layer, "marks": {"draft": history.revision}}
    return parts(extra, changes=changes, figures=figures, **other_parts)


def _change_rows(
    editor: DraftEditor, draft: Draft, applied: AppliedScenario, error: ChangeError | None
) -> Iterator[dict[str, str]]:
    """Yield the words of each change. One after an error is shown as its file would have it."""
    for position, entry in enumerate(draft.changes):
        if position >= len(applied.descriptions):
            reason = capitalised(error.reason) if error and error.position == position else ""
            yield {"words": yaml_line(entry)[1:-1], "detail": "", "error": reason}
            continue
        words, keys = applied.descriptions[position], editor.keys_at(position)[1]
        place = editor.study.whereabouts(keys["at"], words) if keys.get("at") else ""
        yield {"words": f"{words}.", "detail": place and f"The site is {place}.", "error": ""}


def _menu() -> str:
    return render("menu.html", menu=MENU, forms=FORMS)


@pages.get("/menu")
def menu() -> Response:
    """Reply with the list of the kinds of change."""
    return parts(tool=_menu())


@pages.get("/further")
def further() -> Response:
    """Reply with the draft's figures that take longer: its people, its risks and its turnout."""
    with _editing() as editor:
        applied = editor.applied(editor.scenarios.history.draft)[0]
        blocks = further_blocks(as_option(editor.study.evaluator.evaluate(applied)))
        return parts(further=render("some_blocks.html", blocks=blocks))


@pages.get("/station")
def station() -> Response:
    """Reply with a station's card, which has its units and all that can be done to them."""
    with _editing() as editor:
        choices, reference = editor.choices_before(None), request.args["station"]
        site_id = find_station(reference, choices.deployment.stations)
        units = [unit for unit in choices.deployment.fleet if unit.site_id == site_id]
        name = choices.deployment.stations.loc[site_id, "station"]
        rows = [(unit, times_text(unit)) for unit in units]
        return parts(tool=render("station.html", name=name, reference=reference, units=rows))


@pages.get("/form")
def form() -> Response:
    """Reply with the form of a new change, or of the one at a `position`."""
    with _editing() as editor:
        position = _position(editor)
        given: dict[str, Any] = {
            k: request.args[k] for k in ("station", "unit") if k in request.args
        }
        if position is None:
            name, keys = _form_name(), given
            if name in ("turnout", "like") and "station" in given:
                keys = {"stations": [given["station"]]}
        else:
            name, keys = editor.keys_at(position)
            keys = given if "unit" in given else keys
        choices: Choices = editor.choices_before(position)
        html = render(
            "change_form.html",
            name=name,
            form=FORMS[name],
            values=shown_values(FORMS[name], keys, choices),
            choices=choices,
            position=position,
            revision=editor.scenarios.history.revision,
        )
        return parts(tool=html)


def _form_name() -> str:
    if (name := request.values["form"]) not in FORMS:
        raise InputError("There is no such change.")
    return name


def _position(editor: DraftEditor) -> int | None:
    """Return the position of the change that a request names, if the page's list is the latest."""
    position, history = request.values.get("position", type=int), editor.scenarios.history
    is_current = request.values.get("revision", type=int) == history.revision
    if position is not None and not (is_current and 0 <= position < len(history.draft.changes)):
        raise InputError("The list has just been edited, perhaps in another tab. Choose again.")
    return position


@pages.post("/change")
def change() -> Response:
    """Add the change that a form states, or replace the one that it was opened for."""
    with _editing() as editor:
        editor.submit(_form_name(), request.form, _position(editor))
        return _answer(editor, tool=_menu())


@pages.post("/drag")
def drag() -> Response:
    """Move a station to where it was dropped."""
    with _editing() as editor:
        editor.drag(request.form["station"], typed_position(request.form["at"]))
        return _answer(editor)


@pages.post("/build")
def build() -> Response:
    """Open a station at a point."""
    with _editing() as editor:
        editor.build(typed_position(request.form["at"]))
        return _answer(editor, tool=_menu())


@pages.post("/remove")
def remove() -> Response:
    """Take a change out of the list."""
    with _editing() as editor:
        if (position := _position(editor)) is not None:
            editor.remove(position)
        return _answer(editor, tool=_menu())


@pages.post("/history/<any(undo, redo, clear):action>")
def history(action: str) -> Response:
    """Undo an edit, redo one, or start again from today."""
    with _editing() as editor:
        scenarios = editor.scenarios
        {"undo": scenarios.undo, "redo": scenarios.redo, "clear": scenarios.clear}[action]()
        return _answer(editor, tool=_menu())


@pages.post("/save")
def save() -> Response:
    """Write the draft to the folder `scenarios`."""
    with workspace().changing_scenarios(), _editing() as editor:
        draft = editor.scenarios.history.draft
        if error := editor.applied(draft)[1]:  # which would stop the report
            raise InputError(f"First mend or remove change {error.position + 1}.")
        if not draft.changes:
            raise InputError("Make a change first.")
        editor.scenarios.save(request.form["name"])
        return _answer(editor)


@pages.get("/find")
def find() -> Response:
    """Reply with the places that some text could mean."""
    with _editing() as editor:
        crs, text = editor.study.files.summary.crs, request.args.get("text", "")
        places = [
            {
                "name": place.name,
                "kind": place.kind,
                "at": lat_lon(shapely.get_coordinates(place.point), crs)[0].tolist(),
                "lines": lines_of(polyline(_outline(place.shape), 2), crs),
            }
            for place in editor.study.places.find(text)
        ]
        return parts({"places": places}, matches=render("matches.html", places=places, text=text))


def _outline(shape: shapely.Geometry) -> shapely.Geometry:
    return shape if shapely.get_dimensions(shape) == 1 else shapely.boundary(shape)


@pages.get("/search")
def search() -> Response:
    """Reply with the two searches, and with what the latest one found."""
    with _editing() as editor:
        found, params = editor.scenarios.found, editor.study.files.params
        rows, pins = [], []
        for draft in found.drafts:
            applied, error = editor.applied(draft)
            if not error:  # the study may have lost a station since
                summary = summary_of(editor.study.evaluator.evaluate(applied), with_turnout=False)
                rows.append((found.drafts.index(draft), summary))
                pins += [[site.latitude, site.longitude, len(rows)] for site in summary.new_sites]
        html = render("search.html", found=found, rows=rows, costs=params.costs)
        return parts({"pins": pins}, tool=html)


@pages.post("/search/<any(sites, sum):aim>")
def start_search(aim: str) -> Response:
    """Start the search for the best site, or for the best use of a sum."""
    study = workspace()
    with _editing():
        if study.task and study.task.is_running:
            raise InputError("A search is running. Wait for it, or stop it.")
        if aim == "sites":
            _require_stage("demand")
            study.task = start_task("Finding the best site", study.folder, "best_sites")
        else:
            amount = abs(typed_number(request.form["sum"], "Sum a year"))
            budget = -amount if request.form.get("direction") == "save" else amount
            _require_stage("solve")
            study.task = start_task("Finding the best use", study.folder, "best_use", budget)
        return jsonify({})


def _require_stage(stage: str) -> None:
    study = workspace()
    if not study.has_current(stage, study.paths.demand if stage == "demand" else study.paths.plan):
        advice = "Try again in a moment." if study.is_running else "Run the study first."
        raise InputError(
            f"This search starts from the stage {stage}, which has yet to run. {advice}"
        )


@pages.post("/take")
def take() -> Response:
    """Add the changes of a scenario that a search found to the draft's."""
    with _editing() as editor:
        drafts, number = editor.scenarios.found.drafts, request.form.get("number", -1, int)
        if not 0 <= number < len(drafts):
            raise InputError("Another search has taken that one's place. Open the results again.")
        editor.extend(drafts[number].changes)
        return _answer(editor, tool=_menu())
