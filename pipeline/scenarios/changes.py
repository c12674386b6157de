"""The changes that a scenario can list, as checked records. See docs/reference/scenarios.md."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.settings import Settings


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _as_text(given: Any) -> Any:
    return ", ".join(map(str, given)) if isinstance(given, list | tuple) else given


def _bare(key: str) -> BeforeValidator:
    """Let a bare value stand for a mapping with this one key."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str | int) else given)


Name = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
Seconds = Annotated[float, Field(ge=-3600, le=3600)]


class Change(Settings):
    """One entry in a scenario's list.

    Attributes:
        kind: The key that names it there.
        bare_key: The field that a bare value stands for, as in `close: 7`.
    """

    kind: ClassVar[str]
    bare_key: ClassVar[str | None] = None

    def to_entry(self) -> dict[str, Any]:
        """Return the change as a scenario file has it."""
        fields = self.model_dump(mode="json", by_alias=True, exclude_unset=True)
        return {
            self.kind: next(iter(fields.values())) if list(fields) == [self.bare_key] else fields
        }


class Times(Settings):
    """Some hours on some days. With neither, it is the whole week."""

    hours: str | None = None
    days: Annotated[str | None, BeforeValidator(_as_text)] = None


class StatedCrew(Times):
    """How a unit is crewed at some times. What is not given stays as it was fitted."""

    crew: float | None = Field(None, ge=0, le=99)
    turnout_s: float | None = Field(None, gt=0, le=3600)
    no_answer: float | None = Field(None, ge=0, le=1)


class Duty(Times):
    """A unit's people, and when they are on duty."""

    crew: float | None = Field(None, ge=0, le=99)
    crewing: Annotated[list[StatedCrew], BeforeValidator(_as_list)] | None = None


class NewUnit(Duty):
    """A unit that is added. By default it is of the type that most stations have."""

    type: Name | None = None
    name: Name | None = None


class Place(Settings):
    """Where a station goes: a site of the study, or a longitude and latitude."""

    name: Name | None = None
    site: int | Name | None = None
    at: tuple[float, float] | None = None
    units: Annotated[list[Annotated[NewUnit, _bare("type")]], BeforeValidator(_as_list)] | None = (
        None
    )

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.site is None) == (self.at is None):
            raise ValueError("give either `site: NUMBER` or `at: [longitude, latitude]`")
        if self.at and (abs(self.at[0]) > 180 or abs(self.at[1]) > 90):
            raise ValueError(f"`at` is [longitude, latitude] in degrees, not {list(self.at)}")
        return self


class Close(Change):
    """Close a station. Its units go out of service, unless `units_to` names another station."""

    kind, bare_key = "close", "station"
    station: Name
    units_to: Name | None = None


class Open(Place, Change):
    """Open a station, with one unit of the commonest type unless `units` lists them."""

    kind, bare_key = "open", "site"


class Move(Change):
    """Move a station with its units. Any that `to` lists are added to them."""

    kind = "move"
    station: Name
    to: Annotated[Place, _bare("site")]


class AddUnit(NewUnit, Change):
    """Add a unit to a station."""

    kind, bare_key = "add_unit", "station"
    station: Name


class RemoveUnit(Change):
    """Take a unit out of service."""

    kind, bare_key = "remove_unit", "unit"
    unit: Name


class SetUnit(Duty, Change):
    """Change a unit's station, crew, hours or days."""

    kind = "set_unit"
    unit: Name
    station: Name | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_fields_set == {"unit"}:
            raise ValueError("give the unit's new station, crew, hours or days")
        return self


class Turnout(Times, Change):
    """Add seconds to turnout, or crew some stations as another is crewed."""

    kind = "turnout"
    by_s: Seconds | None = None
    stations: Names | None = None
    like: Name | None = None

    @model_validator(mode="after")
    def _by_seconds_or_like_another(self) -> Self:
        if (self.by_s is None) == (self.like is None):
            raise ValueError(
                "give either `by_s`, such as -15 for a turnout that is 15 seconds quicker, or "
                "`like` with the station to be crewed like"
            )
        if self.like is None and (self.hours or self.days):
            raise ValueError("`hours` and `days` go with `like`. For a crew on duty, use `staff`")
        return self


class Staff(Times, Change):
    """Put a crew on duty in a station, which always answers and turns out quickly."""

    kind, bare_key = "staff", "station"
    station: Name
    crew: float | None = Field(None, ge=0, le=99)
    turnout_s: float | None = Field(None, gt=0, le=3600)


class Processing(Change):
    """Add seconds to the time from each call to its dispatch."""

    kind = "processing"
    by_s: Seconds


class Dispatch(Change):
    """Send the closest free unit, or go by the run order that was fitted to the records."""

    kind, bare_key = "dispatch", "rule"
    rule: Literal["closest", "fitted"]


class ResponseRule(Change):
    """Send another type of unit, or none, to some calls."""

    kind = "response"
    priority: Names | None = None
    call_type: Names | None = None
    replace: Name
    replacement: Name | None = Field(alias="with")


class RoadChange(Change):
    """Close the roads along the lines of one file, or add the roads of another."""

    kind = "roads"
    closed: Name | None = None
    added: Name | None = None
    crs: str | None = None

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if not (self.closed or self.added):
            raise ValueError("give `closed` or `added`, with a file of lines")
        return self


class CallVolume(Change):
    """Multiply the number of calls."""

    kind = "calls"
    factor: float = Field(gt=0, le=10)


CHANGES: dict[str, type[Change]] = {
    change.kind: change
    for change in (
        *(Close, Open, Move, AddUnit, RemoveUnit, SetUnit),
        *(Staff, Turnout, Processing, Dispatch, ResponseRule, RoadChange, CallVolume),
    )
}
