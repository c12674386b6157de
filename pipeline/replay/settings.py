"""The settings of the replay, of a department's standards, and of coverage."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.settings import Settings, suggest_choice

FORCE_PEOPLE = 16  # NFPA 1710, for a house
PRESETS = ["nfpa_1710", "nfpa_1720"]
Timed = Literal["first", "second", "ladder", "processing", "turnout", "travel"]
Clock = Literal["dispatch", "call", "travel"]


def _as_list(raw: Any) -> Any:
    return raw if raw is None or isinstance(raw, list) else [raw]


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= limits[0] < limits[1] <= 7200:
        raise ValueError("give the shortest and the longest seconds, from 0 to 7200, as [0, 3600]")
    return limits


Names = Annotated[Annotated[list[str], Field(min_length=1)] | None, BeforeValidator(_as_list)]
Seconds = Annotated[tuple[float, float], AfterValidator(_rising)]


class StandardSettings(Settings):
    """One standard, a preset of several, or with no name a change to the default for all calls."""

    preset: str | None = None
    """nfpa_1710 or nfpa_1720. A later standard with the name of one of its own changes that one."""
    name: str | None = Field(None, min_length=1)
    """What tables and the report call it. With none, as {within_s: 360}, it changes a default."""
    call_type: Names = None
    """The types of call that it is for; null is all."""
    priority: Names = None
    """The priorities that it is for; null is all."""
    emergencies_only: bool | None = None
    """Whether it is only for the calls that `records` takes for emergencies, as the presets are."""
    zone: Names = None
    """Zones of inputs.zones, or else urban, suburban or rural by inputs.population; or remote."""
    unit_types: Names = None
    """The types of unit that count, or any. null is the engines, or any type for a force."""
    measure: Timed | None = None
    """The first or second unit, the first ladder, or the first's processing, turnout or travel."""
    people: int | None = Field(None, ge=1)
    """Makes it a standard for a force of so many people."""
    within_s: float | None = Field(None, gt=0, le=7200)
    """The limit, on replay.clock. Only a force may have none."""
    share: float | None = Field(None, gt=0, le=1)
    """The share of calls that should be within it; null is model.target_share."""
    turnout_s: float | None = Field(None, ge=0)
    """The part of the limit that is meant for turnout, by which late calls are explained."""

    @model_validator(mode="before")
    @classmethod
    def _preset_alone(cls, raw: Any) -> Any:
        return {"preset": raw} if isinstance(raw, str) else raw

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        stated = self.model_dump(exclude_none=True)
        if self.preset is not None:
            if self.preset not in PRESETS:
                raise ValueError(
                    f"there is no preset '{self.preset}'. {suggest_choice(self.preset, PRESETS)}"
                )
            if len(stated) > 1:
                raise ValueError("a preset takes no other key; list each change after it, by name")
        elif self.name is None and not self._changes_a_default(set(stated)):
            raise ValueError("give the standard a name, as {name: Fires, within_s: 320}")
        elif self.people and self.measure:
            raise ValueError("a force of `people` has no `measure`; give one or the other")
        return self

    def _changes_a_default(self, keys: set[str]) -> bool:
        """Return whether these keys are all that the default for the entry's arrival has."""
        if self.people:
            return keys <= {"people", "within_s"}
        if self.measure in ("second", "ladder"):
            return keys == {"measure", "within_s"}
        is_first = self.measure in (None, "first")
        return is_first and set() < keys - {"measure"} <= {"within_s", "unit_types"}


StatedStandards = Annotated[list[StandardSettings] | None, BeforeValidator(_as_list)]


class Allowances(Settings):
    """The seconds of which the default limits and nfpa_1710 are made, from secondary sources."""

    processing_s: float = Field(64, ge=0)
    """From the call to the dispatch. It is part of a limit only if the clock starts at the call."""
    turnout_s: float = Field(80, ge=0)
    """From the dispatch to leaving the station."""
    medical_turnout_s: float = Field(60, ge=0)
    """The same for a medical call, in nfpa_1710."""
    travel_s: float = Field(240, gt=0)
    """The first unit's travel in nfpa_1710. The default limit takes model.response_standard_min."""
    second_later_s: float = Field(120, ge=0)
    """How much later than the first unit the second may be, and so may the ladder."""
    force_later_s: float = Field(240, ge=0)
    """How much later than the first unit the full force may be."""


