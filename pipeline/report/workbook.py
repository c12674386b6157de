"""Write the report's workbook: the options and the districts, and then the records' tables."""

from pathlib import Path

import pandas as pd

from pipeline.demand.forecast import DEVELOPMENT_MULTIPLIER, forecast_sentences
from pipeline.report.findings import Findings
from pipeline.report.spreadsheets import about_the_records, record_sheets, write_workbook
from pipeline.report.topics.response import resources_text
from pipeline.report.topics.words import on_time_meaning, period
from pipeline.scenarios.summary import ScenarioSummary

_KINDS = {"budget": "For the budget", "user": "The department's own"}
_OF_A_DISTRICT = ["calls", "recorded", "today", "after"]


def write_report_workbook(findings: Findings, path: Path) -> None:
    """Write the workbook, whose figures are those of the page before rounding."""
    about = [
        "The sheets Scenarios, Districts and Scenarios by district are from the model's replay of "
        f"the calls {period(*findings.tested_days)}. "
        f"{on_time_meaning(findings.advised_summary.standard)} Recorded, Today and After are "
        "shares of calls on time. Low and High are the ends of the likely range of what a change "
        "would really do.",
        "The other sheets are of what really happened, but for any forecast or promise.",
        *about_the_records(findings.today_tables),
    ]
    if findings.simulated:
        about.append("This city is simulated, and so are its records.")
    by_option = [
        _districts(option.districts).assign(scenario=option.summary.name)
        for option in findings.listed_options
    ]
    sheets = {
        "Scenarios": _scenarios(findings),
        "Districts": _districts(findings.district_table),
        "Scenarios by district": pd.concat(by_option)[
            ["scenario", *by_option[0].columns.drop("scenario")]
        ],
    }
    if len(findings.follow_up):
        sheets["Promises"] = _promises(findings.follow_up)
    if findings.forecast:
        summary = findings.forecast.summary
        calls = {
            f"calls_with_{g}_growth": summary.calls(g).round().astype(int)
            for g in DEVELOPMENT_MULTIPLIER
        }
        sheets["Forecast"] = pd.DataFrame({"year": summary.years, **calls})
        about.append(" ".join(forecast_sentences(summary)))
    write_workbook(findings.title, about, sheets | record_sheets(findings.today_tables), path)


def _scenarios(findings: Findings) -> pd.DataFrame:
    further = [o for o in findings.options.values() if o.summary.source in ("budget", "units")]
    advised, *others = dict.fromkeys([*findings.listed_options, *further])
    others.sort(key=lambda option: option.summary.source == "user")
    rows = [_scenario_row("The advice", advised.summary)]
    rows += [
        _scenario_row(_KINDS.get(option.summary.source, "Another option"), option.summary)
        for option in others
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all").infer_objects()


def _scenario_row(kind: str, result: ScenarioSummary) -> dict[str, str | float | None]:
    low, high = (end and end * result.calls_a_year for end in (result.low, result.high))
    worst = result.worst_district
    currency = f" ({result.currency})" if result.currency else ""
    return {
        "scenario": result.name,
        "kind": kind,
        "recorded": result.recorded,
        "today": result.today,
        "after": result.on_time,
        "calls_a_year": result.calls_a_year,
        "change_in_calls_on_time_a_year": result.calls_gained_a_year,
        "change_low": low,
        "change_high": high,
        **{
            f"{arrival}_change_in_points": measure.change and 100 * measure.change
            for arrival, measure in result.measures.items()
        },
        "worst_hit": worst.district if worst else None,
        "worst_hit_change_in_points": 100 * (worst.after - worst.today) if worst else None,
        "verdict": result.verdict,
        "mean_s": result.mean_s,
        "needs": resources_text(result.resources) or None,
        f"Cost a year{currency}": result.cost_a_year,
        f"Cost for each call{currency}": result.cost_a_call,
        "changes": " ".join(f"{change}." for change in result.changes) or None,
        "notes": " ".join(map(str, result.notes)) or None,
    }


def _districts(table: pd.DataFrame) -> pd.DataFrame:
    gained = table["change"] * table["calls_a_year"]
    figures = table[["district", *_OF_A_DISTRICT]].assign(change_in_calls_on_time_a_year=gained)
    return figures.assign(loses=table["loses"])


def _promises(table: pd.DataFrame) -> pd.DataFrame:
    """Return the follow-up with its shares in points, since they share columns with seconds."""
    is_share = table["measure"] == "on_time"
    changes = table.filter(regex="^(promised|happened|rest)").mul(1 + 99 * is_share, axis=0)
    return table.assign(
        **changes,
        measure=is_share.map({True: "On time, points", False: "Mean response, s"}),
        foretold=table["foretold"].map({True: "yes", False: "no"}),
        to=table["to"].astype(str),
    )
