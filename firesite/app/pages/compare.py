"""The screen that lists the saved scenarios, and sets any few of them beside the advice."""

from dataclasses import dataclass
from pathlib import Path

from flask import Blueprint, Response, request

from firesite.app.drafts import Draft, name_in
from firesite.app.map_layers import department_layer, in_hours
from firesite.app.pages.replies import go, page_of, parts, render, workspace
from pipeline.errors import InputError
from pipeline.report.topics.scenarios import (
    districts_side_by_side,
    side_by_side,
)
from pipeline.report.topics.what_if import what_if_answer
from pipeline.scenarios.summary import SCENARIO_FILE

pages = Blueprint("compare", __name__)
_MOST_COMPARED, _COMPARED_AT_FIRST = 6, 4
_ADVICE, _DRAFT = "advice", "draft"


@dataclass(frozen=True)
class Listed:
    """A scenario that may be compared.

    Attributes:
        key: What an address calls it: "advice", "draft" or the name of its file.
        name: What the reader calls it.
        path: Its file. The draft has none.
    """

    key: str
    name: str
    path: Path | None

    @property
    def is_saved(self) -> bool:
        """Whether it is a file in `scenarios`."""
        return self.key not in (_ADVICE, _DRAFT)

    def draft(self) -> Draft:
        """Return it as the app holds a scenario."""
        scenarios = workspace().scenarios
        draft = scenarios.draft_of(self.path) if self.path else scenarios.history.draft
        return draft.model_copy(update={"name": self.name})


def listed_scenarios() -> dict[str, Listed]:
    """Return the advice, the draft if it is not saved, and the saved ones, the latest first."""
    study, found = workspace(), []
    advice, draft = study.paths.recommended / SCENARIO_FILE, study.scenarios.history.draft
    if study.has_current("advice", advice):
        found.append(Listed(_ADVICE, f"The advice: {name_in(advice)}", advice))
    if draft.changes and not study.scenarios.is_saved(draft):
        found.append(Listed(_DRAFT, f"{draft.name} (not saved)", None))
    saved = sorted(study.scenarios.saved.values(), key=lambda path: -path.stat().st_mtime)
    found += [Listed(path.name, name_in(path), path) for path in saved]
    return {one.key: one for one in found}


def _chosen(listed: dict[str, Listed]) -> list[Listed]:
    """Return the scenarios that the address names, or else the first few."""
    if "chosen" not in request.args:
        return list(listed.values())[:_COMPARED_AT_FIRST]
    return [one for key, one in listed.items() if key in request.args.getlist("with")]


@pages.get("/compare")
def page() -> str:
    """Show the list of scenarios. The browser then asks for their figures."""
    study = workspace()
    if not study.is_ready:
        return page_of("waiting.html", title="Compare")
    listed = listed_scenarios()
    return page_of(
        "compare.html",
        listed=listed.values(),
        chosen=_chosen(listed),
        has_advice=_ADVICE in listed,
        deleted={key: name_in(path) for key, path in study.scenarios.deleted.items()},
    )


@pages.get("/compare/figures")
def figures() -> Response:
    """Reply with the chosen scenarios side by side, each with its map."""
    study = workspace()
    if len(chosen := _chosen(listed_scenarios())) > _MOST_COMPARED:
        raise InputError(f"Tick up to {_MOST_COMPARED} scenarios, so that they fit side by side.")
    answers, layers, errors = [], [], []
    with study.lock:
        opened = study.opened()
        evaluator, params = opened.evaluator, opened.files.params
        division, all_day = opened.usual_areas, in_hours(evaluator.replay.log.calls, "all")
        for one in chosen:
            try:
                applied = evaluator.apply(study.scenarios.scenario_of(one.draft()))
                result = evaluator.evaluate(applied)
            except InputError as error:
                errors.append(str(error))
                continue
            answers.append(what_if_answer(result, params.costs, params.report))
            colours = opened.areas[division].colours(result, all_day, result.change is not None)
            layers.append(
                department_layer(applied, evaluator.department) | colours | {"areas": division}
            )
    options = [answer.option for answer in answers]
    summaries = [option.summary for option in options]
    html = render(
        "comparison.html",
        answers=answers,
        errors=errors,
        table=summaries and side_by_side(summaries),
        districts=options and districts_side_by_side(options),
    )
    return parts({"maps": layers}, comparison=html)


@pages.post("/compare/edit")
def edit() -> Response:
    """Make a scenario the draft. Undo brings back the draft that it replaces."""
    study = workspace()
    if (one := listed_scenarios().get(request.form["key"])) is None:
        raise InputError("That scenario is no longer there. Reload the page.")
    with study.lock:
        if one.path:
            study.scenarios.edit(study.scenarios.draft_of(one.path))
    return go("what_if.page")


@pages.post("/compare/<any(delete, restore):action>")
def move(action: str) -> Response:
    """Delete a saved scenario, or bring a deleted one back."""
    scenarios = workspace().scenarios
    with workspace().changing_scenarios():
        {"delete": scenarios.delete, "restore": scenarios.restore}[action](request.form["key"])
    return go("compare.page")
