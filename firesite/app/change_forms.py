"""The form for each kind of change, and the way from its fields to a scenario's entry and back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from werkzeug.datastructures import MultiDict

from firesite.app.drafts import Entry
from firesite.app.typed import typed_number, typed_position
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import WEEKDAYS, Unit
from pipeline.replay.fleet_file import hours_text, parse_days, parse_hours
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.lookup import find_station, find_unit, station_references
from pipeline.scenarios.scenario import CHANGES

Typed = MultiDict[str, str]
Control = Literal[
    "text", "number", "shift", "percent", "one", "several", "hours", "days", "point", "line"
]
_NO_UNIT = "(none)"


class Field(NamedTuple):
    """One control of a form.

    Attributes:
        key: Its key in the change. The keys of a move's `to` have no prefix.
        label: What the form calls it.
        control: How it is entered.
        choices: The name of its list of choices, in `choices_in`.
        blank: What leaving it blank means. A field with none must be filled in.
    """

    key: str
    label: str
    control: Control
    choices: str = ""
    blank: str = ""


class ChangeForm(NamedTuple):
    """A form that makes one kind of change.

    Attributes:
        title: Its heading, which is also on the button that opens it.
        kind: The change's key in a scenario.
        fields: Its controls.
        hint: How to use it.
    """

    title: str
    kind: str
    fields: tuple[Field, ...]
    hint: str = ""


_STATION = Field("station", "Station", "one", "stations")
_UNIT = Field("unit", "Unit", "one", "units")
_STATIONS = Field("stations", "In these stations", "several", "stations", "every station")
_TIMES = (Field("hours", "Hours", "hours", blank="all day"), Field("days", "Days", "days"))
_DUTY = (Field("crew", "People on it", "number", blank="the usual crew"), *_TIMES)
_POINT = Field("at", "Latitude, longitude", "point")
_HOW_TO_POINT = "Click the place on the map, or find a street above it."
FORMS = {
    "open": ChangeForm(
        "Open a station",
        "open",
        (
            _POINT,
            Field("name", "Name", "text", blank="a new one"),
            Field("units", "With", "one", "first_unit", "one engine"),
        ),
        _HOW_TO_POINT,
    ),
    "move": ChangeForm("Move a station", "move", (_STATION, _POINT), _HOW_TO_POINT),
    "close": ChangeForm(
        "Close a station",
        "close",
        (_STATION, Field("units_to", "Its units go to", "one", "stations", "out of service")),
    ),
    "staff": ChangeForm(
        "Staff a station",
        "staff",
        (
            _STATION,
            *_DUTY,
            Field("turnout_s", "Seconds of turnout", "number", blank="the allowance"),
        ),
        "A crew on duty always answers, and turns out quickly.",
    ),
    "add_unit": ChangeForm(
        "Add a unit",
        "add_unit",
        (
            Field("type", "Type", "one", "types"),
            Field("station", "Station", "one", "posts"),
            *_DUTY,
        ),
    ),
    "set_unit": ChangeForm(
        "Change a unit",
        "set_unit",
        (_UNIT, Field("station", "Station", "one", "posts"), *_DUTY),
        "Move it, or set its crew. For a night brown-out, give the hours that it stays on duty.",
    ),
    "remove_unit": ChangeForm("Remove a unit", "remove_unit", (_UNIT,)),
    "turnout": ChangeForm("Turnout", "turnout", (Field("by_s", "Turnout is", "shift"), _STATIONS)),
    "like": ChangeForm(
        "Crew like another",
        "turnout",
        (Field("like", "As this station is crewed", "one", "stations"), _STATIONS, *_TIMES),
    ),
    "processing": ChangeForm(
        "Call processing", "processing", (Field("by_s", "Processing is", "shift"),)
    ),
    "dispatch": ChangeForm("Dispatch", "dispatch", (Field("rule", "Send", "one", "rules"),)),
    "response": ChangeForm(
        "What is sent",
        "response",
        (
            Field("replace", "In place of", "one", "types"),
            Field("with", "Send", "one", "types", "nothing"),
            Field("call_type", "To these types of call", "several", "call_types", "every type"),
            Field("priority", "Of these priorities", "several", "priorities", "every priority"),
        ),
    ),
    "closed": ChangeForm(
        "Close a road",
        "roads",
        (Field("closed", "Points", "line"),),
        "Click once on the road. Or click several times to draw a line along or across roads.",
    ),
    "added": ChangeForm(
        "Add a road",
        "roads",
        (Field("added", "Points", "line"),),
        "Click along the new road. Its two ends join the nearest streets.",
    ),
    "calls": ChangeForm("More calls", "calls", (Field("factor", "Growth in percent", "percent"),)),
}
MENU = {
    "Stations": ("open", "move", "close", "staff"),
    "Units": ("add_unit", "set_unit", "remove_unit", "like"),
    "Practice": ("turnout", "processing", "dispatch", "response"),
    "The town": ("closed", "added", "calls"),
}


def form_of(entry: Entry) -> tuple[str, Entry]:
    """Return the name of the form that edits a change, and the change's keys in full."""
    ((kind, keys),) = entry.items()
    keys = dict(keys) if isinstance(keys, dict) else {CHANGES[kind].bare_key: keys}
    if kind == "move":
        keys |= keys.pop("to")
    variants = [name for name in ("like", "closed", "added") if keys.get(name)]
    return next(iter(variants), kind), keys


