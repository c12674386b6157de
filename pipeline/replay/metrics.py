"""The replay's part of metrics.json. docs/replay.md says what each figure means."""

from typing import Literal

from pipeline.evaluation.metrics import Difference, Metrics
from pipeline.replay.standard import Standard
from pipeline.stored import Stored

QUICKER_TURNOUT_S = 30
Verdict = Literal["agrees", "within chance", "disagrees", "not checked"]


class Response(Stored):
    """How soon one kind of arrival comes. A call that is never reached is late, but has no mean."""

    calls: float
    on_time: float | None = None
    median_s: float | None = None
    p90_s: float | None = None
    mean_s: float | None = None


class LateCauses(Stored):
    """Shares of all timed calls: late, and put down to the part that most overran."""

    processing: float
    turnout: float
    busy_unit: float
    distance: float
    slow_trip: float


class LayoutReplay(Stored):
    """One layout with its fleet, averaged over the runs."""

    units: int
    first: Response
    second: Response
    force: Response
    late: LateCauses
    on_time_with_quicker_turnout: float | None
    first_due_busy: float | None
    queued: float  # shares of all the units that calls needed
    never_sent: float
    mean_utilisation: float | None  # these two are of the types that count as the first unit
    highest_utilisation: float | None
    mean_calls_at_once: float
    two_or_more_calls: float  # a share of the time


class ReplayMetrics(Stored):
    """Today, the plan and, in `firesite evaluate`, the user's own layout."""

    calls: int  # those that are judged
    all_calls: int
    held_out: bool
    runs: int
    standard: Standard
    today: LayoutReplay | None = None
    plan: LayoutReplay
    layout: LayoutReplay | None = None
    difference: dict[str, Difference] = {}  # noqa: RUF012 - pydantic copies defaults
    assumptions: list[str]

    @property
    def layouts(self) -> dict[str, LayoutReplay]:
        """Those that were replayed, by name."""
        named = {"today": self.today, "plan": self.plan, "layout": self.layout}
        return {name: layout for name, layout in named.items() if layout}


class Check(Stored):
    """The record and the replay, on the same calls."""

    name: str
    recorded: Response
    replayed: Response
    verdict: Verdict


class Validation(Stored):
    """The verdict is that of `first`: the first unit, over all the calls."""

    verdict: Verdict
    layout: str | None = None  # the one that is set beside the record
    first: Check | None = None
    second: Check | None = None
    force: Check | None = None
    by_station: list[Check] = []  # noqa: RUF012
    by_hour: list[Check] = []  # noqa: RUF012
    by_unit_type: list[Check] = []  # noqa: RUF012
    recorded_in_training: Response | None = None  # the first unit; only if the two disagree
    runs_error: float | None = None  # over the units that count as first: sum |error| / sum runs


class ReplaySummary(Stored):
    """replay/summary.json."""

    replay: ReplayMetrics
    validation: Validation
    planned_sites: list[int] = []  # noqa: RUF012 - tells a replay of some other plan


class StudyMetrics(Metrics):
    """metrics.json. It lacks these two only if the plan was not replayed."""

    replay: ReplayMetrics | None = None
    validation: Validation | None = None

    @classmethod
    def of(cls, metrics: Metrics, summary: ReplaySummary | None) -> "StudyMetrics":
        """Both in one."""
        fields = {key: value for key, value in metrics if key in metrics.model_fields_set}
        if summary:
            fields |= {"replay": summary.replay, "validation": summary.validation}
        return cls(**fields)
