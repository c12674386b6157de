"""Write the report, its figures and the station table."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from pipeline.advice.records import ChanceCurve, Choices, Outlook, Staffing
from pipeline.demand.monthly import DemandSummary
from pipeline.experiments.results import fingerprint, finished_figures
from pipeline.files import atomic, read_spreadsheet, write_spreadsheet, write_text
from pipeline.gis.geopackage import read_layer
from pipeline.messages import log
from pipeline.model.question.plan import Plan
from pipeline.network.graph import NetworkSummary
from pipeline.replay.metrics import StudyMetrics
from pipeline.report.basemap import Basemap, street_names
from pipeline.report.chances import Chances
from pipeline.report.findings import Assumption, Findings, Summaries
from pipeline.report.page import Contents, Picture, draw_figures, render
from pipeline.report.sections import station_table
from pipeline.report.winners import winners
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from pipeline.study_folder.params import Params
from pipeline.study_folder.params_writer import inline
from pipeline.today.tables import TEXT_COLUMNS, TodaySummary, TodayTables
from pipeline.travel.summaries import CalibrationSummary, TravelSummary
from stages.study.load_evidence import load_evidence
from stages.study.load_forecast import load_forecast
from stages.study.load_replay import planned_sites

Advice = TypeVar("Advice", Choices, Staffing)
_NOT_ASSUMPTIONS = (
    "base_url",
    "columns",
    "requests_per_second",
    "max_calls",
    "edition",
    "outside_period",
    "scheduler",
)
_USERS_TEXT = ["name", "other", "near", "opened", "closed", "unit", "type", "station"]


def run(study: StudyFolder) -> None:
    """The page also shows whichever experiments have been run."""
    paths, findings = study.paths, load_findings(study)
    chances = Chances.of(findings)
    contents = Contents(findings, chances, winners(findings, chances))
    pictures = draw_figures(contents)
    with atomic(paths.figures) as folder:
        folder.mkdir()
        for name, picture in pictures.items():
            (folder / f"{name}.png").write_bytes(picture.png)
    current = fingerprint(findings.study_data.data, study.params.model)
    experiments = [Picture(*found) for found in finished_figures(paths.experiments, current)]
    write_spreadsheet(station_table(findings), paths.station_table)
    workbook = paths.workbook.read_bytes() if findings.account else b""
    write_text(render(contents, pictures, experiments, workbook), paths.report)
    log.info(f"Open {paths.report} ({paths.report.stat().st_size / 1e6:.1f} MB)")


def load_findings(study: StudyFolder) -> Findings:
    """All that the earlier stages wrote."""
    paths, params, study_data = study.paths, study.params, load_evidence(study)
    summaries = Summaries(
        study=StudySummary.read(paths.study_summary),
        network=NetworkSummary.read(paths.network_summary),
        demand=DemandSummary.read(paths.demand_summary),
        calibration=CalibrationSummary.read(paths.calibration),
        travel=TravelSummary.read(paths.travel_summary),
    )
    metrics = StudyMetrics.read(paths.metrics)
    files = [
        *paths.evaluation.glob("*.csv"),
        *(paths.replay.glob("*.csv") if metrics.replay else ()),
    ]
    tables = {path.stem: read_spreadsheet(path, text=_USERS_TEXT) for path in sorted(files)}
    if (staffing := _for_this_plan(Staffing, paths.staffing_summary, study)) and staffing.types:
        tables["staffing"] = read_spreadsheet(paths.staffing / "staffing.csv", text=_USERS_TEXT)
    edges, choices = (
        read_layer(paths.network, "edges"),
        _for_this_plan(Choices, paths.choices_summary, study),
    )
    ahead = params.looks_ahead and choices is not None and paths.outlook.exists()
    return Findings(
        title=params.study.name,
        simulated=params.acquire.simulate is not None,
        study_data=study_data,
        basemap=Basemap.of(read_layer(paths.study, "area").geometry.iloc[0], edges),
        excluded=read_layer(paths.candidates, "excluded"),
        model=params.model,
        plan=Plan.read(paths.processed),
        metrics=metrics,
        tables=tables,
        choices=choices,
        staffing=staffing,
        summaries=summaries,
        assumptions=list(_assumptions(params)),
        settings=params.report,
        curve=ChanceCurve.read(paths.chance_curve) if choices else None,
        account=_account(study),
        districts=read_layer(paths.study, "districts"),
        street_names=street_names(edges),
        forecast=load_forecast(study) if ahead else None,
        outlook=Outlook.read(paths.outlook) if ahead else None,
    )


def _account(study: StudyFolder) -> TodayTables | None:
    if not (study.paths.today_summary.exists() and study.paths.workbook.exists()):
        return None
    files = sorted(study.paths.today.glob("*.csv"))
    tables = {path.stem: read_spreadsheet(path, text=TEXT_COLUMNS) for path in files}
    return TodayTables(TodaySummary.read(study.paths.today_summary), tables)


def _for_this_plan(kind: type[Advice], path: Path, study: StudyFolder) -> Advice | None:
    """Stages that are run by hand may have been skipped."""
    advice = kind.read(path) if path.exists() else None
    return advice if advice and advice.planned_sites == planned_sites(study) else None


def _assumptions(params: Params) -> Iterator[Assumption]:
    """Settings that shape the answer. Paths and addresses stay out of a page that is mailed."""
    for section in (
        "model",
        "demand",
        "network",
        "candidates",
        "travel",
        "replay",
        "choices",
        "staffing",
    ):
        settings = getattr(params, section)
        for key, value in settings:
            if key == "periods":
                for name, period in value.items():
                    shown = inline(period.model_dump(exclude={"path", "base_url"}))
                    yield Assumption(
                        f"travel.periods.{name}",
                        shown,
                        "Hours, and assumed shares of road speed.",
                    )
            elif key not in _NOT_ASSUMPTIONS and value is not None:
                yield Assumption(
                    f"{section}.{key}",
                    inline(value),
                    type(settings).model_fields[key].description,
                )
