"""Word how far to trust the advice: what undercuts it, how it was tested, and what is left out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pipeline.advice.records import FIRM
from pipeline.messages import Note, listed, plural, sentences
from pipeline.network.candidates import sparse_road_note
from pipeline.report.content import (
    Block,
    Columns,
    Paragraph,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import (
    grave_doubts,
    lesser_doubts,
    match_section,
    match_sentence,
    past_changes_section,
)
from pipeline.report.topics.words import period, remark
from pipeline.scenarios.summary import FEW_CALLS, ScenarioSummary, sample_notes

_YEAR_OF_RECORDS_DAYS = 334  # the eleven whole months that an export of one year always holds
_MOST_ON_THE_FIRST_PAGE = 3  # besides the grave ones
_FILES = {"incidents": "calls", "pois": "points of interest"}


@dataclass(frozen=True)
class Doubts:
    """What undercuts the advice, the gravest first.

    Attributes:
        grave: Those that make it provisional.
        others: The rest.
    """

    grave: list[Paragraph]
    others: list[Paragraph]

    @property
    def on_the_first_page(self) -> list[Paragraph]:
        """As many of the others as the first page has room for."""
        return self.others[:_MOST_ON_THE_FIRST_PAGE]

    @property
    def further(self) -> list[Paragraph]:
        """Those that it has no room for."""
        return self.others[_MOST_ON_THE_FIRST_PAGE:]


def find_doubts(findings: Findings) -> Doubts:
    """Return the doubts about the advice."""
    others = [*_on_the_gain(findings), *_on_the_data(findings)]
    return Doubts(list(map(_caution, _grave(findings))), list(map(_caution, others)))


def doubts_about_the_test(findings: Findings) -> list[str]:
    """Return the doubts about the advice's own test, of which no earlier stage has warned."""
    return [*_on_the_calls_tested(findings), *map(str, _on_the_gain(findings))]


def _caution(note: Note) -> Paragraph:
    return remark(note, "caution")


def _grave(findings: Findings) -> Iterator[Note]:
    if (days := findings.days_of_records) < _YEAR_OF_RECORDS_DAYS:
        yield Note(
            f"The records cover only {plural(days, 'day')}, so they miss seasons and rare calls. "
            "Every yearly figure here is scaled up from them. Repeat the study with a year or more "
            "of records before you act on it."
        )
    yield from grave_doubts(findings.metrics.validation, findings.metrics.replay)
    yield from map(Note, _on_the_calls_tested(findings))


def _on_the_calls_tested(findings: Findings) -> Iterator[str]:
    result = findings.advised_summary
    if not result.after_training:
        yield "The advice was tested on the same calls that it was chosen from, which flatters it."
    if result.calls < FEW_CALLS:
        yield f"The advice was tested on only {result.calls:,.0f} calls, so its figures are rough."


def _on_the_gain(findings: Findings) -> Iterator[Note]:
    result = findings.advised_summary
    if not findings.is_a_cut and findings.limits_broken_by(findings.advised_result):
        yield Note(
            "The advice breaks a safe limit, since the study's own requirements allow no other."
        )
    if findings.advises_a_change and (doubt := _on_the_size_of_the_gain(findings, result)):
        yield Note(doubt)
    if len(findings.today) and not findings.is_checked:
        yield Note(match_sentence(findings.metrics.validation, findings.metrics.replay))
    yield from _on_the_sites(findings)
    said_above = sample_notes(result.calls, is_chosen_on_them=True)
    yield from (note for note in result.notes if note not in said_above)


def _on_the_sites(findings: Findings) -> Iterator[Note]:
    built = [row for row in findings.advice.firmness if row.is_advised and row.site_id is not None]
    unsure = [row for row in built if (row.chosen_nearby or 0) < FIRM]
    names = [f"{findings.sites['name'][row.site_id]} ({row.chosen_nearby:.0%})" for row in unsure]
    if names:
        yield Note(
            f"{'This site is' if len(names) == 1 else 'These sites are'} in doubt: "
            f"{listed(names)}. "
            "That is how often a station within 1 km was chosen when the study was repeated on "
            "samples of the calls."
        )


def _on_the_size_of_the_gain(findings: Findings, result: ScenarioSummary) -> str:
    if result.change is None or (result.cost_a_year or 0) < 0 or findings.is_for_the_forecast:
        return ""
    if result.low is None or result.high is None:
        return "There are too few calls to tell whether the gain is more than chance."
    verdict = result.measures["first"].verdict
    if verdict == "worse":
        return "On the latest calls, the advice reached fewer on time than today's stations did."
    if verdict != "better":
        return "The gain is so small that it may be chance."
    return (
        "The gain is small enough for the model's own error to undo it." if result.low <= 0 else ""
    )


def _on_the_data(findings: Findings) -> Iterator[Note]:
    yield from lesser_doubts(findings.metrics.validation)
    for key, account in findings.summaries.study.inputs.items():
        file = _FILES.get(key.partition("[")[0], key)
        for fault in account.faults:
            yield replace(fault, cause=f"In the file of {file}, {fault.cause}")
    if stranded := findings.study_data.data.stranded_note():
        yield stranded
    changed = findings.sites.loc[np.setxor1d(findings.today, findings.advised)]
    if sparse := sparse_road_note(changed):
        yield sparse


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
    if result.after_training:
        shifted = (
            "They showed where calls have become more or fewer, and the choice follows that."
            if findings.advice.demand_has_shifted
            else "They lie as the earlier calls do, so the choice had no need of them."
        )
        text = (
            f"The advice was chosen from the calls {period(*findings.learned_days)}. Its figures "
            f"are of {result.calls:,.0f} later calls, so that the search's luck does not flatter "
            f"them. {shifted} A change that did harm on them was ruled out. The model of how units "
            "respond has learned from all the calls."
        )
    else:
        text = "There were too few records to keep later calls aside for a fair test."
    replay = "The figures allow for units that are busy, and for trips that are slower than usual."
    return Section("How the advice was chosen", [Paragraph(sentences(text, replay))])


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