@dataclass(frozen=True)
class Choices:
    """What a form may name: the department as the earlier changes leave it."""

    deployment: Deployment
    context: ScenarioContext

    def named(self, name: str) -> dict[str, str]:
        """Return a list of choices, as the label of each value."""
        department, stations = self.context.department, self.deployment.stations
        references = station_references(stations["station"])
        homes = dict(zip(references, stations["station"], strict=True))
        fleet, labels = self.deployment.fleet, self.context.call_labels
        types = dict.fromkeys([department.behaviour.main_type, *sorted(u.type for u in fleet)])
        posts = {"posted": "A street post"} if any(u.site_id == POSTED for u in fleet) else {}
        places = stations["station"].to_dict() | {POSTED: "posted"}
        lists: dict[str, dict[str, str]] = {
            "stations": homes,
            "posts": homes | posts,
            "units": {unit.name: f"{unit.name} ({places[unit.site_id]})" for unit in fleet},
            "types": {name: name.capitalize() for name in types},
            "first_unit": {name: f"One {name.lower()}" for name in types}
            | {_NO_UNIT: "No unit yet"},
            "rules": {"closest": "The closest free unit", "fitted": "By today's run order"},
            "call_types": {text: text for text in sorted(set(labels["call_type"]) - {""})},
            "priorities": {text: text for text in sorted(set(labels["priority"]) - {""})},
        }
        return lists[name]

    def reference(self, station: Any) -> str:
        """Return the value in the list of stations that a change's name for one means."""
        stations = self.deployment.stations
        try:
            return str(
                station_references(stations["station"])[find_station(str(station), stations)]
            )
        except InputError:
            return str(station)

    def unit(self, name: str) -> Unit:
        """Return the unit that has this name."""
        return find_unit(name, self.deployment.fleet)

    def duty_of(self, name: str) -> Entry:
        """Return a unit's station, crew, hours and days, as `set_unit` would state them."""
        unit = self.unit(name)
        station = "posted" if unit.site_id == POSTED else self.reference(f"site {unit.site_id}")
        times = {
            "hours": hours_text(unit.hours) or None,
            "days": ", ".join(unit.days or ()) or None,
        }
        return {"unit": unit.name, "station": station, "crew": unit.crew} | times


def shown_values(form: ChangeForm, keys: Entry, choices: Choices) -> dict[str, Any]:
    """Return what each of a form's controls shows for a change that has these keys."""
    if form.kind == "set_unit" and (
        unit := keys.get("unit") or next(iter(choices.named("units")), "")
    ):
        keys = choices.duty_of(unit) | {key: value for key, value in keys.items() if key != "unit"}
    return {field.key: _shown(field, keys.get(field.key), choices) for field in form.fields}


