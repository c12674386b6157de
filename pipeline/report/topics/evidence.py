"""Word the appendix on the evidence: the model's checks, the data and the settings."""

from collections.abc import Iterator

from pipeline.inputs.summary import intervals_a_month
from pipeline.messages import counted, plural
from pipeline.network.candidates import sparse_road_note
from pipeline.report.charts import REPLAY_CHARTS
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Figures,
    Item,
    Items,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import check_breakdowns, check_details
from pipeline.report.topics.today import method_items
from pipeline.report.topics.words import count, share


def check_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return every check of the replay against the records."""
    replay, validation = findings.metrics.replay, findings.metrics.validation
    blocks: list[Block] = [
        *check_details(validation, replay),
        *check_breakdowns(validation),
        Figures.of(pictures, *(name for name, _, _ in REPLAY_CHARTS)),
    ]
    return Section("The model against the records, in detail", blocks, "check")


def backtest_section(findings: Findings) -> Section:
    """Return each forecasting method's error on past years."""
    if findings.forecast is None or not (summary := findings.forecast.summary).trials:
        return Section("", [])
    rows = [
        Row(
            [
                kind.kind if kind.planned else f"{kind.kind} (not planned for)",
                *(share(kind.errors[method]) for method in ("trend", "last_year")),
            ]
        )
        for kind in summary.kinds
    ]
    title = f"The mean error in {plural(summary.trials, 'yearly total')} of the records"
    note = "Each total is forecast from one to three years before, from the earlier records alone."
    table = Table.of(title, ["Kind of call", "The trend", "The same as last year"], rows)
    return Section("The forecast's backtest", [table, Paragraph(note, "note")], "backtest")


def data_section(findings: Findings) -> Section:
    """Return what became of each file's rows, and what was assumed for want of data."""
    rows = [
        Row(
            [
                key.replace("pois", "points of interest ").capitalize(),
                *(count(account.rows), count(account.kept), counted(account.rejected)),
            ]
        )
        for key, account in findings.summaries.study.inputs.items()
    ]
    columns: Columns = ["File", "Rows", "Used", Column("Left out, and why", is_text=True)]
    notes = [*_file_notes(findings), *_demand_notes(findings), *_road_notes(findings)]
    blocks: list[Block] = [
        Table.of("The input files", columns, rows),
        Items(list(map(Item, notes))),
        Section("How the records were counted", [method_items(findings.today_tables.summary)]),
    ]
    return Section("The data, and the faults found in it", blocks, "quality")


def settings_section(findings: Findings) -> Section:
    """Return every setting that shapes the answer."""
    rows = [Row([f"`{key}`", value, meaning]) for key, value, meaning in findings.assumptions]
    columns: Columns = ["Setting", Column("Value", is_text=True), Column("Meaning", is_text=True)]
    table = Table.of("The settings in params.yaml", columns, rows)
    return Section("Every assumed parameter", [table], "assumptions")


def _file_notes(findings: Findings) -> Iterator[str]:
    for key, account in findings.summaries.study.inputs.items():
        for note in account.remarks:
            yield f"In the {key} file, {note.removesuffix('.')}."


def _demand_notes(findings: Findings) -> Iterator[str]:
    study, demand = findings.summaries.study, findings.summaries.demand
    trucks = demand.trucks_a_month / intervals_a_month(findings.interval)
    yield (
        f"The plan is made from {study.training_months[0]} to {study.training_months[-1]}, with "
        f"{trucks:,.1f} trucks sent a {findings.interval}, smoothed over "
        f"{demand.bandwidth_m:,.0f} m."
    )
    if "units" not in study.inputs["incidents"].read_as:
        yield "The incidents file has no count of trucks, so each row counts as one."
    yield f"The area comes from {study.area_source}."
    if demand.unreached_cells:
        yield (
            f"{demand.unreached_cells:,} cells are too far from a street to be reached. Their "
            f"{demand.unreached_share:.2%} of demand is carried by the nearest cells."
        )


def _road_notes(findings: Findings) -> Iterator[str]:
    summaries, travel = findings.summaries, findings.study_data.travel
    roads, fit = summaries.network, summaries.calibration
    yield (
        f"Of {roads.road_km:,.0f} km of road, {roads.imputed_speed_share:.0%} has no usable speed "
        f"limit and takes an assumed speed. {plural(roads.restricted_turns, 'turn restriction')} "
        "apply."
    )
    if roads.disconnected_km >= 0.05:
        yield f"Another {roads.disconnected_km:,.1f} km does not connect and is left out."
    if sparse := sparse_road_note(findings.sites):
        yield str(sparse)
    yield from (f"Roads: {note}." for note in roads.notes)
    if travel.provider != "network":
        yield (
            f"Travel times come from provider {travel.provider}, to cell centres, and each "
            "incident takes its cell's time. Routing services give the times of ordinary vehicles."
        )
    elif fit.fitted and (driving := findings.study_data.driving):
        yield (
            f"Driving speeds are fitted to {fit.trips:,} recorded runs, with a start-up allowance "
            f"of {60 * driving.startup_min:.0f} s."
        )
    else:
        yield f"Driving speeds and period factors are assumptions ({fit.reason})."
    if summaries.travel.partial_pairs:
        fate = "filled in from the others" if travel.missing == "fill" else "dropped"
        yield (
            f"{summaries.travel.partial_pairs:,} pairs of site and cell lacked a time in some "
            f"period and were {fate}."
        )
