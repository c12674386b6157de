"""The answer to a question (`Plan`), and how it is written to files and read back."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import InputError
from pipeline.files import read_json, reading_stored, write_json, write_table
from pipeline.model.settings import DEFAULT_OBJECTIVE

PLAN_FORMAT = 1


@dataclass(frozen=True)
class Solution:
    """A solver's answer, with sites and pairs known by position and not by id.

    Attributes:
        open: Whether each site is open, shape (sites,).
        trucks: The trucks of each site, shape (sites,). Only those of open sites count.
        rows: The rows of the travel table that carry calls.
        calls: The calls a month on each of `rows`.
        details: Further figures that the method reports, by name.
    """

    open: Bools
    trucks: Ints | Floats
    rows: Ints
    calls: Floats
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class PlanPhase:
    """One phase of a plan that is built over several years.

    Attributes:
        year: The first year in which this layout stands.
        until: The last such year.
        opens: The ids of the sites that open in `year`.
        closes: The ids of the stations that close in `year`.
        stations: The ids of all stations that are open in this phase.
        trucks: The trucks of each of `stations`.
        spent: The summed `station_cost` of the sites that open.
        objective: The objective's value for one of the phase's years, without any charge for moves.
    """

    year: int
    until: int
    opens: list[Any]
    closes: list[Any]
    stations: list[Any]
    trucks: list[int]
    spent: float
    objective: float


@dataclass(frozen=True)
class PlanPlace:
    """Where one of a plan's sites is, so that the plan means the same in any study of its city.

    Attributes:
        site_id: The site's id in the plan.
        name: Its name.
        longitude: Its longitude in WGS84.
        latitude: Its latitude.
        existing: Whether a station stood there when the plan was made.
    """

    site_id: int
    name: str
    longitude: float
    latitude: float
    existing: bool


@dataclass(frozen=True)
class Plan:
    """An audited choice of stations, trucks and assignments, with a bound on the best possible.

    Attributes:
        status: "optimal" if `solver.gap` was proven, else "time_limit".
        objective: The plan's value, in the objective's unit: money, calls a month, minutes or
            stations. With phases, it is summed over the years.
        lower_bound: A value that no allowed plan can beat, whichever pairs it uses.
        cost: The terms that sum to `objective`, by name.
        stations: The open stations, with columns site_id, trucks and existing. With phases, these
            are the last phase's, and a column `opens` gives the year in which each new one opens.
        assignment: The calls a month that each station takes from each cell, with columns cell_id,
            site_id and calls.
        method: The `solver.method` that was set.
        details: Further figures that the method reports, by name.
        seconds: The time that the solve took. It is 0 in a plan that was read from files.
        minimises: The name of the objective, as in `model.objective`.
        phases: One step for each of `model.phases`, or none.
        places: In a study's plan, where its sites and the stations of the time are.
    """

    status: str
    objective: float
    lower_bound: float
    cost: dict[str, float]
    stations: pd.DataFrame
    assignment: pd.DataFrame
    method: str
    details: dict[str, float]
    seconds: float
    minimises: str = DEFAULT_OBJECTIVE
    phases: tuple[PlanPhase, ...] = ()
    places: tuple[PlanPlace, ...] = ()

    @property
    def gap(self) -> float:
        """Return the share of `objective` by which a better plan might be cheaper."""
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0

    @property
    def staffed(self) -> Ints:
        """Return the ids of a study's stations that have a truck. An empty one answers no call."""
        return np.asarray(self.stations.loc[self.stations["trucks"] > 0, "site_id"], dtype=int)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of plan.json. It omits the time taken, so that its bytes repeat."""
        return {
            "format_version": PLAN_FORMAT,
            "status": self.status,
            "method": self.method,
            **({} if self.minimises == DEFAULT_OBJECTIVE else {"minimises": self.minimises}),
            "objective": self.objective,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "cost": self.cost,
            "details": self.details,
            "stations": json.loads(self.stations.to_json(orient="records")),
            **({"phases": [asdict(step) for step in self.phases]} if self.phases else {}),
            **({"places": [asdict(place) for place in self.places]} if self.places else {}),
        }

    def write(self, folder: str | Path) -> None:
        """Write plan.json and assignment.csv into `folder`."""
        write_table(self.assignment, Path(folder) / "assignment.csv")
        write_json(self.to_dict(), Path(folder) / "plan.json")

    @classmethod
    def read(cls, folder: str | Path) -> "Plan":
        """Return the plan that `write` stored in `folder`.

        Raises:
            InputError: The plan is in the format of a newer firesite.
        """
        stored = read_json(Path(folder) / "plan.json")
        if stored["format_version"] > PLAN_FORMAT:
            raise InputError(f"The plan in {folder} is from a newer firesite. Upgrade to read it.")
        stations = pd.DataFrame(stored["stations"], columns=["site_id", "trucks", "existing"])
        if steps := tuple(PlanPhase(**step) for step in stored.get("phases", ())):
            stations["opens"] = pd.array([row["opens"] for row in stored["stations"]], "Int64")
        file = Path(folder) / "assignment.csv"
        with reading_stored(file):
            text = pd.read_csv(file, dtype=str, keep_default_na=False)
            assignment = text.assign(
                cell_id=integer_ids_if_lossless(text["cell_id"]),
                site_id=text["site_id"].astype(stations["site_id"].dtype),
                calls=text["calls"].astype(float),
            )
        fields = {
            key: stored[key] for key in ("status", "objective", "lower_bound", "cost", "method")
        }
        fields["minimises"] = stored.get("minimises", DEFAULT_OBJECTIVE)
        fields["phases"] = steps
        fields["places"] = tuple(PlanPlace(**place) for place in stored.get("places", ()))
        return cls(
            **fields, stations=stations, assignment=assignment, details=stored["details"], seconds=0
        )


def integer_ids_if_lossless(ids: pd.Series) -> pd.Series:
    """Return text ids as integers if that loses nothing for any of them: "007" stays text."""
    return (
        ids.astype("int64") if ids.str.fullmatch(r"0|-?[1-9][0-9]{0,17}", na=False).all() else ids
    )


def sum_by_row(rows: Ints, calls: Floats) -> tuple[Ints, Floats]:
    """Return the distinct travel rows, and the calls on each summed over the tiers."""
    distinct, position = np.unique(rows, return_inverse=True)
    return distinct, group_sums(position, calls, len(distinct))


def trucks_in(plan: Plan, today: Ints, year: int | None = None) -> dict[int, int]:
    """Return the trucks of each staffed station by site id, in a year or at the plan's end.

    A plan with no phases stands from the start. Before the first phase, `today` stands.
    """
    site_ids, trucks = plan.stations["site_id"], plan.stations["trucks"]
    if plan.phases and year is not None:
        if not (begun := [step for step in plan.phases if step.year <= year]):
            return dict.fromkeys(today.tolist(), 1)
        site_ids, trucks = begun[-1].stations, begun[-1].trucks
    return {int(site): int(count) for site, count in zip(site_ids, trucks, strict=True) if count}
