"""The one record of an option: a scenario with its figures, whoever thought of it.

Every option has a folder with scenario.yaml and summary.json, and a row in a table of options.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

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
from pipeline.replay.standards import ARRIVALS, Standard
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.stored import Stored

SUMMARY_FORMAT = 2
FEW_CALLS, HANDFUL_OF_CALLS = 100, 10
NOTICEABLE_CHANGE, _CONTRADICTING_GAP = 0.005, 0.05  # in a share on time
SCENARIO_FILE, SUMMARY_FILE = "scenario.yaml", "summary.json"
FURTHER_TABLES = ("standards", "people", "groups", "risks", "road_distances")
_TEXT_COLUMNS = ["district", "standard", "column", "group", "name", "place", "within", "of"]
_TEXT_COLUMNS += ["measure", "verdict"]

Source = Literal["solver", "search", "lever", "budget", "loosened", "units", "rank", "user"]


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


class ShareChange(Stored):
    """One measure's share on time, today and after. A figure that there are no calls for is None.

    Attributes:
        calls: The calls that it times in one run.
        recorded: The share on time in the records.
        recorded_calls: The calls behind that.
        today: The share in the replay of today.
        after: The share with the changes.
        change: `after` less `today`.
        low: The lower end of the likely range of what the changes would really do.
        high: Its upper end.
        verdict: What the paired difference says: better, worse, within noise, no change or not
            tested.
        differs: Whether today's replay and the records differ beyond chance.
    """

    calls: float
    recorded: float | None
    recorded_calls: int
    today: float | None
    after: float | None
    change: float | None
    low: float | None
    high: float | None
    verdict: str
    differs: bool = False


def is_contradicted(row: Any) -> bool:
    """Return whether the records belie the replay's level, in a row with `ShareChange`'s names."""
    return bool(row.differs and abs(row.recorded - row.today) > _CONTRADICTING_GAP)


class DistrictLoss(Stored):
    """The district whose first unit loses most.

    Attributes:
        district: Its name.
        calls: Its timed calls in one run.
        recorded: Its share on time in the records.
        today: The share in the replay of today.
        after: The share with the changes.
        differs: Whether today's replay and the records differ beyond chance.
        is_clear: Whether the loss is more than chance.
    """

    district: str
    calls: float
    recorded: float | None
    today: float
    after: float
    differs: bool
    is_clear: bool


class Departure(Stored):
    """A station or a unit that leaves its place, or a unit that keeps fewer hours there.

    Attributes:
        site_id: The site that it leaves.
        district: The district or station area of that site.
        words: What happens, such as "E12 leaves Station 12".
        unit: The unit's name, or no text if the whole station goes.
        takes_last_engine: Whether a station that stays open is then without an engine at times.
    """

    site_id: int
    district: str
    words: str
    unit: str = ""
    takes_last_engine: bool = False

    @property
    def is_station(self) -> bool:
        """Whether the whole station goes."""
        return not self.unit


def losses_by_district(departures: Sequence[Departure]) -> dict[str, str]:
    """Return what leaves each district, in words."""
    return {
        district: "; ".join(one.words for one in departures if one.district == district)
        for district in {departure.district for departure in departures}
    }


class Resources(Stored):
    """What a scenario needs beyond today's, whether or not it has a price. Less is below zero.

    Attributes:
        buildings: New buildings.
        stations: Stations to run.
        units: Units by type, each counted by the share of the week for which it is crewed.
        people: The people who crew those units, as a mean over the week.
        crews: Crews on duty in stations that are on call, by their share of the week.
    """

    buildings: int
    stations: int
    units: dict[str, float]
    people: float
    crews: float


class ScenarioSummary(Stored):
    """The content of a scenario's summary.json. `ScenarioResult` says what each figure means.

    Attributes:
        source: Where the scenario came from.
        calls: The calls that are timed in one run.
        calls_replayed: What they are, such as "the calls of the last 12 months".
        after_training: Whether they are apart from the calls on which the advice is chosen.
        mean_s: The first unit's mean seconds in the scenario.
        today_mean_s: The same today.
        area: What the rows of districts.csv are: district, or station area.
        currency: The unit of the costs, if the study names one.
        turnout_equivalent_s: Also None for an option that was not worked out in full.
        new_sites: Where it builds.
        stations: The name of each open station, by the id of its site.
        measures: The whole response: "first", "second", "ladder" and "force".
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
    after_training: bool
    runs: int
    area: str
    changes: list[str]
    notes: list[Note]
    cost_a_call: float | None
    currency: str | None
    turnout_equivalent_s: float | None
    new_sites: tuple[NewSite, ...]
    stations: dict[int, str]
    verdict: str
    measures: dict[str, ShareChange]
    worst_district: DistrictLoss | None
    departures: list[Departure]
    resources: Resources

    @property
    def difference(self) -> Difference:
        """The change in the share on time, with its likely range."""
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
            types = dict.fromkeys(districts, float) | {
                "district": str,
                "differs": bool,
                "loses": str,
            }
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


def sample_notes(calls: float, is_chosen_on_them: bool) -> list[Note]:
    """Return the cautions on a sample of so many timed calls, which hold for any scenario."""
    notes = []
    if 0 < calls < FEW_CALLS:
        notes.append(Note(f"Only {calls:,.0f} calls are timed, so the figures are rough."))
    if is_chosen_on_them:
        notes.append(Note("The advice was chosen on these calls, which flatters its options."))
    return notes


def comparison_table(summaries: Sequence[ScenarioSummary]) -> pd.DataFrame:
    """Return a row for each option, as options.csv and every other table of options have it."""
    figures = ["on_time", "change", "low", "high", "calls_gained_a_year", "calls_a_year"]
    figures += ["cost_a_year", "cost_a_call", "turnout_equivalent_s", "today", "recorded", "mean_s"]
    table = pd.DataFrame(map(dict, summaries), columns=["name", "source", *figures])
    later = {
        f"{arrival}_change": [getattr(s.measures.get(arrival), "change", None) for s in summaries]
        for arrival in ARRIVALS[1:]
    }
    worst = [summary.worst_district for summary in summaries]
    later["worst_district_change"] = [loss.after - loss.today if loss else 0 for loss in worst]
    table = table.assign(**later).astype(dict.fromkeys([*figures, *later], float))
    return table.assign(
        worst_district=pd.array([loss and loss.district for loss in worst], dtype=str),
        verdict=[summary.verdict for summary in summaries],
        changes=[" ".join(f"{change}." for change in summary.changes) for summary in summaries],
        notes=[" ".join(map(str, summary.notes)) for summary in summaries],
    )
