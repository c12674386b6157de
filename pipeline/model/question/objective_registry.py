"""The objectives that a plan can minimise, and the properties by which code tells them apart.

Code reads a field of `OBJECTIVES[name]` and does not compare names, so that a new objective is
described in one place. This module imports neither NumPy nor pandas, so any stage can load it.
"""

from dataclasses import dataclass
from typing import Final, Literal

ObjectiveName = Literal[
    "cost", "on_time", "coverage", "backup", "mean_time", "worst_time", "fewest_stations"
]
ProblemClass = Literal["facility_location", "maximal_covering", "p_center", "set_covering"]

DEFAULT_OBJECTIVE: Final = "cost"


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
