"""The settings that state the question and how to solve it, and the objectives on offer.

Code reads a field of `OBJECTIVES[name]` and does not compare names, so that a new objective is
described in one place. This module imports neither NumPy nor pandas, so any stage can load it.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Final, Literal, Self

from pydantic import Field, model_validator

from pipeline.settings import Settings

ObjectiveName = Literal[
    "cost", "on_time", "coverage", "backup", "mean_time", "worst_time", "fewest_stations"
]
ProblemClass = Literal["facility_location", "maximal_covering", "p_center", "set_covering"]
DEFAULT_OBJECTIVE: Final = "cost"
ASSUMED_SCATTER = 0.35
_BEYOND_THE_PAPER = (
    *("objective", "target_share", "scatter", "move_cost", "budget", "max_time_min"),
    *("max_district_loss_min", "phases", "until"),
)
_YEARS_AFTER_LAST_PHASE = 4
_MOST_YEARS = 50
Year = Annotated[int, Field(ge=1900, le=2200)]


@dataclass(frozen=True, kw_only=True)
class ObjectiveSpec:
    """The description of one objective.

    Attributes:
        name: The value of `model.objective` that selects it.
        label: Its name in a report, such as "fewest late calls".
        quantity: Plain words for what it minimises, such as "late calls".
        problem_class: The classical problem that it is posed as, which decides the solver.
        cost_key: The key of its value in `Plan.cost`. None for the paper's cost, which has a key
            for each of its terms.
        is_cost: Whether it is the paper's objective, with trucks, capacity and money. The others
            are called service objectives.
        needs_late_chance: Whether it needs each pair's chance of missing the response standard.
        may_leave_cells_unserved: Whether a cell that no station reaches merely adds its calls to
            the value.
        chooses_station_count: Whether it minimises the number of stations, so that `model.count`
            is only an upper limit.
        stations_for_cover: How many stations within the response standard make a cell covered.
            It is 0 if the objective does not count covered cells.
        is_mean_over_calls: Whether the value is a mean over the calls, so that it stays the same
            when all demand is scaled.
        works_in_phases: Whether it can be used with `model.phases`.
        breaks_ties_by_mean_time: Whether layouts of equal value are told apart by the mean travel
            time of the cells that they cover.
    """

    name: ObjectiveName
    label: str
    quantity: str
    problem_class: ProblemClass
    cost_key: str | None
    is_cost: bool = False
    needs_late_chance: bool = False
    may_leave_cells_unserved: bool = False
    chooses_station_count: bool = False
    stations_for_cover: int = 0
    is_mean_over_calls: bool = False
    works_in_phases: bool = False
    breaks_ties_by_mean_time: bool = False


OBJECTIVES: dict[str, ObjectiveSpec] = {
    spec.name: spec
    for spec in (
        ObjectiveSpec(
            name="cost",
            label="the paper's cost",
            quantity="cost",
            problem_class="facility_location",
            cost_key=None,
            is_cost=True,
            works_in_phases=True,
        ),
        ObjectiveSpec(
            name="on_time",
            label="fewest late calls",
            quantity="late calls",
            problem_class="facility_location",
            cost_key="late_calls",
            needs_late_chance=True,
            may_leave_cells_unserved=True,
            works_in_phases=True,
        ),
        ObjectiveSpec(
            name="coverage",
            label="most calls covered",
            quantity="uncovered calls",
            problem_class="maximal_covering",
            cost_key="uncovered_calls",
            may_leave_cells_unserved=True,
            stations_for_cover=1,
            works_in_phases=True,
            breaks_ties_by_mean_time=True,
        ),
        ObjectiveSpec(
            name="backup",
            label="most calls covered twice",
            quantity="calls without backup",
            problem_class="maximal_covering",
            cost_key="calls_without_backup",
            may_leave_cells_unserved=True,
            stations_for_cover=2,
        ),
        ObjectiveSpec(
            name="mean_time",
            label="least mean time",
            quantity="mean time",
            problem_class="facility_location",
            cost_key="mean_minutes",
            is_mean_over_calls=True,
            works_in_phases=True,
        ),
        ObjectiveSpec(
            name="worst_time",
            label="least worst time",
            quantity="worst time",
            problem_class="p_center",
            cost_key="worst_minutes",
            breaks_ties_by_mean_time=True,
        ),
        ObjectiveSpec(
            name="fewest_stations",
            label="fewest stations",
            quantity="stations",
            problem_class="set_covering",
            cost_key="stations",
            chooses_station_count=True,
            stations_for_cover=1,
            breaks_ties_by_mean_time=True,
        ),
    )
}


class Phase(Settings):
    """Money that becomes available in a year."""

    year: Year
    """Its stations serve from the start of this year."""
    budget: float = Field(ge=0)
    """What new stations' station_cost may sum to. What is not spent carries over."""


