"""The stored figures of the replay and of today's tables. docs/reference/outputs.md has more."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from pipeline.messages import Note
from pipeline.model.evaluation.metrics import Difference, Metrics
from pipeline.replay.behaviour import MissingHome
from pipeline.replay.standards import (
    Standard,
    on_time_sentence,
)
from pipeline.stored import Stored, StoredNote

Verdict = Literal["agrees", "within chance", "disagrees", "service changed", "not checked"]
NOT_GIVEN = "(not given)"
PARTS = ("processing", "turnout", "travel", "total")
ANY_UNIT = "First unit of any type"
FULL_FORCE = "Full force"
TEXT_COLUMNS = [
    "group",
    "arrival",
    "cause",
    "kind",
    "unit",
    "type",
    "station",
    "standard",
    "district",
    "meaning",
    "month",
    "period",
    "zone",
    "day",
]


class Response(Stored):
    """How soon one kind of arrival comes. A figure is None if it cannot be measured.

    Attributes:
        calls: The number of calls that are timed. For a replay it is the mean over the runs.
        on_time: The share of them within the limit. A call that is never reached is late.
        median_s: The median response, in seconds.
        p90_s: The 90th percentile, in seconds.
        mean_s: The mean over the calls that are reached, in seconds.
    """

    calls: float
    on_time: float | None = None
    median_s: float | None = None
    p90_s: float | None = None
    mean_s: float | None = None


class LateCauses(Stored):
    """The shares of all timed calls that are late, by the part that most overran.

    Attributes:
        processing: The call took too long to dispatch.
        turnout: The crew took too long to leave.
        busy_unit: The nearest unit was busy or passed over.
        distance: Even the nearest unit's usual trip is too long.
        slow_trip: The trip took longer than is usual for its route.
    """

    processing: float
    turnout: float
    busy_unit: float
    distance: float
    slow_trip: float


class LayoutReplay(Stored):
    """The figures of one layout with its fleet, averaged over the runs.

    Attributes:
        units: The number of the department's units.
        first: The first unit's response.
        second: The second unit's.
        ladder: The first ladder's.
        force: The full force's.
        late: Why the first unit is late.
        first_due_busy: The share of calls whose nearest unit of the standard's types is busy.
        queued: The share of all needed units that are waited for.
        never_sent: The share of them that never come.
        mean_utilisation: The mean share of their time on duty that units of the standard's types
            spend on calls.
        highest_utilisation: That share for the busiest of them.
        mean_calls_at_once: The number of calls under way, averaged over time.
        two_or_more_calls: The share of the time with two or more calls under way.
    """

    units: int
    first: Response
    second: Response
    ladder: Response
    force: Response
    late: LateCauses
    first_due_busy: float | None
    queued: float
    never_sent: float
    mean_utilisation: float | None
    highest_utilisation: float | None
    mean_calls_at_once: float
    two_or_more_calls: float


class Aid(Stored):
    """The runs a year between the department and its neighbours.

    Attributes:
        given: Those of the department's units to calls in the neighbours' areas.
        received: Those of the neighbours' units to calls in the department's.
    """

    given: float
    received: float


class ReplayMetrics(Stored):
    """The replay of today and of the plan.

    Attributes:
        calls: The number of calls that the study plans for.
        all_calls: That number with the calls that only keep units busy.
        after_training: Whether the calls are later than those on which the advice is chosen.
        runs: The number of runs.
        standard: What counts as on time.
        today: Today's figures, or None if the city has no stations.
        plan: The plan's figures.
        difference: The plan's change from today, under names such as `first_on_time`.
        assumptions: A note on each thing that the fit had to assume.
        aid: The aid as "recorded", and in each layout. It is empty if no neighbour ever comes.
    """

    calls: int
    all_calls: int
    after_training: bool
    runs: int
    standard: Standard
    today: LayoutReplay | None = None
    plan: LayoutReplay
    difference: dict[str, Difference] = {}  # noqa: RUF012 - pydantic copies defaults
    assumptions: list[StoredNote]
    aid: dict[str, Aid] = {}  # noqa: RUF012

    @property
    def layouts(self) -> dict[str, LayoutReplay]:
        """The layouts that were replayed, by name."""
        named = {"today": self.today, "plan": self.plan}
        return {name: layout for name, layout in named.items() if layout}


class Check(Stored):
    """The recorded and the replayed response to one group of calls.

    Attributes:
        name: The group, such as a station or an hour.
        recorded: The figures from the records.
        replayed: The figures from the replay of the same calls.
        verdict: Whether the two agree.
    """

    name: str
    recorded: Response
    replayed: Response
    verdict: Verdict


class PastChange(Stored):
    """An opening or closure, as it turned out and as a model fitted before it predicts it.

    The figures are of the first unit, at the calls whose nearest station changed. They are None if
    the change cannot be tested.

    Attributes:
        day: The day of the change, as 2015-07-01.
        change: What changed, such as "Station 4 opened".
        untested: Why it cannot be tested, or else no text.
        recorded_before: The records of up to a year before it.
        recorded_after: The records of up to a year after it.
        margin_s: Half the width of the 95% interval of the recorded change in the mean.
        predicted_before: The later calls, replayed with the stations as they were.
        predicted_after: The later calls, replayed with the change.
    """

    day: str
    change: str
    untested: str = ""
    recorded_before: Response | None = None
    recorded_after: Response | None = None
    margin_s: float | None = None
    predicted_before: Response | None = None
    predicted_after: Response | None = None


class Validation(Stored):
    """How a replay compares with the records, overall and in groups.

    A study's own is the test: that of the model which was fitted without the calls that it replays.

    Attributes:
        verdict: The verdict of `first`. It is "disagrees" too if the furthest band or
            `where_plan_builds` does, or if the stations file lacks the homes of many runs. It is
            "service changed" where a change in the records themselves explains a failed test.
        first: The check of the first unit, over all the calls.
        second: That of the second unit.
        ladder: That of the first ladder.
        force: That of the full force.
        by_station: The checks of the first unit, by the call's nearest station.
        by_hour: The same by the hour of the day.
        by_unit_type: The checks of the first unit of each type.
        by_distance: The checks of the first unit, by the distance from the nearest station. The
            last is of the furthest tenth of the calls.
        where_plan_builds: The check of the first unit, at the calls nearest to a new site.
        missing_homes: What the records have of stations that the study lacks.
        past_changes: The test of each opening or closure during the records.
        stations_as_on: The day whose stations the check uses, if those are not today's.
        recorded_in_training: The first unit's recorded response to the training calls. It is given
            only if the test fails.
        refitted: The same checks of the published model, which was fitted to these calls too. It is
            None if no calls are held out, and then there is no test.
        runs_error: The summed absolute error in each unit's number of runs, as a share of the
            recorded runs. It is over the units of the standard's types.
    """

    verdict: Verdict
    first: Check | None = None
    second: Check | None = None
    ladder: Check | None = None
    force: Check | None = None
    by_station: list[Check] = []  # noqa: RUF012
    by_hour: list[Check] = []  # noqa: RUF012
    by_unit_type: list[Check] = []  # noqa: RUF012
    by_distance: list[Check] = []  # noqa: RUF012
    where_plan_builds: Check | None = None
    missing_homes: MissingHome = MissingHome()
    past_changes: list[PastChange] = []  # noqa: RUF012
    stations_as_on: str | None = None
    recorded_in_training: Response | None = None
    runs_error: float | None = None
    refitted: "Validation | None" = None

    @property
    def published(self) -> "Validation":
        """The checks of the model that gives the study's figures."""
        return self.refitted or self

    @property
    def arrivals(self) -> list[Check]:
        """The checks of the first unit, the second, the ladder and the force, as far as timed."""
        return list(filter(None, [self.first, self.second, self.ladder, self.force]))

    @property
    def failed_areas(self) -> list[Check]:
        """The checks that disagree, of the furthest calls and of those where the plan builds."""
        checks = filter(None, [*self.by_distance[-1:], self.where_plan_builds])
        return [check for check in checks if check.verdict == "disagrees"]


