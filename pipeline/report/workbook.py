"""Write the report's workbook: the options and the districts, and then the records' tables."""

from pathlib import Path

import pandas as pd

from pipeline.report.findings import Findings
from pipeline.report.listed import listed_options
from pipeline.report.spreadsheets import about_the_records, record_sheets, write_workbook
from pipeline.report.topics.words import on_time_meaning, period
from pipeline.scenarios.summary import ScenarioSummary

_KINDS = {
    "advice": "The advice",
    "lever": "Another option",
    "step": "Another option",
    "goal": "For another goal",
    "own": "The department's own",
}
_OF_A_DISTRICT = ["calls", "recorded", "today", "after"]


def write_report_workbook(findings: Findings, path: Path) -> None:
    """Write the workbook, whose figures are those of the page before rounding."""
    about, sheets = [], {}
    if (advice := findings.advised_summary) is not None:
        about.append(
            "The sheets Scenarios, Districts and Scenarios by district are from the model's replay "
            f"of the calls {period(*findings.tested_days)}. {on_time_meaning(advice.standard)} "
            "Recorded, Today and After are shares of calls on time. Low and High are the ends of "
            "the likely range, which is a 95% interval."
        )
        by_option = [
            _districts(option.result.districts).assign(scenario=option.name)
            for option in listed_options(findings)
        ]
        columns = ["scenario", *by_option[0].columns.drop("scenario")]
        sheets = {
            "Scenarios": _scenarios(findings),
            "Districts": _districts(findings.district_table),
            "Scenarios by district": pd.concat(by_option)[columns],
        }
    if recorded := findings.today_tables:
        about.append("The other sheets are of what really happened.")
        about += about_the_records(recorded.summary)
        sheets |= record_sheets(recorded)
    about += ["This city is simulated, and so are its records."] * findings.simulated
    write_workbook(findings.title, about, sheets, path)


def _scenarios(findings: Findings) -> pd.DataFrame:
    rows = [(o.name, _KINDS[o.kind], o.result.summary) for o in listed_options(findings)]
    if budget := findings.money.budget if findings.money else None:
        points = [*budget.frontier, *(cut.option for cut in budget.cuts)]
        rows += [(p.result.name, "For the budget", p.result) for p in points if p.steps]
    table = pd.DataFrame([_scenario_row(*row) for row in rows]).dropna(axis=1, how="all")
    return table.infer_objects()


def _scenario_row(name: str, kind: str, result: ScenarioSummary) -> dict[str, str | float | None]:
    low, high = (end and end * result.calls_a_year for end in (result.low, result.high))
    currency = f" ({result.currency})" if result.currency else ""
    return {
        "scenario": name,
        "kind": kind,
        "recorded": result.recorded,
        "today": result.today,
        "after": result.on_time,
        "calls_a_year": result.calls_a_year,
        "change_in_calls_on_time_a_year": result.calls_gained_a_year,
        "change_low": low,
        "change_high": high,
        "mean_s": result.mean_s,
        f"Cost a year{currency}": result.cost_a_year,
        f"Cost for each call{currency}": result.cost_a_call,
        "changes": " ".join(f"{change}." for change in result.changes) or None,
        "notes": " ".join(map(str, result.notes)) or None,
    }


def _districts(table: pd.DataFrame) -> pd.DataFrame:
    gained = table["change"] * table["calls_a_year"]
    return table[["district", *_OF_A_DISTRICT]].assign(change_in_calls_on_time_a_year=gained)
