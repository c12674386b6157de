"""The records in which `ingest` summarises a study and accounts for its inputs' rows."""

from typing import Any

import pandas as pd
from pydantic import SkipValidation

from pipeline.messages import Fact
from pipeline.stored import Stored, StoredNote

_DAYS = {"month": 365.25 / 12, "week": 7, "day": 1}


def intervals_a_month(interval: str) -> float:
    """Return the factor that turns a count for a month, week or day into one for a month."""
    return _DAYS["month"] / _DAYS[interval]


class InputAccount(Stored):
    """What became of the rows of one input file.

    Attributes:
        rows: The number of rows read.
        kept: The number kept.
        rejected: The number rejected, by reason.
        read_as: How the file was read, as the params that would ask for the same reading.
        notes: What was assumed in reading, for the analyst.
        faults: The flaws in the data that may change the plan.
        unused: Columns that look useful but were not read.
    """

    rows: int
    kept: int
    rejected: dict[str, int]
    read_as: dict[str, Any]
    notes: SkipValidation[list[str]]  # or a Fact would become a plain string, and a warning
    faults: list[StoredNote] = []  # noqa: RUF012
    unused: list[str] = []  # noqa: RUF012

    @property
    def remarks(self) -> list[str]:
        """The notes, and one more on any unused columns."""
        unused = Fact(f"these columns look useful, and are not used: {', '.join(self.unused)}")
        return [*self.notes, unused] if self.unused else self.notes


class StudySummary(Stored):
    """A study's CRS, area, months and inputs, stored as study.json.

    Attributes:
        crs: The study's CRS, such as EPSG:32617.
        timezone: The zone on whose clock the study's times are.
        area_km2: The size of the study area, without the land that developments add.
        area_source: Where the area came from, in words.
        interval: What the study's "months" really are: "month", "week" or "day".
        training_months: The labels of the intervals to plan from, such as 2024-01 or 2024-01-08.
        held_out_months: The labels of the intervals that the plan is judged on.
        inputs: What became of each input's rows, by its key under `inputs`.
    """

    crs: str
    timezone: str = "UTC"
    area_km2: float
    area_source: str
    interval: str = "month"
    training_months: list[str]
    held_out_months: list[str]
    inputs: dict[str, InputAccount]

    @property
    def interval_days(self) -> float:
        """The mean number of days in one interval."""
        return _DAYS[self.interval]

    @staticmethod
    def starts(intervals: list[str]) -> pd.DatetimeIndex:
        """Return the midnight at which each of these intervals begins."""
        return pd.to_datetime(intervals)

    def ends(self, intervals: list[str]) -> pd.DatetimeIndex:
        """Return the midnight at which each of these intervals ends."""
        if self.interval == "month":
            return self.starts(intervals) + pd.offsets.MonthBegin()
        return self.starts(intervals) + pd.Timedelta(days=self.interval_days)