class Outliers(Settings):
    """The shortest and the longest seconds that each part of a recorded response may take."""

    processing_s: Seconds = (0, 3600)
    """From the call to the dispatch."""
    turnout_s: Seconds = (0, 3600)
    """From the dispatch to leaving the station."""
    travel_s: Seconds = (0, 3600)
    """The shortest and longest seconds of travel that count, from leaving to arrival."""
    total_s: Seconds = (0, 3600)
    """From the call to arrival. The response on a standard's clock is held to the same."""


class RecordSettings(Settings):
    """Which calls and times count in the tables from the records."""

    calls: Literal["planned", "all"] = "planned"
    """Whether response times follow inputs.incidents.where, or are of all calls in the area."""
    emergency_priorities: Annotated[list[str], BeforeValidator(_as_list)] = Field(
        ["auto"], min_length=1
    )
    """The priorities that are emergencies, or all. auto leaves out the slow and routine ones."""
    routine_call_types: Annotated[list[str], BeforeValidator(_as_list)] = Field(["auto"])
    """The types of call that are no emergencies. auto takes tests, drills and such NFIRS codes."""
    outliers: Outliers = Outliers()
    """A time outside these limits is left out of its own part, and counted."""
    period: Literal["auto", "week", "month", "quarter", "year"] = "auto"
    """The latest of these is tested against the one before. auto takes months, or else weeks."""


class Assumed(Settings):
    """Assumptions, each used only where the records cannot tell."""

    turnout_s: float = Field(80, ge=0, le=3600)
    """From dispatch to leaving the station."""
    scatter: float = Field(0.35, ge=0, le=2)
    """The standard deviation of the logarithm of a trip's time."""
    on_scene_min: float = Field(20, ge=0)
    """From arrival until the unit is free again."""
    downtime: float = Field(0.04, ge=0, lt=1)
    """The share of the time for which a unit is out of service."""
    repage_s: float = Field(180, ge=0, le=3600)
    """From a page that nobody answers until the next unit is paged."""
    aid_delay_s: float = Field(60, ge=0, le=3600)
    """How much longer a neighbour's unit takes to leave than the department's own."""
    crew: int = Field(4, ge=1)
    """People on an engine or ladder. An ambulance is taken to have 2, and a chief's car 1."""


class ReplaySettings(Settings):
    """The replay of the latest calls, and the clock by which the standards time them."""

    runs: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] = "auto"
    """How many times the calls are replayed; auto takes enough for the intervals."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same figures."""
    clock: Clock = "dispatch"
    """When the clock starts: at the unit's dispatch, at the call, or as its travel begins."""
    allowances: Allowances = Allowances()
    """The seconds of which the default limits and nfpa_1710 are made, from secondary sources."""
    other_calls: bool = True
    """Whether the calls that inputs.incidents.where leaves out still keep units busy."""
    queue: bool = True
    """Whether a call waits when no unit is free. If not, it is never reached."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on; null uses this computer's cores."""
    assumed: Assumed = Assumed()
    """Assumptions, each used only where the records cannot tell."""


class CoverageSettings(Settings):
    """The distances and drive times by which coverage is given."""

    engine_miles: float = Field(1.5, gt=0)
    """ISO's distance by road from an engine."""
    ladder_miles: float = Field(2.5, gt=0)
    """ISO's distance by road from a ladder."""
    station_miles: float = Field(5, gt=0)
    """ISO's distance by road from any station."""
    remote_miles: float = Field(8, gt=0)
    """A place this far by road from all of today's stations is in the zone remote."""
    drive_min: list[Annotated[int, Field(ge=1)]] = Field([4, 6, 8], min_length=1, max_length=4)
    """The minutes of travel at which the drive-time areas end."""
