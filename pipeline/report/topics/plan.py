"""Word the appendix on the solver: the plan that was asked for, its proof and the paper's costs."""

import numpy as np

from pipeline.advice import wording
from pipeline.advice.money_wording import buildings_sentence, proof_sentence
from pipeline.advice.outlook import schedule_gain_sentence
from pipeline.inputs.summary import intervals_a_month
from pipeline.messages import format_change, listed, plural
from pipeline.model.settings import OBJECTIVES
from pipeline.replay.standards import limit_words
from pipeline.report.charts import CHARTS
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
from pipeline.report.station_table import station_table
from pipeline.report.topics.comparison import (
    comparison_rows,
    empty_station_notes,
    replay_blocks,
    replay_rows,
    travel_blocks,
)
from pipeline.report.topics.options import OptionRow, options_table
from pipeline.report.topics.words import count, sentences, share

_PLAN_DOUBTS = {
    "within noise": "The change is within noise, and may be no gain at all, for",
    "worse": "The plan is worse than today on",
    "not tested": "There are too few held-out records to tell gain from noise for",
}


def goals_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the solver's layouts for each goal, and for each number of changes."""
    if (choices := findings.choices) is None:
        return Section("", [])
    options = [
        OptionRow(row.label, result.summary, row.mark and f"On the earlier calls: {row.mark}.")
        for choice, row in zip(
            choices.choices, map(wording.choice_row, choices.choices), strict=True
        )
        if choice.kind != "today" and (result := findings.options.get(choice.name))
    ]
    note = (
        "The advice is chosen on the earlier (training) calls alone, and these figures are of the "
        "later (held-out) ones. So another layout may score a little higher here by chance."
    )
    blocks: list[Block] = [
        options_table(findings, "The solver's layouts", options, with_today=True),
        Paragraph(note, "note"),
        *(
            Paragraph(f"There is no layout for {wording.label(name)}. {reason}", "note")
            for name, reason in choices.unanswered.items()
        ),
        Paragraph(buildings_sentence(findings.money) if findings.money else ""),
        Figures.of(pictures, "steps"),
    ]
    return Section("The same question, for other goals", blocks, "choices")


def units_section(findings: Findings) -> Section:
    """Return where the next unit of each type does most, and which is best to spare."""
    title, key, replay = "The next unit, and the one to spare", "units", findings.metrics.replay
    if (staffing := findings.staffing) is None or replay is None:
        return Section("", [])
    if not staffing.types:
        lack = wording.left_out_sentence(staffing) or wording.UNKNOWN_UNITS
        return Section(title, [Paragraph(lack)], key)
    rows, moves = [], []
    for advice in staffing.types:
        margins = [wording.margin_text(m[0]) if m else "" for m in (advice.next, advice.spare)]
        rows.append(Row([advice.type, str(advice.units), share(advice.on_time), *margins]))
        asked = f", {advice.units + advice.change} as asked" * bool(advice.change)
        moves.append(Item(f"{advice.type}{asked}. {wording.staffing_sentence(advice)}"))
    columns: Columns = [
        *("Type", Column("Units", is_minor=True), Column("On time", is_minor=True)),
        *(Column(head, True) for head in ("The next one does most at", "The best to spare")),
    ]
    note = sentences(
        "Each share is of the calls that are sent that type of unit, and have the first of them "
        f"{limit_words(replay.standard)}.",
        "The places are chosen on the earlier calls, which know nothing of growth."
        * bool(findings.outlook),
        wording.left_out_sentence(staffing),
        "This is the best found, and knows nothing of a unit's other duties.",
    )
    caption = f"Units in {wording.STAFFED_STATIONS[staffing.stations]} stations"
    blocks: list[Block] = [Table.of(caption, columns, rows), Items(moves), Paragraph(note, "note")]
    return Section(title, blocks, key)


def plan_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the solver's answer to the question as it was put, which need not be the advice."""
    plan, metrics, choices = findings.plan, findings.metrics, findings.choices
    title = wording.headline(findings.changes, len(findings.today)).lower()
    is_advised = choices is None or wording.follows_plan(choices)
    opening = sentences(
        f"The solver's plan for {wording.label(plan.minimises)} is to {title}. It has "
        f"{plural(metrics.plan.stations, 'station')} and "
        f"{plural(plan.stations['trucks'].sum(), 'truck')}.",
        "It is not the advice, since another choice did better on the earlier calls."
        * (not is_advised),
    )
    if findings.model.objective_spec.chooses_station_count:
        on_time = findings.plan_result.summary.on_time if findings.plan_result else None
        opening = sentences(opening, wording.fewest_stations_sentence(findings.model, on_time))
    blocks: list[Block] = [
        Paragraph(opening),
        *(Paragraph(caution, "caution") for caution in plan_cautions(findings)),
        Figures.of(pictures, "map", is_wide=True),
        Items(_change_items(findings), is_numbered=True),
        *replay_blocks(metrics.replay),
        _next_best_table(findings),
        _late_areas_table(findings),
        _stations_section(findings),
    ]
    return Section("The plan that was asked for", blocks, "answer")


