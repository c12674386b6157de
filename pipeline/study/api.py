"""The study that a notebook opens: its tables, its plan, and what any scenario would do."""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.model.plan import Plan
from pipeline.replay.fleet_file import fleet_table
from pipeline.scenarios.conversion import layout_scenario, read_layout
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult, summary_of
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.scenario import SUFFIXES, Scenario
from pipeline.scenarios.summary import SCENARIO_FILE, comparison_table
from pipeline.study.evaluator import load_evaluator, on_other_calls, scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.folder import require_outputs
from pipeline.study.freshness import Freshness

FilePath = str | os.PathLike[str]
ScenarioLike = Scenario | Mapping[str, Any] | Plan | FilePath | None
# The stages whose results an answer rests on. Those before them are checked with them.
DEPARTMENT_STAGES = ("travel_stats", "behaviour")
RANKING_STAGES = (*DEPARTMENT_STAGES, "demand")


def stages_to_evaluate(year: int | None) -> tuple[str, ...]:
    """Return the stages that a scenario's figures rest on, for past calls or for a coming year."""
    return DEPARTMENT_STAGES if year is None else (*DEPARTMENT_STAGES, "demand", "forecast")


def open_study(folder: FilePath = ".") -> "Study":
    """Open a study in which `dvc repro` has run. The working directory does not matter afterwards.

    Args:
        folder: The study folder, which holds params.yaml.

    Returns:
        The study. It reads each file when first needed, and only `adopt` writes one.

    Raises:
        InputError: The folder is not a study, or its params.yaml has a mistake.
    """
    return Study(StudyFiles.open(Path(folder).expanduser().absolute()))


