"""The screens on which the standard, the question and the prices are chosen."""

from contextlib import suppress
from typing import Any

from flask import Blueprint, Response, request

from firesite.app.corrections import fleet_rows
from firesite.app.drafts import name_in
from firesite.app.pages.replies import go, page_of, workspace
from firesite.app.typed import typed_number
from pipeline.errors import InputError
from pipeline.replay.settings import PRESETS, StandardSettings
from pipeline.replay.standards import criterion_words
from pipeline.settings import parse_settings
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.params import Params

pages = Blueprint("settings", __name__)
_PRICES = {
    "station_a_year": "A new building, a year",
    "station_price": "Or its whole price",
    "life_years": "Paid off over so many years",
    "running_a_year": "Upkeep of an open station, a year",
    "crew_a_year": "A paid crew in a volunteer station, a year",
    "budget_a_year": "To spend a year. Below zero, to save",
}


@pages.get("/standard")
def standard() -> str:
    """Show the standard and the study's question in a form."""
    study = workspace()
    if not study.is_study:
        return page_of("waiting.html", title="Standard")
    params, in_force, notes = study.study().params, [], []
    with study.lock, suppress(InputError):
        now = study.opened().evaluator.department.standard
        in_force = [(one.name, criterion_words(one, now)) for one in now.criteria]
        notes = [note.cause for note in now.notes]
    choice, limit_s = _as_choice(params.standards or [])
    return page_of(
        "standard.html",
        params=params,
        choice=choice,
        limit_s=limit_s,
        in_force=in_force,
        notes=notes,
    )


def _as_choice(standards: list[StandardSettings]) -> tuple[str, float | None]:
    """Return the form's choice that gives some standards, and any limit for the first unit."""
    presets = [one.preset for one in standards if one.preset]
    limits = [one.within_s for one in standards if one.model_fields_set == {"within_s"}]
    if len(presets) > 1 or len(limits) > 1 or len(presets) + len(limits) < len(standards):
        return "own", None
    return next(iter(presets), "one"), next(iter(limits), None)


@pages.post("/standard")
def save_standard() -> Response:
    """Save the standard and the question, and go on to the prices."""
    study, form = workspace(), request.form
    values: dict[str, Any] = {
        "study.name": " ".join(form["name"].split()) or study.name,
        "replay.clock": form["clock"],
        "model.target_share": typed_number(form["target"].rstrip("% "), "Target") / 100,
        "model.question": form["question"],
        "model.count": _number("count", "How many"),
    }
    if (choice := form["standard"]) != "own":
        limit_s = 60 * (_number("minutes", "Minutes") or 0) + (_number("seconds", "Seconds") or 0)
        standards: list[Any] = [choice] if choice in PRESETS else []
        if limit_s and choice != "nfpa_1710":
            standards.append({"within_s": limit_s})
        values["standards"] = standards or None
    _save(values)
    return go("settings.prices")


@pages.get("/prices")
def prices() -> str:
    """Show the prices in a form."""
    study = workspace()
    if not study.is_study:
        return page_of("waiting.html", title="Prices")
    costs, types = study.study().params.costs, ["engine", "ladder"]
    if study.paths.fleet.exists():
        fleet = fleet_rows(StudyFiles.open(study.folder), is_fitted=True)
        types = sorted(set(fleet.loc[fleet["agency"] == "", "type"]) - {""})
    priced = [name.casefold() for name in costs.unit_a_year]
    units = costs.unit_a_year | dict.fromkeys(
        name for name in types if name.casefold() not in priced
    )
    measures = dict.fromkeys(map(name_in, study.scenarios.saved.values()))
    measures |= {measure.name: measure.cost_a_year for measure in costs.measures}
    return page_of("prices.html", costs=costs, labels=_PRICES, units=units, measures=measures)


@pages.post("/prices")
def save_prices() -> Response:
    """Save the prices, and go on to the what-ifs."""
    study = workspace()
    costs = {key: _number(key, label) for key, label in _PRICES.items()}
    offers = {name_in(path): path for path in study.scenarios.saved.values()}
    known = {measure.name: measure.changes for measure in study.study().params.costs.measures}
    measures = [
        {
            "name": name,
            "cost_a_year": price,
            "changes": known.get(name) or study.scenarios.draft_of(offers[name]).changes,
        }
        for name, price in _priced("measure").items()
        if name in known or name in offers
    ]
    others = {
        "currency": request.form["currency"].strip() or None,
        "running_a_year": costs["running_a_year"] or 0,
        "interest": (_number("interest", "Interest") or 0) / 100,
        "unit_a_year": _priced("unit"),
        "measures": measures,
    }
    _save({f"costs.{key}": value for key, value in (costs | others).items()})
    return go("what_if.page")


def _number(key: str, label: str) -> float | None:
    text = request.form.get(key, "").strip(" %")
    return typed_number(text, label) if text else None


def _priced(thing: str) -> dict[str, float]:
    """Return the price of each type of unit, or of each measure, that was given one."""
    pairs = zip(request.form.getlist(thing), request.form.getlist(f"{thing}_price"), strict=False)
    return {name: typed_number(price, name) for name, price in pairs if price.strip()}


def _save(values: dict[str, Any]) -> None:
    """Write those of some settings that differ, once the department is known to take them."""
    study = workspace()
    old = study.study().params
    raw = old.model_dump(mode="json", by_alias=True, exclude_unset=True)
    for key, value in values.items():
        section, _, name = key.partition(".")
        raw[section] = (raw.get(section) or {}) | {name: value} if name else value
    new = parse_settings(Params, raw, "The form")
    if study.is_ready:
        _ = load_department(StudyFiles(study.folder, new)).standard
    differing = {key: value for key, value in values.items() if _at(old, key) != _at(new, key)}
    if differing:
        study.change_settings(differing)


def _at(params: Params, key: str) -> Any:
    section, _, name = key.partition(".")
    return getattr(getattr(params, section), name) if name else getattr(params, section)
