"""Word how far to trust the advice: its test, the model's checks, and what is left out."""

from pipeline.advice.records import FIRM
from pipeline.messages import Note, sentences
from pipeline.report.content import (
    Block,
    Columns,
    Paragraph,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import match_section, past_changes_section
from pipeline.report.topics.doubts import Doubts
from pipeline.report.topics.words import period, remark


def trust_sections(findings: Findings, doubts: Doubts) -> list[Block]:
    """Return the whole chapter, with the doubts that the first page has no room for."""
    return [
        Section("More warnings", doubts.further, "cautions"),
        _method_section(findings),
        match_section(findings.metrics.validation, findings.metrics.replay),
        past_changes_section(findings.metrics.validation, findings.metrics.replay),
        _firmness_section(findings),
        _limits_section(findings),
        _assumptions_section(findings),
    ]


def _method_section(findings: Findings) -> Section:
    result = findings.advised_summary
    if result.held_out:
        text = (
            f"The advice was chosen from the calls {period(*findings.learned_days)}. It was then "
            f"tested on {result.calls:,.0f} later calls, which played no part in the choice."
        )
    else:
        text = "There were too few records to keep later calls aside for a fair test."
    replay = "The test allows for units that are busy, and for trips that are slower than usual."
    return Section("How the advice was tested", [Paragraph(sentences(text, replay))])


def _firmness_section(findings: Findings) -> Section:
    if not (advised := [row for row in findings.advice.firmness if row.is_advised]):
        return Section("", [])
    rows = [
        Row(
            [
                row.change,
                "" if row.chosen_nearby is None else f"{row.chosen_nearby:.0%}",
                f"{row.chosen:.0%}",
            ]
        )
        for row in advised
    ]
    text = "The study was repeated many times, each time on a random sample of the days."
    if any(row.chosen < FIRM <= (row.chosen_nearby or 0) for row in advised):
        text += " The neighbourhood matters more than the exact corner."
    columns: Columns = ["Advised change", "Some station within 1 km", "Exactly this change"]
    table = Table.of("How often the repeats chose each change", columns, rows)
    return Section("How firm is the choice?", [Paragraph(text), table], "firmness")


def _limits_section(findings: Findings) -> Section:
    text = (
        "The study does not know whether a site is for sale or fit to build on, or what state "
        "today's buildings are in. It measures response times, and not lives or property saved."
    )
    return Section("What the study leaves out", [Paragraph(text)])


def _assumptions_section(findings: Findings) -> Section:
    assumed = list(findings.metrics.replay.assumptions)
    if (
        findings.study_data.travel.provider == "network"
        and not findings.summaries.calibration.fitted
    ):
        assumed.append(Note("Driving speeds are assumed, and were not measured."))
    blocks = [remark(sentence, "body") for sentence in assumed]
    return Section("What the study had to assume", blocks, "assumed", is_folded=True)