class StudyMetrics(Metrics):
    """The content of metrics.json: the figures of travel alone, and those of the replay.

    Attributes:
        replay: The replay's figures.
        validation: Its check against the records.
    """

    replay: ReplayMetrics
    validation: Validation

    @classmethod
    def of(cls, travel: Metrics, replay: ReplayMetrics, validation: Validation) -> "StudyMetrics":
        """Combine the figures of travel alone with the replay's."""
        fields = {key: value for key, value in travel if key in travel.model_fields_set}
        return cls(**fields, replay=replay, validation=validation)


class TodaySummary(Stored):
    """What today's tables cover, and what they lack.

    Attributes:
        calls: The number of calls in the study area, whether or not they are planned for.
        first_day: The date of the first of them, as YYYY-MM-DD.
        last_day: The date of the last.
        workload_from: The date from which the workload is measured.
        standard: What counts as on time.
        lacking: A line for each incomplete table, on what it lacks and which column would supply
            it.
        calls_counted: Sentences on which calls and times the tables of response count.
        class_notes: What a reader must know of the classes of risk.
        reliability: The share of calls for which the units by hour should leave one free.
        cautions: What a reader must know of the standard.
    """

    calls: int
    first_day: str
    last_day: str
    workload_from: str
    standard: Standard
    lacking: dict[str, str]
    calls_counted: list[str] = []  # noqa: RUF012 - pydantic copies defaults
    class_notes: list[Note] = []  # noqa: RUF012
    reliability: float = 0.95
    cautions: list[StoredNote] = []  # noqa: RUF012


@dataclass(frozen=True)
class TodayTables:
    """Today's service as the records show it.

    Attributes:
        summary: What the tables cover, and what they lack.
        tables: The tables, by the stem of their file names. One that cannot be filled is absent.
    """

    summary: TodaySummary
    tables: dict[str, pd.DataFrame]


def method_notes(summary: TodaySummary) -> list[str]:
    """Return the notes on how to read the tables, for the report and the workbook alike."""
    standard = summary.standard
    return [
        *summary.calls_counted,
        "Each time is the 90th percentile of its own part, so the parts do not add up to the "
        "total, which runs from the call to the arrival.",
        f"{on_time_sentence(standard)} A force is timed at the calls where enough units arrived to "
        "make one. Its turnout and travel are those of the unit that completes it. Crews are "
        "assumed, unless a file gives them.",
        "A station's calls are those nearest to it by road while it stood, whoever answered.",
        f"Workload is of every kind of call from {summary.workload_from}, with those just outside "
        "the area.",
    ]