def proof_section(
    findings: Findings, pictures: dict[str, Picture], experiments: list[Picture]
) -> Section:
    """Return what is proven of the plan, and its costs as the paper counts them."""
    budget = findings.money.budget if findings.money else None
    schedules = findings.outlook.schedules if findings.outlook else None
    rows = [
        Row(
            [f"{name.title()}, {words}"]
            + [count(getattr(layout.cost, key + suffix)) for key in ("aver", "qua", "wor")]
        )
        for suffix, words in (("", "with penalties"), ("_without_penalties", "without penalties"))
        for name, layout in findings.metrics.layouts.items()
        if layout.cost
    ]
    blocks: list[Block] = [
        Paragraph(_proof_sentences(findings)),
        Paragraph(schedule_gain_sentence(schedules, findings.plan.minimises) if schedules else ""),
        Paragraph(proof_sentence(budget) if budget and budget.frontier else ""),
        *travel_blocks(findings.metrics, findings.model.response_standard_min),
        Table.of(
            "The paper's Aver, Qua and Wor", ["Layout", "Average", "Upper quartile", "Worst"], rows
        ),
        Figures.of(pictures, *(name for name, _, _ in CHARTS)),
        Section("Experiments", [Figures(experiments, is_wide=True)]),
    ]
    return Section("The proof, and the paper's costs", blocks, "proof")


def plan_cautions(findings: Findings) -> list[str]:
    """Return cautions about the plan, such as a gain within noise or an unfinished solve."""
    notes, metrics = [], findings.metrics
    if findings.changes and len(findings.today):
        rows = replay_rows(metrics.replay)[:1] if metrics.replay else []
        travel = comparison_rows(metrics, findings.model.response_standard_min)
        rows += [row for row in travel if row.key in ("within_standard", "mean_min")]
        for verdict, words in _PLAN_DOUBTS.items():
            if measures := [f"“{row.label.lower()}”" for row in rows if row.verdict == verdict]:
                notes.append(f"{words} {listed(measures)}.")
    notes += empty_station_notes(metrics, findings.model.response_standard_min)
    if findings.model.objective_spec.is_cost and metrics.today and not metrics.today.cost:
        notes.append(
            "Today's stations cannot meet the model's constraints, so they have no cost to compare."
        )
    if findings.plan.status != "optimal":
        notes.append(
            f"The solver stopped early: a plan up to {findings.plan.gap:.2%} better may exist."
        )
    return notes


def _change_items(findings: Findings) -> list[Item]:
    """Return each of the plan's changes with its effects, in the order of the map's numbers."""
    effects, items = findings.tables.get("changes"), []
    trucks = findings.plan.stations.set_index("site_id")["trucks"]
    weighed = findings.choices.changes if findings.choices else []
    worths = {(change.opened, change.closed): change.worth for change in weighed}
    for number, change in enumerate(findings.changes):
        text, detail = wording.change_words(change, findings.sites["name"]), ""
        if change.opened is not None:
            text += f", with {plural(trucks[change.opened], 'truck')}"
        if effects is not None:
            effect = effects.iloc[number]
            detail = (
                "This change alone, with every truck free: "
                f"{format_change(effect['within_standard'], 'share')} within "
                f"{findings.model.response_standard_min:g} minutes; mean time "
                f"{format_change(effect['mean_min'], 'minutes')}."
            )
        if worth := worths.get((change.opened, change.closed)):
            detail += f" What it adds to the rest of the plan: {wording.worth_text(worth)}."
        items.append(Item(f"{text}.", detail.strip()))
    return items


