"""Gather from a study's files all that its report is made from."""

from collections.abc import Iterator
from pathlib import Path

from pipeline.advice.money_records import Money
from pipeline.advice.records import Choices, Outlook, Staffing
from pipeline.demand.density import DemandSummary
from pipeline.files import read_spreadsheet
from pipeline.geopackage import read_layer
from pipeline.network.graph import NetworkSummary
from pipeline.network.place_names import Streets
from pipeline.network.summaries import CalibrationSummary, TravelSummary
from pipeline.replay.metrics import TEXT_COLUMNS, StudyMetrics, TodaySummary, TodayTables
from pipeline.report.basemap import Basemap, street_names
from pipeline.report.findings import Assumption, Findings, Summaries
from pipeline.scenarios.summary import SUMMARY_FILE, Option
from pipeline.settings import descriptions
from pipeline.study.files import StudyFiles
from pipeline.study.params import Params
from pipeline.study.params_file import inline_yaml
from pipeline.study.planning import (
    planned_sites,
)
from pipeline.study.years_ahead import load_forecast

_SECTIONS = (
    "model",
    "demand",
    "network",
    "candidates",
    "travel",
    "replay",
    "records",
    "coverage",
    "costs",
    "choices",
    "staffing",
)
# Paths and addresses stay out of a page that is mailed.
_NOT_ASSUMPTIONS = (
    *("base_url", "columns", "requests_per_second", "max_calls"),
    *("edition", "outside_period", "scheduler"),
)
_USERS_TEXT = ["name", "other", "near", "opened", "closed", "unit", "type", "station"]


def load_findings(study: StudyFiles) -> Findings:
    """Read what the earlier stages wrote. Whatever is not of the current plan is left out."""
    paths, params, edges = study.paths, study.params, study.drawn_network.edges
    summaries = Summaries(
        study=study.summary,
        network=NetworkSummary.read(paths.network_summary),
        demand=DemandSummary.read(paths.demand_summary),
        calibration=CalibrationSummary.read(paths.calibration),
        travel=TravelSummary.read(paths.travel_summary),
    )
    metrics, staffing = StudyMetrics.read(paths.metrics), _staffing(study)
    files = list(paths.evaluation.glob("*.csv"))
    if staffing and staffing.types:
        files.append(paths.staffing / "staffing.csv")
    choices = Choices.read(paths.choices_summary) if paths.choices_summary.exists() else None
    has_plan_result = metrics.replay and (paths.plan_result / SUMMARY_FILE).exists()
    looks_ahead = params.looks_ahead and choices is not None and paths.outlook.exists()
    return Findings(
        title=params.study.name,
        simulated=params.acquire.simulate is not None,
        study_data=study.study_data,
        incidents=study.incidents,
        basemap=Basemap.of(study.area.geometry.iloc[0], edges),
        excluded=read_layer(paths.candidates, "excluded"),
        model=params.model,
        plan=study.plan,
        metrics=metrics,
        tables={path.stem: read_spreadsheet(path, text=_USERS_TEXT) for path in sorted(files)},
        plan_result=Option.read(paths.plan_result) if has_plan_result else None,
        choices=choices,
        recommended=Option.read(paths.recommended) if choices else None,
        money=Money.read(paths.money_summary) if choices and paths.money_summary.exists() else None,
        scenarios=list(_results_in(paths.scenario_results).values()),
        options=_results_in(paths.choice_results) if choices else {},
        staffing=staffing,
        summaries=summaries,
        assumptions=list(_assumptions(params)),
        settings=params.report,
        today_tables=_today_tables(study),
        districts=study.districts,
        streets=Streets.of(study.drawn_network.nodes, edges),
        street_names=street_names(edges),
        forecast=load_forecast(study) if looks_ahead else None,
        outlook=Outlook.read(paths.outlook) if looks_ahead else None,
    )


def _results_in(parent: Path) -> dict[str, Option]:
    folders = sorted(file.parent for file in parent.glob(f"*/{SUMMARY_FILE}"))
    return {folder.name: Option.read(folder) for folder in folders}


def _today_tables(study: StudyFiles) -> TodayTables | None:
    paths = study.paths
    if not paths.today_summary.exists():
        return None
    files = sorted(paths.today_tables.glob("*.csv"))
    tables = {path.stem: read_spreadsheet(path, text=TEXT_COLUMNS) for path in files}
    return TodayTables(TodaySummary.read(paths.today_summary), tables)


def _staffing(study: StudyFiles) -> Staffing | None:
    path = study.paths.staffing_summary
    staffing = Staffing.read(path) if path.exists() else None
    return staffing if staffing and staffing.planned_sites == planned_sites(study.plan) else None


def _assumptions(params: Params) -> Iterator[Assumption]:
    """Yield the settings that shape the answer."""
    for section in _SECTIONS:
        settings = getattr(params, section)
        for key, value in settings:
            if key == "periods":
                for name, period in value.items():
                    text = inline_yaml(period.model_dump(exclude={"path", "base_url"}))
                    meaning = "Hours, and assumed shares of road speed."
                    yield Assumption(f"travel.periods.{name}", text, meaning)
            elif key not in _NOT_ASSUMPTIONS and value is not None:
                meaning = descriptions(type(settings))[key]
                yield Assumption(f"{section}.{key}", inline_yaml(value), meaning)
