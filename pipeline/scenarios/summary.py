"""A scenario's overall figures, as summary.json stores them and the report reads them."""

from collections.abc import Sequence

import pandas as pd

from pipeline.model.evaluation.metrics import Difference
from pipeline.replay.standards import Standard
from pipeline.stored import Stored

SUMMARY_FORMAT = 1
FEW_CALLS = 100


class NewSite(Stored):
    """A place where a scenario puts a station, and where there is none today.

    Attributes:
        name: The site's name.
        longitude: Its longitude in WGS84.
        latitude: Its latitude.
    """

    name: str
    longitude: float
    latitude: float


class ScenarioSummary(Stored):
    """The content of a scenario's summary.json. `ScenarioResult` says what each figure means.

    Attributes:
        calls: The calls that are timed in one run.
        calls_replayed: What they are, such as "the held-out calls".
        mean_s: The first unit's mean seconds in the scenario.
        today_mean_s: The same today.
        area: What the rows of districts.csv are: district, or station area.
        currency: The unit of the costs, if the study names one.
        new_sites: Where it builds.
    """

    format_version: int
    name: str
    on_time: float | None
    change: float | None
    low: float | None
    high: float | None
    calls_a_year: float
    cost_a_year: float | None
    calls_gained_a_year: float | None
    today: float | None
    recorded: float | None
    mean_s: float | None
    today_mean_s: float | None
    standard: Standard
    calls: float
    calls_replayed: str
    held_out: bool
    runs: int
    area: str
    changes: list[str]
    notes: list[str]
    cost_a_call: float | None = None
    currency: str | None = None
    turnout_equivalent_s: float | None = None
    new_sites: tuple[NewSite, ...] = ()

    @property
    def difference(self) -> Difference:
        """The change in the share on time, with its interval."""
        return Difference(change=self.change, low=self.low, high=self.high)


def sample_notes(calls: float, is_fitted_to_them: bool) -> list[str]:
    """Return the cautions on a sample of so many timed calls, which hold for any scenario."""
    few = f"Only {calls:,.0f} calls are timed, so the figures are rough."
    flattered = "The model may have been fitted to these calls, which flatters it."
    return [few] * (0 < calls < FEW_CALLS) + [flattered] * is_fitted_to_them


def comparison_table(summaries: Sequence[ScenarioSummary]) -> pd.DataFrame:
    """Return a row for each scenario, with its name and its overall figures."""
    figures = ["on_time", "change", "low", "high", "calls_a_year", "cost_a_year"]
    figures += ["calls_gained_a_year", "today", "recorded", "mean_s"]
    later = ["cost_a_call", "turnout_equivalent_s"]
    table = pd.DataFrame(map(dict, summaries), columns=["name", *figures, "notes", *later])
    notes = [" ".join(summary.notes) for summary in summaries]
    return table.astype(dict.fromkeys([*figures, *later], float)).assign(notes=notes)