def _next_best_table(findings: Findings) -> Table:
    objective, table = OBJECTIVES[findings.plan.minimises], findings.tables.get("next_best")
    unit = next(iter(findings.plan.cost)).replace("_", " ")
    if objective.is_cost or objective.chooses_station_count:
        unit = "cost" if objective.is_cost else "uncovered calls"
    rows = [
        Row(
            [
                *(row.name, row.other, f"{row.distance_m / 1000:.1f} km"),
                f"{row.extra_cost:+,.{1 if objective.is_cost else 3}f}",
            ]
        )
        for row in ([] if table is None else table.itertuples())
    ]
    title = "If a site is not for sale: the next best, with the rest of the plan unchanged"
    columns: Columns = ["Instead of", Column("Build at", is_text=True), "Distance", f"Extra {unit}"]
    return Table.of(title, columns, rows)


def _late_areas_table(findings: Findings) -> Table:
    table, layouts = findings.tables.get("worst_areas"), findings.layouts
    rows = [
        Row(
            [row["near"], count(row["incidents"])]
            + [f"{round(row[f'late_{name}'], 1):g}" for name in layouts]
        )
        for row in ([] if table is None else table.to_dict("records"))
    ]
    title = (
        "Where the plan still arrives late: the 1.5 km squares with the most incidents over "
        f"{findings.model.response_standard_min:g} minutes away"
    )
    return Table.of(title, ["Near", "Incidents", *(f"Late, {name}" for name in layouts)], rows)


def _stations_section(findings: Findings) -> Section:
    each_month = intervals_a_month(findings.interval)
    rows = [
        Row([row.name, row.change, str(row.trucks), f"{row.calls_a_month / each_month:.1f}"])
        for row in station_table(findings).itertuples()
    ]
    columns: Columns = [
        "Station",
        Column("Plan", is_text=True),
        "Trucks",
        f"Calls a {findings.interval}",
    ]
    note = "The trucks are today's units, moved with their stations."
    if OBJECTIVES[findings.plan.minimises].is_cost:
        note = (
            "Truck counts are the cost model's, and cover only the calls that are planned for. "
            "Other calls, reserves and special vehicles need trucks of their own."
        )
    blocks: list[Block] = [Table.of("The plan's stations", columns, rows), Paragraph(note, "note")]
    return Section("Every station and its trucks", blocks, is_folded=True, also_in="stations.csv")


def _proof_sentences(findings: Findings) -> str:
    plan, today = findings.plan, findings.metrics.today
    objective, sites = OBJECTIVES[plan.minimises], f"{len(findings.sites):,} sites"
    gap = f"so the plan is within {np.maximum(plan.gap, 1e-5):.3%} of the best possible."
    if findings.outlook and findings.forecast:
        years = (
            f"Summed over the years from {plan.phases[0].year}" if plan.phases else "In a mean year"
        )
        return (
            f"The plan is chosen for {objective.label}, with every unit free, on the forecast's "
            f"calls. {years} to {findings.forecast.summary.years[-1]}, that comes to "
            f"{plan.objective:,.2f}. It is proven that no allowed "
            f"{'schedule' if plan.phases else 'choice'} gives less than {plan.lower_bound:,.2f}, "
            f"{gap} The figures below are of its last layout, on today's calls."
        )
    if not objective.is_cost:
        term = next(iter(plan.cost))
        quantity = term.replace("_", " ") + f" a {findings.interval}" * ("calls" in term)
        against = (
            f", against {today.objective:,.2f} today"
            if today and today.objective is not None
            else ""
        )
        return (
            f"The plan is chosen for the {objective.label}, with every unit free. Its {quantity}"
            f"{', with the charge for moves,' * ('moves' in plan.cost)} come to "
            f"{plan.objective:,.2f}{against}. It is proven that no allowed choice among these "
            f"{sites} gives less than {plan.lower_bound:,.2f}, {gap}"
        )
    against = (
        f", against {today.objective:,.0f} for today's stations" if today and today.cost else ""
    )
    horizon = findings.model.horizon_months
    span = f"{horizon:g} {findings.interval}{'s' * (horizon != 1)}"
    moves = "so the price of moving one is not counted"
    if "moves" in plan.cost:
        moves = f"and the moves add {plan.cost['moves']:,.0f}"
    return (
        f"Stations cost {plan.cost['stations']:,.0f} and trucks {plan.cost['trucks']:,.0f}. With "
        f"travel and penalties over {span}, under "
        f"the worst demand and traffic that fit the records, the total is {plan.objective:,.0f}"
        f"{against}. It is proven that no allowed choice among these {sites} costs less than "
        f"{plan.lower_bound:,.0f}, {gap} Every open station is charged alike, unless its site has "
        f"a cost of its own, {moves}."
    )
