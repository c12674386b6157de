"""Find what undercuts the advice, so that it can stand beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pipeline.advice.money_wording import FIRM
from pipeline.messages import listed, plural
from pipeline.network.candidates import far_from_roads
from pipeline.replay.metrics import Validation
from pipeline.report.content import Paragraph
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import overload_sentences, some_of
from pipeline.report.topics.words import day, remark, sentences, share
from pipeline.scenarios.summary import FEW_CALLS, ScenarioSummary, sample_notes

_YEAR_OF_RECORDS_DAYS = 334  # the eleven whole months that an export of one year always holds
_MOST_ON_THE_FIRST_PAGE = 3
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
        """All the grave ones, and as many others as there is room for."""
        return (self.grave + self.others)[: max(len(self.grave), _MOST_ON_THE_FIRST_PAGE)]

    @property
    def further(self) -> list[Paragraph]:
        """Those that the first page has no room for."""
        return (self.grave + self.others)[len(self.on_the_first_page) :]


def find_doubts(findings: Findings) -> Doubts:
    """Return the doubts about the advice."""
    others = [*_on_the_gain(findings), *_on_the_data(findings)]
    return Doubts(list(map(_caution, _grave(findings))), list(map(_caution, others)))


def doubts_about_the_test(findings: Findings) -> list[str]:
    """Return the doubts about the advice's own test, of which no earlier stage has warned."""
    return [*_on_the_calls_tested(findings), *_on_the_gain(findings)]


def match_sentence(findings: Findings) -> str:
    """Set the model's share on time beside the recorded one, or say why that cannot be done."""
    validation, result = findings.metrics.validation, findings.advised_summary
    if not len(findings.today):
        return "The model could not be checked against the records, as there are no stations today."
    if result is None or validation is None or validation.first is None or not findings.is_checked:
        return (
            "The model could not be checked, because the records have too few arrival times. Trust "
            "the differences between options more than the percentages themselves."
        )
    if validation.stations_as_on:
        return (
            f"With the stations as they stood on {day(validation.stations_as_on)}, the model has "
            f"{share(validation.first.replayed.on_time)} of calls on time. The records of those "
            f"calls show {share(validation.first.recorded.on_time)}."
        )
    return (
        f"In the model, {share(result.today)} of calls are on time today. The records of the same "
        f"calls show {share(result.recorded)}."
    )


def _caution(message: str) -> Paragraph:
    paragraph = remark(message, "caution")
    if paragraph.text:
        return paragraph
    return Paragraph("The analyst's notes in the appendix warn of the data.", "caution", message)


def _grave(findings: Findings) -> Iterator[str]:
    validation = findings.metrics.validation
    if (days := findings.days_of_records) < _YEAR_OF_RECORDS_DAYS:
        yield (
            f"The records cover only {plural(days, 'day')}, so they miss seasons and rare calls. "
            "Every yearly figure here is scaled up from them. Repeat the study with a year or more "
            "of records before you act on it."
        )
    if validation and validation.verdict == "disagrees":
        yield sentences(
            "The model does not match the records, so its advice may be wrong.",
            *_mismatch_reasons(findings, validation),
        )
    yield from _on_the_calls_tested(findings)
    if findings.metrics.replay and (overloads := overload_sentences(findings.metrics.replay)):
        yield overloads[0]


def _on_the_calls_tested(findings: Findings) -> Iterator[str]:
    result = findings.advised_summary
    if not (result.held_out if result else findings.metrics.held_out.months):
        yield "The advice was tested on the same calls that it was chosen from, which flatters it."
    if result and result.calls < FEW_CALLS:
        yield f"The advice was tested on only {result.calls:,.0f} calls, so its figures are rough."


def _mismatch_reasons(findings: Findings, validation: Validation) -> Iterator[str]:
    if validation.missing_homes.is_grave:
        yield _missing_homes(validation)
    elif (first := validation.first) and first.verdict == "disagrees":
        yield match_sentence(findings)
        if abs((first.replayed.on_time or 0) - (first.recorded.on_time or 0)) < 0.03:
            yield "Those are close, but its typical or its slowest response times are off."
    else:
        for check in validation.failed_areas:
            is_furthest = check is not validation.where_plan_builds
            where = "furthest from a station" if is_furthest else "near the new sites"
            yield (
                f"Of the calls {where}, it has {share(check.replayed.on_time)} on time, and the "
                f"records show {share(check.recorded.on_time)}."
            )


def _missing_homes(validation: Validation) -> str:
    names = some_of(validation.missing_homes.names)
    return f"The list of stations seems to lack the home of {names}."


def _on_the_gain(findings: Findings) -> Iterator[str]:
    result, money = findings.advised_summary, findings.money
    if result is None:
        return
    if findings.advises_a_change and (doubt := _on_the_size_of_the_gain(findings, result)):
        yield doubt
    if len(findings.today) and not findings.is_checked:
        yield match_sentence(findings)
    built = [row for row in money.firmness if row.is_advised] if money else []
    nearby = [row.chosen_nearby for row in built if row.chosen_nearby is not None]
    if unsure := sum(chosen < FIRM for chosen in nearby):
        which = "The new site" if len(nearby) == 1 else f"{unsure} of the {len(nearby)} new sites"
        yield (
            f"{which} {'is' if unsure == 1 else 'are'} in doubt. When the study was repeated on "
            "samples of the calls, it usually chose another neighbourhood."
        )
    said_above = sample_notes(result.calls, is_fitted_to_them=True)
    yield from (note for note in result.notes if note not in said_above)


def _on_the_size_of_the_gain(findings: Findings, result: ScenarioSummary) -> str:
    if result.change is None or (result.cost_a_year or 0) < 0 or findings.is_for_the_forecast:
        return ""
    if result.low is None or result.high is None:
        return "There are too few calls to tell whether the gain is more than chance."
    if result.high < 0:
        return "In the test, the advice reached fewer calls on time than today's stations did."
    return "The gain is so small that it may be chance." if result.low <= 0 else ""


def _on_the_data(findings: Findings) -> Iterator[str]:
    validation = findings.metrics.validation
    if validation and validation.missing_homes.names and not validation.missing_homes.is_grave:
        yield f"{_missing_homes(validation)} Give the units' homes in inputs.fleet."
    for key, account in findings.summaries.study.inputs.items():
        file = _FILES.get(key.partition("[")[0], key)
        for fault in account.faults:
            yield replace(fault, cause=f"In the file of {file}, {fault.cause}")
    if stranded := findings.study_data.data.stranded_note():
        yield stranded
    changed = findings.sites.loc[np.setxor1d(findings.today, findings.advised)]
    if len(far := far_from_roads(changed)):
        places = listed(f"{site.name} ({site.road_m:,.0f} m)" for site in far.itertuples())
        yield (
            f"The road map is too sparse to judge {places}. That is the distance to the nearest "
            "road on the map."
        )
