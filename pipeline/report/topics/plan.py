"""Word the advice on units, and the annex: the plan that was asked for, its proof and its costs."""

import numpy as np

from pipeline.advice.records import (
    BUDGET,
    FEWEST_CALLS_OF_A_TYPE,
    QUICKER_S,
    Answer,
    Bound,
    Margin,
    TypeStaffing,
    change_words,
    headline,
)
from pipeline.messages import format_change, listed, plural, sentences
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
from pipeline.report.topics.comparison import (
    comparison_row,
    comparison_rows,
    empty_station_notes,
    replay_blocks,
    replay_rows,
    travel_blocks,
)
from pipeline.report.topics.options import OptionRow, options_table
from pipeline.report.topics.response import loss_sentences
from pipeline.report.topics.words import count, share
from pipeline.report.topics.years import schedule_gain_sentence

_PLAN_DOUBTS = {
    "within noise": "The change is within noise, and may be no gain at all, for",
    "worse": "The plan is worse than today on",
    "not tested": "There are too few later records to tell gain from noise for",
}


def goals_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the solver's layouts for each goal, and for each number of changes."""
    answers = [*findings.advice.goals, *findings.advice.steps]
    rows = [_layout_row(findings, answer) for answer in answers if answer.option]
    note = (
        "The advice is chosen on the earlier (training) calls, and these figures are of the "
        "later ones. These layouts need not keep the safe limits. To "
        "compare more goals, list them in `choices.objectives`."
    )
    blocks: list[Block] = [
        options_table(findings, "The solver's layouts", rows, with_today=True),
        Paragraph(note, "note"),
        *(
            Paragraph(f"There is no layout for {answer.label.lower()}. {answer.why_not}", "note")
            for answer in answers
            if answer.why_not
        ),
        Paragraph(_buildings_sentences(findings)),
        Figures.of(pictures, "steps"),
    ]
    return Section("The same question, for other goals and counts", blocks, "choices")


def _layout_row(findings: Findings, answer: Answer) -> OptionRow:
    label = answer.label
    if answer.question == findings.model.objective:
        label += " (the plan)"
    which = ", for the last one" if answer in findings.advice.steps[1:] else ""
    detail = f"On the earlier calls: {answer.verdict}{which}." if answer.verdict else ""
    return OptionRow(label, findings.option_for(answer).summary, detail)


def _buildings_sentences(findings: Findings) -> str:
    """Say how far new stations alone would go, against the target and against quicker turnout."""
    rows, target, said = findings.advice.buildings_alone, findings.target_share, []
    some = [row for row in rows if row.stations < findings.advice.sites_on_offer]
    if some:
        shares = listed(f"{row.on_time:.1%} with {row.stations}" for row in some)
        said.append(f"New staffed stations alone would bring the share on time to {shares}.")
    for everywhere in rows[len(some) :]:
        verdict = "reaches" if everywhere.on_time >= target else "still misses"
        said.append(
            f"The ceiling for buildings, with a station on all {everywhere.stations:,} allowed "
            f"sites, is {everywhere.on_time:.1%}, which {verdict} the target of {target:.0%}."
        )
    turnout = findings.levers.get("turnout")
    if turnout and (fewer := [row for row in some if row.change < (turnout.summary.change or 0)]):
        said.append(
            f"Turning out {QUICKER_S} seconds quicker gains more than {fewer[-1].stations} new "
            "stations do."
        )
    return sentences(*said)


def units_section(findings: Findings) -> Section:
    """Return where the units would do most, where the next one goes, and which is best to spare."""
    title, staffing, left_out = "The next unit, and the one to spare", findings.advice.units, ""
    if staffing.too_few_calls:
        left_out = (
            f"There is no advice on {listed(staffing.too_few_calls, 'or')}, since under "
            f"{FEWEST_CALLS_OF_A_TYPE} of the training calls that the study plans for were sent "
            "one."
        )
    if not staffing.types:
        unknown = (
            "There is no advice on units, since the records do not name them. A row for each unit "
            "sent, or inputs.fleet, would give it."
        )
        return Section(title, [Paragraph(left_out or unknown)], "units")
    rows = [
        Row(
            [t.type, str(t.units), share(t.on_time), margin_text(t.next), margin_text(t.spare)],
            _loss_without(findings, t.spare),
        )
        for t in staffing.types
    ]
    columns: Columns = [
        *("Type", Column("Units", is_minor=True), Column("On time", is_minor=True)),
        *(Column(head, True) for head in ("The next one does most at", "The best to spare")),
    ]
    growth = "The places are chosen on the earlier calls, which know nothing of growth."
    apart = f"These changes are no part of the advice. They are in options/{staffing.option}."
    note = sentences(
        "Each share is of the calls that are sent that type of unit, and have the first of them "
        f"{limit_words(findings.advised_summary.standard)}.",
        growth if findings.outlook else "",
        left_out,
        "This is the best found, and knows nothing of a unit's other duties.",
        apart if staffing.option else "",
    )
    blocks: list[Block] = [
        Table.of("Units in the recommended stations", columns, rows),
        Items(list(map(_transfers_item, staffing.types))),
        Paragraph(note, "note"),
    ]
    return Section(title, blocks, "units")


def _loss_without(findings: Findings, spare: Margin | None) -> str:
    """Say what the whole response loses without the unit that is best to spare, with the advice."""
    if spare is None:
        return "None can be spared within the limits."
    loss = loss_sentences(findings.options[spare.option].summary) if spare.option else ""
    return f"With the advice, and without {spare.unit}: {loss}" if loss else ""