def _shown(field: Field, value: Any, choices: Choices) -> Any:
    is_station = field.choices in ("stations", "posts")
    match field.control:
        case "hours":
            with _as_input_errors():
                times = hours_text(parse_hours(value)) if value else "-"
            return (times or "-").replace("24:00", "00:00").split("-")
        case "days":
            with _as_input_errors():
                return (parse_days(value) if value else None) or WEEKDAYS
        case "several":
            return [choices.reference(one) if is_station else one for one in value or ()]
        case "point":
            return f"{value[1]}, {value[0]}" if value else ""
        case "percent":
            return f"{100 * ((value or 1.2) - 1):.6g}"
        case "shift":
            return -15 if value is None else value
        case "one" if field.key == "units":
            return "" if value is None else _units_choice(value)
        case "one" if is_station and value:
            return choices.reference(value)
        case "number" if value is not None:
            return f"{value:g}"
    return "" if value is None or field.control == "line" else str(value)


def _units_choice(units: list[Entry]) -> str:
    """Return the choice that stands for a new station's units. A longer list is its own choice."""
    return ", ".join(unit.get("type", "engine") for unit in units) or _NO_UNIT


def typed_keys(form: ChangeForm, typed: Typed, old: Entry, choices: Choices) -> Entry:
    """Return a change's keys from a form. Those of `old` that the form lacks are kept.

    Raises:
        InputError: A field is blank that must not be, or cannot be read.
    """
    keys = dict(old)
    for field in form.fields:
        value = _typed(field, typed, old)
        if value is None and not field.blank and field.control not in ("days", "line"):
            raise InputError(form.hint if field.control == "point" else f"Fill in “{field.label}”.")
        keys[field.key] = value
    if form.kind == "set_unit":
        now = choices.duty_of(keys["unit"])
        differs = {key: value for key, value in keys.items() if value != now.get(key)}
        differs = {
            key: value for key, value in differs.items() if key != "crew" or value is not None
        }
        if not differs:
            raise InputError("Change its station, its crew, its hours or its days.")
        return {"unit": keys["unit"]} | differs
    return {key: value for key, value in keys.items() if value is not None or key == "with"}


def _typed(field: Field, typed: Typed, old: Entry) -> Any:
    text, values = typed.get(field.key, "").strip(), typed.getlist(field.key)
    match field.control:
        case "hours":
            if any(values) and not all(values):
                raise InputError("Give both hours, or neither for all day.")
            with _as_input_errors():
                return hours_text(parse_hours("-".join(values))) or None if any(values) else None
        case "days":
            if not values:
                raise InputError("Tick one day or more.")
            with _as_input_errors():
                return ", ".join(parse_days(",".join(values)) or ()) or None
        case "several":
            return values or None
        case _ if not text:
            return old.get(field.key) if field.control == "line" else None
        case "point":
            return list(typed_position(text))
        case "line":
            return [list(typed_position(point)) for point in text.split(";")]
        case "number":
            return typed_number(text, field.label)
        case "percent":
            return round(1 + typed_number(text.rstrip("% "), field.label) / 100, 6)
        case "shift":
            seconds = abs(typed_number(text, "Seconds"))
            return seconds if typed.get("direction") == "slower" else -seconds
        case "one" if field.key == "units":
            is_unchanged = old.get("units") is not None and text == _units_choice(old["units"])
            return old["units"] if is_unchanged else [] if text == _NO_UNIT else [text]
    return text


def entry_of(form: ChangeForm, keys: Entry) -> Entry:
    """Return the entry of a scenario that a form's keys make."""
    if form.kind == "move":
        place = {key: value for key, value in keys.items() if key != "station"}
        return {"move": {"station": keys["station"], "to": place}}
    return {form.kind: keys}


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"It has {error}.") from None
