"""Gather from a study's files all that its report is made from."""

from collections.abc import Iterator

import pandas as pd

from pipeline.advice.records import RECOMMENDED, Advice
from pipeline.demand.density import DemandSummary
from pipeline.files import read_spreadsheet
from pipeline.geopackage import read_layer
from pipeline.network.graph import NetworkSummary
from pipeline.network.place_names import Streets
from pipeline.network.summaries import CalibrationSummary, TravelSummary
from pipeline.replay.metrics import TEXT_COLUMNS, StudyMetrics, TodaySummary, TodayTables
from pipeline.report.basemap import Basemap, street_names
from pipeline.report.findings import Assumption, Findings, Summaries
from pipeline.scenarios.summary import Option, comparison_table, read_options
from pipeline.settings import descriptions
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.study.params_file import inline_yaml

_SECTIONS = (
    "model",
    "demand",
    "forecast",
    "network",
    "candidates",
    "travel",
    "replay",
    "records",
    "service",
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
    """Read what the earlier stages wrote."""
    paths, params, edges = study.paths, study.params, study.drawn_network.edges
    summaries = Summaries(
        study=study.summary,
        network=NetworkSummary.read(paths.network_summary),
        demand=DemandSummary.read(paths.demand_summary),
        calibration=CalibrationSummary.read(paths.calibration),
        travel=TravelSummary.read(paths.travel_summary),
    )
    advice = Advice.read(paths.advice)
    forecast = None
    if advice.outlook:
        from pipeline.study.years_ahead import load_forecast  # which loads the router

        forecast = load_forecast(study)
    files = [*paths.evaluation.glob("*.csv"), *paths.replay.glob("*.csv")]
    return Findings(
        title=params.study.name,
        simulated=params.acquire.simulate is not None,
        study_data=study.study_data,
        incidents=study.incidents,
        basemap=Basemap.of(study.area.geometry.iloc[0], edges),
        excluded=read_layer(paths.candidates, "excluded"),
        model=params.model,
        plan=study.plan,
        metrics=StudyMetrics.read(paths.metrics),
        tables={path.stem: read_spreadsheet(path, text=_USERS_TEXT) for path in sorted(files)},
        advice=advice,
        options={RECOMMENDED: Option.read(paths.recommended)} | read_options(paths.options),
        scenarios=read_options(paths.scenario_results),
        costs=params.costs,
        summaries=summaries,
        assumptions=list(_assumptions(params)),
        settings=params.report,
        today_tables=_today_tables(study),
        follow_up=_follow_up(study),
        districts=study.districts,
        streets=Streets.of(study.drawn_network.nodes, edges),
        street_names=street_names(edges),
        forecast=forecast,
    )


def options_table(findings: Findings) -> pd.DataFrame:
    """Return the rows of options.csv: the recommended option, and then the others by their gain."""
    options = {Paths.option(name): option for name, option in findings.options.items()}
    options |= {Paths.scenario_results / name: own for name, own in findings.scenarios.items()}
    table = comparison_table([option.summary for option in options.values()])
    table.insert(2, "is_recommended", [folder == Paths.recommended for folder in options])
    table["folder"] = [folder.as_posix() for folder in options]
    return table.sort_values(["is_recommended", "on_time"], ascending=False).round(6)


def _follow_up(study: StudyFiles) -> pd.DataFrame:
    if not study.paths.adopted.exists():
        return pd.DataFrame()
    from pipeline.study.adoptions import follow_up  # which loads the replay

    return follow_up(study)


def _today_tables(study: StudyFiles) -> TodayTables:
    paths = study.paths
    files = sorted(paths.today_tables.glob("*.csv"))
    tables = {path.stem: read_spreadsheet(path, text=TEXT_COLUMNS) for path in files}
    return TodayTables(TodaySummary.read(paths.today_summary), tables)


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
                meaning = descriptions(settings.__class__)[key]
                yield Assumption(f"{section}.{key}", inline_yaml(value), meaning)
