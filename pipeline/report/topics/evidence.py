"""Word the appendix on the evidence: the model's checks, the data and the settings."""

from collections.abc import Iterator

from pipeline.demand.time_series import METHOD_WORDS
from pipeline.inputs.summary import intervals_a_month
from pipeline.messages import counted, format_value, plural
from pipeline.network.candidates import sparse_road_note
from pipeline.replay.metrics import Check, method_notes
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
from pipeline.report.response_charts import REPLAY_CHARTS
from pipeline.report.topics.checks import aid_sentence, check_sentence
from pipeline.report.topics.words import count, share

_CHECK_RULE = (
    "They agree if they are within 3 points on time, 10 s at the median and 25 s at the 90th "
    "percentile, or by distance within 5 points, 25 s and 60 s. They disagree if they are further "
    "apart than that, and than chance would put so few calls. Only calls with a recorded arrival "
    "count here, so a share may differ a little from the first page's."
)


def check_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return every check of the replay against the records."""
    replay, validation = findings.metrics.replay, findings.metrics.validation
    if replay is None or validation is None:
        return Section("", [])
    overall = list(filter(None, [validation.first, validation.second, validation.force]))
    areas = list(filter(None, [*validation.by_distance, validation.where_plan_builds]))
    method = "The replay is given each call's time, place and units, and never its arrival times."
    if validation.runs_error is not None:
        method += f" Each unit's number of runs is off by {validation.runs_error:.1%} overall."
    groups = {
        "station": validation.by_station,
        "hour": validation.by_hour,
        "type of unit": validation.by_unit_type,
    }
    blocks: list[Block] = [
        Paragraph(method if overall else check_sentence(validation, replay)),
        Paragraph(aid_sentence(replay)),
        _check_table("Arrival", overall),
        _check_table("Distance from a station", areas),
        Paragraph(_CHECK_RULE * bool(overall), "note"),
        *(
            Section(
                f"The check by {name}",
                [_check_table(name.capitalize(), checks)],
                is_folded=True,
                also_in="report.html",
            )
            for name, checks in groups.items()
        ),
        Figures.of(pictures, *(name for name, _, _ in REPLAY_CHARTS)),
    ]
    return Section("The model against the records, in detail", blocks, "check")


def backtest_section(findings: Findings) -> Section:
    """Return each forecasting method's error on past years."""
    if findings.forecast is None or not (summary := findings.forecast.summary).trials:
        return Section("", [])
    rows = [
        Row(
            [kind.kind + " (not planned for)" * (not kind.planned)]
            + [share(kind.errors[name]) + ", used" * (name == kind.method) for name in METHOD_WORDS]
        )
        for kind in summary.kinds
    ]
    title = f"The mean error in {plural(summary.trials, 'yearly total')} of the training records"
    note = (
        "Each total is forecast from one to three years before. A simple forecast is kept unless "
        "the trend beats it by a tenth."
    )
    table = Table.of(title, ["Kind of call", *map(str.capitalize, METHOD_WORDS.values())], rows)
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
    ]
    if recorded := findings.today_tables:
        lines = [*method_notes(recorded.summary), *recorded.summary.lacking.values()]
        blocks.append(Section("How the records were counted", [Items(list(map(Item, lines)))]))
    return Section("The data, and the faults found in it", blocks, "quality")


def settings_section(findings: Findings) -> Section:
    """Return every setting that shapes the answer."""
    rows = [Row([f"`{key}`", value, meaning]) for key, value, meaning in findings.assumptions]
    columns: Columns = ["Setting", Column("Value", is_text=True), Column("Meaning", is_text=True)]
    table = Table.of("The settings in params.yaml", columns, rows)
    return Section("Every assumed parameter", [table], "assumptions")


def _check_table(head: str, checks: list[Check]) -> Table:
    measures = {"on_time": "share", "median_s": "seconds", "p90_s": "seconds"}
    rows = [
        Row(
            [check.name, count(check.recorded.calls)]
            + [
                " / ".join(format_value(getattr(side, key), kind) for side in sides)
                for key, kind in measures.items()
            ]
            + [check.verdict]
        )
        for check in checks
        if (sides := (check.recorded, check.replayed))
    ]
    columns: Columns = [
        head,
        "Calls",
        "On time",
        "Median",
        "90% within",
        Column("Verdict", is_text=True),
    ]
    return Table.of(f"Recorded / replayed, by {head.lower()}", columns, rows)


def _file_notes(findings: Findings) -> Iterator[str]:
    for key, account in findings.summaries.study.inputs.items():
        for note in account.notes:
            yield f"In the {key} file, {note.removesuffix('.')}."
        if account.unused:
            unused = ", ".join(account.unused)
            yield f"In the {key} file, these columns look useful and are not used: {unused}."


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
    yield from filter(None, [sparse_road_note(findings.sites)])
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