class Study:
    """A study, as `open_study` returns it. Each table is a copy, which is yours to change.

    It keeps what it has read, routed and replayed, and never gives a figure that is out of date.
    Once a setting or an input changes, it raises InputError and says what has changed: run
    `dvc repro`, and open it again. Whatever a stage has yet to write raises InputError too.
    """

    def __init__(self, files: StudyFiles) -> None:
        self._files = files
        self._freshness = Freshness(files)
        self._other_evaluator: tuple[object, Evaluator] | None = None

    @cached_property
    def _evaluator(self) -> Evaluator:
        return load_evaluator(self._files)

    def _evaluator_on(self, incidents: Path | None, year: int | None) -> Evaluator:
        """Return the evaluator on some calls. Of other calls, only the latest are kept."""
        if incidents is None and year is None:
            return self._evaluator
        key: object = (incidents, year)
        if incidents and incidents.exists():
            key = (incidents.resolve(), incidents.stat().st_mtime_ns, year)
        if self._other_evaluator is None or self._other_evaluator[0] != key:
            evaluator = on_other_calls(self._evaluator, self._files, incidents, year)
            self._other_evaluator = key, evaluator
        return self._other_evaluator[1]

    def _current(self, *stages: str) -> StudyFiles:
        """Return the study's files, once the results of these stages are known to be current."""
        self._freshness.require(*stages)
        return self._files

    def __repr__(self) -> str:
        return f"<Study of {self._files.params.study.name} in {self._files.root}>"

    @property
    def sites(self) -> gpd.GeoDataFrame:
        """Today's stations and the sites on offer, with `site_id`, `name` and `existing`."""
        return self._current("candidates").sites_by_id.reset_index(drop=True)

    @property
    def cells(self) -> gpd.GeoDataFrame:
        """The grid cells, with `cell_id`, `district` and their demand in one of the intervals."""
        return self._current("demand").demand_cells.copy()

    @property
    def calls(self) -> pd.DataFrame:
        """Every call, with its `row` in the user's file, `time`, `call_type` and `priority`.

        `x` and `y` are in metres, in the CRS of `sites`. `planned` marks the calls that are judged,
        and `held_out` those that the plan and the fit did not see.
        """
        return self._current("ingest").log.calls.copy()

    @property
    def units(self) -> pd.DataFrame:
        """Today's units, with the columns of fleet.csv and a `site_id`, blank for a posted unit.

        A neighbour's unit has an `agency`, and a site id below zero.
        """
        self._current(*DEPARTMENT_STAGES)
        department = self._evaluator.department
        fleet = department.behaviour.all_units
        site_ids = [None if unit.site_id == POSTED else unit.site_id for unit in fleet]
        table = fleet_table(fleet, department.stations_and(()))
        table = table[~table.index.duplicated()]
        return table.assign(crew=table["crew"].astype(float), site_id=pd.array(site_ids, "Int64"))

    @property
    def districts(self) -> gpd.GeoDataFrame:
        """The districts, with their `name`. It has no rows without `inputs.districts`."""
        return self._current("ingest").districts.copy()

    @property
    def plan(self) -> Plan:
        """The solver's answer to the question as it was put."""
        return self._current("solve").plan

    @property
    def recommended(self) -> Scenario:
        """What the study recommends. It need not be the plan, and may have no changes."""
        path = self._current("advice").paths.recommended / SCENARIO_FILE
        require_outputs(path)
        return Scenario.read(path)

    def scenario(
        self,
        source: ScenarioLike = None,
        *,
        fleet: FilePath | None = None,
        crs: str | None = None,
        year: int | None = None,
    ) -> Scenario:
        """Turn any description of a change into a scenario.

        Args:
            source: A scenario, a mapping with `changes`, a scenario file, a file of stations, or
                a plan of this city. None is today. In a file of stations or a plan, closures are
                paired with openings, and the scenario states each move.
            fleet: A file of units like fleet.csv, to go with a file of stations or with today's.
            crs: The CRS of a file of stations that does not state one.
            year: For a plan in phases, the year whose stations are wanted.

        Raises:
            InputError: The source cannot be read, or names something that the study lacks.
        """
        files = self._current(*DEPARTMENT_STAGES)
        department = self._evaluator.department
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        fleet_file = Path(fleet) if fleet else None
        named = fleet_file if source is None else path
        if named and named.suffix.lower() not in SUFFIXES:
            if path is None and not department.has_stations:
                raise InputError("This study has no stations today, so give a file of stations.")
            layout = read_layout(path, crs, department, files.max_snap_m, files.neighbour_stations)
            scenario = layout_scenario(named.stem, department, layout, fleet_file)
            return with_positions(scenario, department.sites_ever)
        if fleet is not None:
            raise InputError(
                "A fleet file goes with a file of stations, or with today's. In a scenario, list "
                "the changes to the units."
            )
        if isinstance(source, Plan):
            scenario = scenario_of_plan(source, files, department, year)
            return with_positions(scenario, department.sites_ever)
        if path:
            return Scenario.read(path)
        if isinstance(source, Mapping):
            return Scenario.from_dict(source)
        if source is None or isinstance(source, Scenario):
            return source or Scenario("Today")
        raise InputError(
            f"A scenario is a Scenario, a path, or a dict with `changes`, not {source!r}."
        )

    def evaluate(
        self,
        scenario: ScenarioLike = None,
        incidents: FilePath | None = None,
        *,
        year: int | None = None,
    ) -> ScenarioResult:
        """Replay a scenario beside today's department.

        Args:
            scenario: Anything that `Study.scenario` takes. None is today.
            incidents: A file of other calls to replay, laid out like the study's. By default the
                latest calls are replayed.
            year: A year of the study's forecast to replay instead.

        Returns:
            The share on time and its change, overall, by district and by hour.

        Raises:
            InputError: The scenario cannot be applied. The message names the change.
        """
        self._current(*stages_to_evaluate(year))
        evaluator = self._evaluator_on(Path(incidents) if incidents else None, year)
        return evaluator.evaluate(self.scenario(scenario, year=year))

    def compare(
        self,
        scenarios: Iterable[ScenarioLike],
        incidents: FilePath | None = None,
        *,
        year: int | None = None,
    ) -> pd.DataFrame:
        """Evaluate several scenarios on the same calls.

        Args:
            scenarios: The scenarios, each as `evaluate` takes it.
            incidents: As for `evaluate`.
            year: As for `evaluate`.

        Returns:
            A row for each scenario, in order, with its `name` and the figures of its result:
            `on_time`, `change`, `low`, `high`, `calls_a_year`, `cost_a_year`, `cost_a_call`,
            `turnout_equivalent_s`, `calls_gained_a_year`, `today`, `recorded`, `mean_s` and
            `notes`.
        """
        if isinstance(scenarios, str | Mapping):
            raise InputError("`compare` takes a list of scenarios. For one, use `evaluate`.")
        results = (self.evaluate(scenario, incidents, year=year) for scenario in scenarios)
        return comparison_table(list(map(summary_of, results)))

    def rank_sites(
        self, sites: Iterable[int | str] = (), *, move: int | str | None = None, top: int = 5
    ) -> pd.DataFrame:
        """Replay a station at each of a few sites, such as parcels, on the latest calls.

        Args:
            sites: Each by its id in `inputs.sites`, its name, or its number as in "site 12". With
                none, the `top` that look best on the training calls are taken.
            move: The station that would move there. By default a new one opens, with one engine.
            top: How many sites to take if none is named.

        Returns:
            A row for each site, the best first: `rank`, `name`, `site_id`, `listed_id`, `on_time`,
            `change`, `low`, `high`, `calls_gained_a_year`, `behind_best` (by more than noise),
            `people_gained` (within the first standard), `risks_beyond` and `station_cost`.

        Raises:
            InputError: A site or the station is unknown.
        """
        from pipeline.study.advising import ranked_sites  # only this needs the advice's code

        names = [sites] if isinstance(sites, str | int) else list(sites)
        files = self._current(*RANKING_STAGES)
        return ranked_sites(
            files, self._evaluator, names, None if move is None else str(move), top
        )[0]

    def adopt(self, scenario: ScenarioLike, since: str | date) -> None:
        """Store a scenario's prediction for good, in scenarios/adopted, for `follow_up` to test.

        Args:
            scenario: Anything that `Study.scenario` takes.
            since: The day from which the department carries it out, as "2026-07-01".

        Raises:
            InputError: It changes no first arrival, or another is adopted from that day.
        """
        from pipeline.study.adoptions import adopt, day_from

        files = self._current(*DEPARTMENT_STAGES)
        adopt(files, self._evaluator, self.scenario(scenario), day_from(since))

    @property
    def follow_up(self) -> pd.DataFrame:
        """What each adopted scenario `promised` and what `happened`, with ranges and a `verdict`.

        A row is of one `place` and `measure`, which is on_time (a share) or mean_s. It has no rows
        if nothing is adopted.
        """
        from pipeline.study.adoptions import follow_up

        return follow_up(self._current(*DEPARTMENT_STAGES))
