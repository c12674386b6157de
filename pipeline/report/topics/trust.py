"""Word how far to trust the advice: its test, the model's checks, and what is left out."""

from pipeline.advice.money_wording import FIRM
from pipeline.messages import Note, plural
from pipeline.replay.metrics import Check, PastChange
from pipeline.replay.standards import unit_words
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Paragraph,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import local_mismatches
from pipeline.report.topics.doubts import Doubts, match_sentence
from pipeline.report.topics.words import (
    count,
    day,
    minutes_seconds,
    period,
    remark,
    sentences,
    share,
)

_VERDICTS = {"agrees": "Yes", "within chance": "Too few calls to tell", "disagrees": "No"}


def trust_sections(findings: Findings, doubts: Doubts) -> list[Block]:
    """Return the whole chapter, with the doubts that the first page has no room for."""
    return [
        Section("More warnings", doubts.further, "cautions"),
        _method_section(findings),
        _match_section(findings),
        _past_changes_section(findings),
        _firmness_section(findings),
        _limits_section(findings),
        _assumptions_section(findings),
    ]


def _method_section(findings: Findings) -> Section:
    if (result := findings.advised_summary) is None:
        text = "The stations were placed by driving times alone, and were not tested on calls."
    elif result.held_out:
        text = (
            f"The advice was chosen from the calls {period(*findings.learned_days)}. It was then "
            f"tested on {result.calls:,.0f} later calls, which played no part in the choice."
        )
    else:
        text = "There were too few records to keep later calls aside for a fair test."
    replay = "The test allows for units that are busy, and for trips that are slower than usual."
    return Section("How the advice was tested", [Paragraph(sentences(text, replay * bool(result)))])


def _match_section(findings: Findings) -> Section:
    blocks: list[Block] = [Paragraph(match_sentence(findings))]
    if (validation := findings.metrics.validation) and findings.is_checked:
        rows = [_check_row(check) for check in validation.by_distance if check.verdict in _VERDICTS]
        columns: Columns = [
            "From a station",
            "Calls",
            "Recorded",
            "Model",
            Column("Do they match?", True),
        ]
        note = "A match needs the typical and the slowest times to be close, as well as the share."
        places = local_mismatches(validation, by_distance=False)
        blocks += [
            Table.of("Calls on time, by their distance from a station", columns, rows),
            Paragraph(note * bool(rows), "note"),
            Paragraph(sentences(*(f"The model does not match the records {p}." for p in places))),
        ]
    return Section("Does the model match the records?", blocks, "match")


def _check_row(check: Check) -> Row:
    band, _, distance = check.name.partition(", ")
    shares = [share(side.on_time) for side in (check.recorded, check.replayed)]
    return Row([distance or band, count(check.recorded.calls), *shares, _VERDICTS[check.verdict]])


def _past_changes_section(findings: Findings) -> Section:
    title, key = "Would it have predicted the department's past changes?", "past-changes"
    validation, replay = findings.metrics.validation, findings.metrics.replay
    if validation is None or replay is None or not len(findings.today):
        return Section("", [])
    if not (changes := validation.past_changes):
        text = (
            "That could not be tested. The list of stations shows none that opened or closed "
            "during the records."
        )
        return Section(title, [Paragraph(text)], key)
    rows = [_past_change_row(change) for change in changes if not change.untested]
    method = (
        "The model was built again from only the calls before the change, and was asked what the "
        "change would do. Its answer is set beside what then happened, at the calls whose nearest "
        "station changed."
    )
    caption = f"The first {unit_words(replay.standard)}'s average response, in minutes and seconds"
    blocks: list[Block] = [
        Paragraph(method * bool(rows)),
        *(Paragraph(_past_change_sentence(change)) for change in changes),
        Table.of(caption, ["Change", "Recorded", "Predicted"], rows),
    ]
    return Section(title, blocks, key)


def _means_s(change: PastChange) -> list[int]:
    """Return the mean response as recorded before and after, and then as predicted."""
    recorded = [change.recorded_before, change.recorded_after]
    sides = [*recorded, change.predicted_before, change.predicted_after]
    return [round(side.mean_s or 0) for side in sides if side]


def _past_change_row(change: PastChange) -> Row:
    before, after, start, end = map(minutes_seconds, _means_s(change))
    return Row([change.change, f"{before} to {after}", f"{start} to {end}"], day(change.day))


def _past_change_sentence(change: PastChange) -> str:
    opening = f"{change.change} on {day(change.day)}."
    if change.untested:
        return f"{opening} The model cannot be tested on that, since {change.untested}."
    before, after, start, end = _means_s(change)
    margin_s = round(change.margin_s or 0)
    verdict = "within" if abs((after - before) - (end - start)) <= margin_s else "outside"
    return (
        f"{opening} Responses there became {_pace(after - before)}, give or take {margin_s}. The "
        f"model predicted {_pace(end - start)}, which is {verdict} that margin."
    )


def _pace(change_s: int) -> str:
    return f"{plural(abs(change_s), 'second')} {'slower' if change_s > 0 else 'quicker'}"


def _firmness_section(findings: Findings) -> Section:
    if (money := findings.money) is None:
        return Section("", [])
    rows = [
        Row(
            [
                row.change,
                "" if row.chosen_nearby is None else f"{row.chosen_nearby:.0%}",
                f"{row.chosen:.0%}",
            ]
        )
        for row in money.firmness
        if row.is_advised
    ]
    text = sentences(
        "The study was repeated many times, each time on a random sample of the days.",
        "The neighbourhood matters more than the exact corner."
        * any(r.is_advised and r.chosen < FIRM <= (r.chosen_nearby or 0) for r in money.firmness),
    )
    columns: Columns = ["Advised change", "Some station within 1 km", "Exactly this change"]
    table = Table.of("How often the repeats chose each change", columns, rows)
    return Section("How firm is the choice?", [Paragraph(text * bool(rows)), table], "firmness")


def _limits_section(findings: Findings) -> Section:
    text = (
        "The study does not know whether a site is for sale or fit to build on, or what state "
        "today's buildings are in. It measures response times, and not lives or property saved."
    )
    return Section("What the study leaves out", [Paragraph(text)])


def _assumptions_section(findings: Findings) -> Section:
    assumed = list(findings.metrics.replay.assumptions) if findings.metrics.replay else []
    if (
        findings.study_data.travel.provider == "network"
        and not findings.summaries.calibration.fitted
    ):
        assumed.append(Note("Driving speeds are assumed, and were not measured."))
    blocks = [remark(sentence, "body") for sentence in assumed]
    return Section("What the study had to assume", blocks, "assumed", is_folded=True)
