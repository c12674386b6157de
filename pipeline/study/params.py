"""The schema of params.yaml, which is read as DVC reads it and checked before any work."""

from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from pipeline.advice.settings import ChoiceSettings, StaffingSettings
from pipeline.demand.settings import DemandSettings, ForecastSettings
from pipeline.inputs.settings import AcquireSettings, Inputs, Source, StudySettings
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.network.settings import CandidateSettings, NetworkSettings, TravelSettings
from pipeline.replay.settings import (
    CoverageSettings,
    RecordSettings,
    ReplaySettings,
    StatedStandards,
)
from pipeline.report.settings import ReportSettings
from pipeline.scenarios.settings import CostSettings
from pipeline.service.settings import ServiceSettings
from pipeline.settings import Settings, parse_settings
from pipeline.study.migration import PARAMS_FORMAT, migrated
from pipeline.yaml_files import read_yaml

ACQUIRED = "data/raw/acquired"


class SharingSettings(Settings):
    """Which of a study's files `dvc push` uploads to a remote."""

    push_records: bool = False
    """Also upload the files that hold single incidents. Run `firesite sync` after a change."""


class Params(Settings):
    """The whole of params.yaml."""

    format_version: int = Field(PARAMS_FORMAT, ge=1)
    """The version of this file's format, and of the study folder's."""
    study: StudySettings = StudySettings()
    """The study as a whole."""
    acquire: AcquireSettings = AcquireSettings()
    """Inputs that firesite makes or fetches, into data/raw/acquired."""
    inputs: Inputs
    """The study's files. `firesite inspect FILE` shows how one is read."""
    demand: DemandSettings = DemandSettings()
    """The grid and the kernel density."""
    forecast: ForecastSettings = ForecastSettings()
    """Growth that you state, which comes before the records' own trend."""
    network: NetworkSettings = NetworkSettings()
    """The road network."""
    candidates: CandidateSettings = CandidateSettings()
    """Where a new station could stand."""
    travel: TravelSettings = TravelSettings()
    """Travel times."""
    model: ModelSettings = ModelSettings()
    """The question and its costs. Money is in any one unit; the paper's is 10,000 yuan."""
    solver: SolverSettings = SolverSettings()
    """The method and when it stops."""
    standards: StatedStandards = None
    """The department's own standards: nfpa_1710, nfpa_1720 or a list. null is one for all calls."""
    records: RecordSettings = RecordSettings()
    """Which calls and times count in the tables from the records."""
    service: ServiceSettings = ServiceSettings()
    """The crews' rota, the accreditor's classes of risk, and the units needed by hour."""
    coverage: CoverageSettings = CoverageSettings()
    """The distances and drive times by which coverage is given."""
    replay: ReplaySettings = ReplaySettings()
    """The replay of the latest calls, and the standard that it is judged by."""
    costs: CostSettings = CostSettings()
    """What things cost a year, and what there is to spend. firesite assumes no price."""
    choices: ChoiceSettings = ChoiceSettings()
    """The other objectives and numbers of changes that are set beside the plan."""
    staffing: StaffingSettings = StaffingSettings()
    """The search for how many units of each type stand in each station."""
    report: ReportSettings = ReportSettings()
    """The report's first page."""
    sharing: SharingSettings = SharingSettings()
    """What `dvc push` uploads. Files of single incidents stay on this computer by default."""

    @model_validator(mode="wrap")
    @classmethod
    def _migrate(cls, written: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return validate(migrated(written) if isinstance(written, dict) else written)

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        """Reject a newer format, and settings that are valid alone but conflict with each other."""
        if self.format_version > PARAMS_FORMAT:
            raise ValueError("this study was made by a newer firesite; upgrade to open it")
        acquired = [PurePath(ACQUIRED, name) for name in self.acquire.files().values()]
        for key, name in self.input_paths():
            path = PurePath(name)
            output_folders = (ACQUIRED, "data/interim", "data/processed")
            if any(map(path.is_relative_to, output_folders)) and path not in acquired:
                raise ValueError(
                    f"inputs.{key}.path is in a folder that stages write to, and `acquire` does "
                    "not make it. Keep your own files directly in data/raw, or outside the study"
                )
        if self.model.question in ("baseline", "relocate") and not self.inputs.stations:
            raise ValueError(
                f"model.question {self.model.question} starts from today's stations; give "
                "inputs.stations, or ask design"
            )
        if self.looks_ahead and self.solver.method == "stochastic":
            raise ValueError(
                "solver.method stochastic plans for past months, and knows no model.phases, "
                "model.until, inputs.growth or `forecast`; set it to heuristic"
            )
        if self.model.max_district_loss_min is not None and not (
            self.inputs.districts and self.inputs.stations
        ):
            raise ValueError(
                "model.max_district_loss_min needs inputs.districts and inputs.stations"
            )
        if self.demand.people_weight and not self.inputs.population:
            raise ValueError("demand.people_weight needs inputs.population")
        return self

    @property
    def looks_ahead(self) -> bool:
        """Whether the plan is for forecast demand rather than past demand."""
        model = self.model
        return bool(model.phases or model.until or self.inputs.growth or self.forecast.is_stated)

    def sources(self) -> Iterator[tuple[str, Source]]:
        """Yield each input file's key under `inputs`, such as `pois[0]`, and its settings."""
        for key, entry in self.inputs:
            if isinstance(entry, list):
                yield from ((f"{key}[{number}]", source) for number, source in enumerate(entry))
            elif entry is not None:
                yield key, entry
        if self.inputs.incidents.join:
            yield "incidents.join", self.inputs.incidents.join

    def input_paths(self) -> list[tuple[str, str]]:
        """Return each path under `inputs` after its key. An input may have several."""
        return [(key, path) for key, source in self.sources() for path in source.paths]


def load_params(path: Path) -> Params:
    """Read and check a params.yaml.

    Raises:
        InputError: The file is not valid. The message lists the mistakes.
    """
    return parse_settings(Params, read_yaml(path), str(path))
