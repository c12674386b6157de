"""The one record of an option: a scenario with its figures, whoever thought of it.

Every option has a folder with scenario.yaml and summary.json, and a row in a table of options.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import pandas as pd

from pipeline.files import (
    read_json,
    read_spreadsheet,
    reading_stored,
    write_json,
    write_spreadsheet,
    write_text,
)
from pipeline.messages import Note
from pipeline.model.evaluation.metrics import Difference
from pipeline.replay.standards import Standard
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.stored import Stored

SUMMARY_FORMAT = 1
FEW_CALLS = 100
SCENARIO_FILE, SUMMARY_FILE = "scenario.yaml", "summary.json"
FURTHER_TABLES = ("standards", "people", "groups", "risks", "road_distances")
_TEXT_COLUMNS = ["district", "standard", "column", "group", "name", "place", "within", "of"]

Source = Literal["solver", "search", "lever", "budget", "units", "rank", "user"]


class NewSite(Stored):
    """A place where a scenario puts a station, and where there is none today.

    Attributes:
        site_id: The site's id.
        name: The site's name.
        longitude: Its longitude in WGS84.
        latitude: Its latitude.
    """

    site_id: int
    name: str
    longitude: float
    latitude: float


class ScenarioSummary(Stored):
    """The content of a scenario's summary.json. `ScenarioResult` says what each figure means.

    Attributes:
        source: Where the scenario came from.
        calls: The calls that are timed in one run.
        calls_replayed: What they are, such as "the held-out calls".
        mean_s: The first unit's mean seconds in the scenario.
        today_mean_s: The same today.
        area: What the rows of districts.csv are: district, or station area.
        currency: The unit of the costs, if the study names one.
        turnout_equivalent_s: Also None for an option that was not worked out in full.
        new_sites: Where it builds.
        stations: The name of each open station, by the id of its site.
    """

    format_version: int
    name: str
    source: Source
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
    notes: list[Note]
    cost_a_call: float | None
    currency: str | None
    turnout_equivalent_s: float | None
    new_sites: tuple[NewSite, ...]
    stations: dict[int, str]

    @property
    def difference(self) -> Difference:
        """The change in the share on time, with its interval."""
        return Difference(change=self.change, low=self.low, high=self.high)


@dataclass(frozen=True, eq=False)
class Option:
    """A scenario with its figures, as its folder holds them.

    Attributes:
        scenario: The scenario.
        summary: Its overall figures.
        districts: Its `by_district`.
        tables: Those of `by_standard`, `people`, `by_group`, `risks` and `road_distances` that were
            worked out and that the study has the inputs for, by the stem of their file names.
    """

    scenario: Scenario
    summary: ScenarioSummary
    districts: pd.DataFrame
    tables: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a folder that `write` filled."""
        with reading_stored(path := folder / SUMMARY_FILE):
            stored = read_json(path)
            summary, districts = ScenarioSummary.model_validate(stored), stored["districts"]
            figures = [column for column in districts if column not in ("district", "differs")]
            types = dict.fromkeys(figures, float) | {"district": str, "differs": bool}
            table = pd.DataFrame(districts).astype(types)
        files = [folder / f"{name}.csv" for name in FURTHER_TABLES]
        tables = {f.stem: read_spreadsheet(f, _TEXT_COLUMNS) for f in files if f.exists()}
        return cls(Scenario.read(folder / SCENARIO_FILE), summary, table, tables)

    def write(self, folder: Path, final_folder: Path) -> None:
        """Write it into a draft folder. The scenario's road files count from the final name."""
        text = scenario_text(self.scenario, final_folder, self.summary.changes)
        write_text(text, folder / SCENARIO_FILE)
        districts = self.districts.round(6)
        columns = districts.astype(object).where(districts.notna(), None).to_dict("list")
        write_json(self.summary.model_dump() | {"districts": columns}, folder / SUMMARY_FILE)
        for name, table in self.tables.items():
            write_spreadsheet(table.round(6), folder / f"{name}.csv")


def read_options(parent: Path) -> dict[str, Option]:
    """Return the option in each folder within `parent`, by the folder's name."""
    folders = sorted(file.parent for file in parent.glob(f"*/{SUMMARY_FILE}"))
    return {folder.name: Option.read(folder) for folder in folders}


def sample_notes(calls: float, is_fitted_to_them: bool) -> list[Note]:
    """Return the cautions on a sample of so many timed calls, which hold for any scenario."""
    notes = []
    if 0 < calls < FEW_CALLS:
        notes.append(Note(f"Only {calls:,.0f} calls are timed, so the figures are rough."))
    if is_fitted_to_them:
        notes.append(Note("The model may have been fitted to these calls, which flatters it."))
    return notes


def comparison_table(summaries: Sequence[ScenarioSummary]) -> pd.DataFrame:
    """Return a row for each option, as options.csv and every other table of options have it."""
    figures = ["on_time", "change", "low", "high", "calls_gained_a_year", "calls_a_year"]
    figures += ["cost_a_year", "cost_a_call", "turnout_equivalent_s", "today", "recorded", "mean_s"]
    table = pd.DataFrame(map(dict, summaries), columns=["name", "source", *figures])
    return table.astype(dict.fromkeys(figures, float)).assign(
        changes=[" ".join(f"{change}." for change in summary.changes) for summary in summaries],
        notes=[" ".join(map(str, summary.notes)) for summary in summaries],
    )