def margin_text(margin: Margin | None) -> str:
    """Return text such as "E12 at Station 12, -0.05 points", or none without a margin."""
    if margin is None:
        return ""
    points, words = round(100 * margin.change, 2), margin.station
    if margin.unit:
        words = f"{margin.unit.removesuffix(f' at {margin.station}')} at {words}"
    if margin.empties_station:
        words += ", its only unit"
    if margin.unit and points > 0:
        return f"{words}, {points:+.2f} points, as it is sometimes sent before a nearer unit"
    return f"{words}, {points + 0:+.2f} points"


def _transfers_item(advice: TypeStaffing) -> Item:
    """Say what the search found for one type of unit, and what the replay makes of it."""
    asked = f", {advice.units + advice.change} as asked" if advice.change else ""
    now, found = (
        share(advice.on_time),
        f"Leave them where they are, at {share(advice.on_time)} on time.",
    )
    if advice.transfers:
        row = comparison_row("", "", "share", {}, advice.change_on_time)
        verdict = f" ({row.change}, {row.verdict})" if row.change else ""
        found = (
            f"With {plural(len(advice.transfers), 'change')}, on time goes from {now} to "
            f"{share(advice.best_found)}{verdict}."
        )
    ceiling = f"With a unit always free in every station it would be {share(advice.ceiling)}."
    detail = sentences(*(f"{words}." for words in advice.transfers))
    return Item(f"{advice.type}{asked}. {found} {ceiling}", detail)


def plan_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the solver's answer to the question as it was put, which need not be the advice."""
    plan, metrics, model = findings.plan, findings.metrics, findings.model
    title = headline(findings.changes, len(findings.today)).lower()
    opening = (
        f"The solver's plan for {OBJECTIVES[plan.minimises].label} is to {title}. It has "
        f"{plural(metrics.plan.stations, 'station')} and "
        f"{plural(plan.stations['trucks'].sum(), 'truck')}."
    )
    if findings.advice.chosen == BUDGET:
        opening += " It is not the advice, which is for the budget."
    elif set(findings.advised) != set(plan.staffed):
        opening += (
            " The advice is its first phase."
            if plan.phases
            else " It is not the advice, which keeps the safe limits and allows for busy units."
        )
    if model.objective_spec.chooses_station_count:
        on_time = metrics.replay.plan.first.on_time
        opening += (
            f" It has the fewest stations that put {model.target_share:.0%} of calls within "
            f"{model.response_standard_min:g} minutes of a station, by the usual travel time "
            "alone. That is not the share on time, which also counts turnout, busy units and slow "
            "trips."
        )
        if on_time is not None and on_time < model.target_share:
            opening += (
                f" By that measure the plan has {on_time:.1%}, short of that target. For more "
                "stations, raise model.target_share."
            )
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
    bound = findings.advice.bound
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
        Paragraph(_bound_sentence(bound) if bound else ""),
        *travel_blocks(findings.metrics, findings.model.response_standard_min),
        Table.of(
            "The paper's Aver, Qua and Wor", ["Layout", "Average", "Upper quartile", "Worst"], rows
        ),
        Figures.of(pictures, *(name for name, _, _ in CHARTS)),
        Section("Experiments", [Figures(experiments, is_wide=True)]),
    ]
    return Section("The proof, and the paper's costs", blocks, "proof")


def _bound_sentence(bound: Bound) -> str:
    changes = plural(bound.buildings, "move" if bound.moves_only else "new building")
    return (
        "The advice for the budget is not proven best. What is proven is for the stations' places "
        "alone, with every unit free and the calls smoothed over the map: no allowed layout with "
        f"{changes} gains more than {100 * bound.most_gain:.2f} points, and the advised one gains "
        f"{100 * bound.advised_gain:.2f}."
    )


def plan_cautions(findings: Findings) -> list[str]:
    """Return cautions about the plan, such as a gain within noise or an unfinished solve."""
    notes, metrics = [], findings.metrics
    if findings.changes and len(findings.today):
        rows = replay_rows(metrics.replay)[:1]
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
    for number, change in enumerate(findings.changes):
        text, detail = change_words(change, findings.sites["name"]), ""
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
        items.append(Item(f"{text}.", detail))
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
    plan, rows = findings.plan, []
    trucks = plan.stations.set_index("site_id")["trucks"]
    calls = plan.assignment.groupby("site_id")["calls"].sum()
    for change, site_ids in (
        ("open", np.setdiff1d(findings.planned, findings.today)),
        ("close", np.setdiff1d(findings.today, findings.planned)),
        ("keep", np.intersect1d(findings.today, findings.planned)),
    ):
        rows += [
            Row([name, change, str(trucks.get(site_id, 0)), f"{calls.get(site_id, 0):.1f}"])
            for site_id, name in findings.sites["name"][site_ids].items()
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
    return Section("Every station and its trucks", blocks, is_folded=True, also_in="plan.gpkg")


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
        quantity = term.replace("_", " ") + (f" a {findings.interval}" if "calls" in term else "")
        if "moves" in plan.cost:
            quantity += ", with the charge for moves,"
        against = (
            f", against {today.objective:,.2f} today"
            if today and today.objective is not None
            else ""
        )
        return (
            f"The plan is chosen for the {objective.label}, with every unit free. Its {quantity} "
            "come to "
            f"{plan.objective:,.2f}{against}. It is proven that no allowed choice among these "
            f"{sites} gives less than {plan.lower_bound:,.2f}, {gap}"
        )
    against = (
        f", against {today.objective:,.0f} for today's stations" if today and today.cost else ""
    )
    horizon = findings.model.horizon_months
    span = f"{horizon:g} {findings.interval}{'' if horizon == 1 else 's'}"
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
