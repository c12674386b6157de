"""The answer to a question, and its stored form."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import InputError
from pipeline.files import read_json, write_json, write_table
from pipeline.model.question.objective_registry import DEFAULT_OBJECTIVE

PLAN_FORMAT = 1


@dataclass(frozen=True)
class Solution:
    """What a method hands back: sites and trucks by site row, calls by travel row."""

    open: Bools
    trucks: Ints | Floats
    rows: Ints
    calls: Floats
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Step:
    """One phase of a plan. Its layout stands from `year` to `until`."""

    year: int
    until: int
    opens: list[Any]  # site ids
    closes: list[Any]
    stations: list[Any]
    trucks: list[int]  # of each of `stations`
    spent: float
    objective: float  # in each of its years


@dataclass(frozen=True)
class Plan:
    """An audited plan. No plan over all pairs costs less than `lower_bound`."""

    status: str
    objective: float
    lower_bound: float
    cost: dict[str, float]
    stations: pd.DataFrame  # site_id, trucks, existing; with phases, the last layout, and opens
    assignment: pd.DataFrame  # cell_id, site_id, calls
    method: str
    details: dict[str, float]
    seconds: float
    minimises: str = DEFAULT_OBJECTIVE  # the model's `objective`
    phases: tuple[Step, ...] = ()

    @property
    def gap(self) -> float:
        """The share of `objective` by which a better plan might be cheaper."""
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0

    def to_dict(self) -> dict[str, Any]:
        """The content of plan.json. It leaves out the time taken, so that its bytes repeat."""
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
        }

    def write(self, folder: str | Path) -> None:
        """Write plan.json and assignment.csv."""
        write_table(self.assignment, Path(folder) / "assignment.csv")
        write_json(self.to_dict(), Path(folder) / "plan.json")

    @classmethod
    def read(cls, folder: str | Path) -> "Plan":
        """Read what `write` wrote."""
        stored = read_json(Path(folder) / "plan.json")
        if stored["format_version"] > PLAN_FORMAT:
            raise InputError(f"The plan in {folder} is from a newer firesite. Upgrade to read it.")
        stations = pd.DataFrame(stored["stations"], columns=["site_id", "trucks", "existing"])
        if steps := tuple(Step(**step) for step in stored.get("phases", ())):
            stations["opens"] = pd.array([row["opens"] for row in stored["stations"]], "Int64")
        text = pd.read_csv(Path(folder) / "assignment.csv", dtype=str, keep_default_na=False)
        assignment = text.assign(
            cell_id=whole_if_possible(text["cell_id"]),
            site_id=text["site_id"].astype(stations["site_id"].dtype),
            calls=text["calls"].astype(float),
        )
        fields = {
            key: stored[key] for key in ("status", "objective", "lower_bound", "cost", "method")
        }
        fields["minimises"] = stored.get("minimises", DEFAULT_OBJECTIVE)
        fields["phases"] = steps
        return cls(
            **fields, stations=stations, assignment=assignment, details=stored["details"], seconds=0
        )


def whole_if_possible(ids: pd.Series) -> pd.Series:
    """Ids read as text become numbers only if that loses nothing: 007 stays 007."""
    return (
        ids.astype("int64") if ids.str.fullmatch(r"0|-?[1-9][0-9]{0,17}", na=False).all() else ids
    )


def sum_by_row(rows: Ints, calls: Floats) -> tuple[Ints, Floats]:
    """The distinct travel rows, and the calls of all tiers on each."""
    distinct, position = np.unique(rows, return_inverse=True)
    return distinct, group_sums(position, calls, len(distinct))