class ModelSettings(Settings):
    """The question and its costs. Money is in any one unit."""

    question: Literal["baseline", "relocate", "add", "design"] = "design"
    """baseline keeps today's stations, relocate moves some, add opens more, design starts anew."""
    count: int | None = Field(None, ge=0)
    """Stations moved at most (relocate), opened (add) or in all (design; null lets cost decide)."""
    station_cost: float = Field(500, ge=0)
    """Cost of each open station (the paper's Ms)."""
    truck_cost: float = Field(25, ge=0)
    """Cost of each truck (Mv)."""
    travel_cost: float = Field(5, ge=0)
    """Cost of one call-minute of travel (theta)."""
    overtime_cost: float = Field(50, ge=0)
    """Extra cost of one call-minute past the response standard (eta)."""
    shortage_cost: float = Field(100, ge=0)
    """Cost of a call that is not provided for (beta)."""
    response_standard_min: float = Field(6, ge=0)
    """Minutes of travel that count as on time (T0)."""
    min_trucks: int = Field(1, ge=0)
    """Fewest trucks in an open station. The paper has 0."""
    max_trucks: int = Field(6, ge=1)
    """Most trucks in a station (P)."""
    calls_per_truck: int = Field(30, ge=1)
    """Calls that one truck can take in one study.interval (C). An assumption."""
    horizon_months: float = Field(1, gt=0)
    """Intervals (study.interval) of running cost set against building costs. The paper has 1."""
    allocation: Literal["fractional", "whole"] = "fractional"
    """whole rounds each cell's calls up to whole numbers, as the paper does."""
    # These stay out of the repr, by which stored experiments know the paper's model.
    objective: ObjectiveName = Field(DEFAULT_OBJECTIVE, repr=False)
    """cost (the paper's), on_time, coverage, backup, mean_time, worst_time or fewest_stations."""
    target_share: float = Field(0.9, gt=0, le=1, repr=False)
    """The share of calls that should be within the standard. fewest_stations must reach it."""
    scatter: float | None = Field(None, gt=0, le=2, repr=False)
    """For on_time: the spread of a trip's log time. null takes the study's fit, or else 0.35."""
    move_cost: float = Field(0, ge=0, repr=False)
    """What relocate charges for each move, in the objective's unit: money, calls or minutes."""
    budget: float | None = Field(None, ge=0, repr=False)
    """The most that the new stations' station_cost may sum to. With it, count may be null."""
    max_time_min: float | None = Field(None, gt=0, repr=False)
    """No cell with demand may be further than this from a station."""
    max_district_loss_min: float | None = Field(None, ge=0, repr=False)
    """No district's mean travel time may exceed today's by more than this."""

    phases: tuple[Phase, ...] | None = Field(None, repr=False)
    """Build in steps, as [{year: 2028, budget: 500}, ...]. count is then the most, or null."""
    until: Year | None = Field(None, repr=False)
    """The last year planned for. With phases, null is four years after the last."""

    @property
    def objective_spec(self) -> ObjectiveSpec:
        """Return the registry's description of `objective`."""
        return OBJECTIVES[self.objective]

    @property
    def phase_years(self) -> list[range]:
        """Return the calendar years in which each phase's layout stands; empty without phases."""
        starts = [phase.year for phase in self.phases or ()]
        ends = [(self.until or last + _YEARS_AFTER_LAST_PHASE) + 1 for last in starts[-1:]]
        return [range(start, end) for start, end in pairwise(starts + ends)]

    @property
    def limits_time(self) -> bool:
        """Return whether a limit is set on a cell's or a district's travel time."""
        return self.max_time_min is not None or self.max_district_loss_min is not None

    @property
    def charge_a_move(self) -> float:
        """Return the charge for each move, which is 0 unless the question is `relocate`."""
        return self.move_cost if self.question == "relocate" else 0.0

    def as_in_the_paper(self) -> "ModelSettings":
        """Return a copy with the same costs, the paper's objective, and no limits or phases.

        A `relocate` or `add` question that has no `count` is given a count of 1.
        """
        defaults = {key: type(self).model_fields[key].default for key in _BEYOND_THE_PAPER}
        needs_count = self.count is None and self.question in ("relocate", "add")
        return self.model_copy(update=defaults | ({"count": 1} if needs_count else {}))

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        chooses_count = self.objective_spec.chooses_station_count
        is_cost = self.objective_spec.is_cost
        if self.phases:
            self._check_phases()
        if chooses_count and self.question in ("baseline", "relocate"):
            raise ValueError(
                f"objective {self.objective} chooses the number of stations, which question "
                f"'{self.question}' fixes; ask design, or add to keep today's"
            )
        if self.count is None and self.budget is None and not chooses_count and not self.phases:
            if self.question in ("relocate", "add"):
                raise ValueError(f"question '{self.question}' needs a count, such as `count: 2`")
            if self.question == "design" and not is_cost:
                raise ValueError(
                    f"objective {self.objective} would open every site; give a count or a budget, "
                    "or choose objective fewest_stations"
                )
        if self.limits_time and is_cost and not self.min_trucks:
            raise ValueError("a limit on time needs min_trucks of 1, or an empty station meets it")
        if self.min_trucks > self.max_trucks:
            raise ValueError("min_trucks is above max_trucks; lower the one or raise the other")
        return self

    def _check_phases(self) -> None:
        if not all(self.phase_years):
            raise ValueError("list the phases by rising year, with until no earlier than the last")
        if sum(map(len, self.phase_years)) > _MOST_YEARS:
            raise ValueError(f"until is over {_MOST_YEARS} years from the first phase; lower it")
        if not self.objective_spec.works_in_phases:
            names = [name for name, spec in OBJECTIVES.items() if spec.works_in_phases]
            raise ValueError(f"phases need one of the objectives {', '.join(names)}")
        if self.question == "baseline":
            raise ValueError("question baseline builds nothing in phases; ask add or relocate")
        if self.budget is not None or self.limits_time:
            raise ValueError(
                "phases have budgets of their own, and know no limit on time; set budget, "
                "max_time_min and max_district_loss_min to null"
            )


class SolverSettings(Settings):
    """The method and when it stops."""

    method: Literal["heuristic", "ldr", "cutting_plane", "stochastic"] = "heuristic"
    """heuristic is the paper's name for the three-point model, which is exact."""
    backend: Literal["cbc", "highs"] = "cbc"
    """The MILP solver."""
    neighbors: int = Field(15, ge=1)
    """Nearest sites that each cell starts with (Nc)."""
    gap: float = Field(0.0001, ge=0, lt=1)
    """Stop once the plan is proven within this share of the best possible."""
    time_limit_s: float = Field(120, gt=0)
    """Stop after this many seconds with the best plan so far."""
    plain: bool = False
    """Run the paper's plain form for comparison: a fixed Nc and no acceleration."""
