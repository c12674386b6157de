"""Word what the fit found and assumed, and how the model compares with the records.

The stages `behaviour` and `evaluate` log these words, and the report shows them.
"""

import logging
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from pipeline.messages import Note, format_value, listed, log, plural, sentences
from pipeline.replay.behaviour import Behaviour, MissingHome
from pipeline.replay.metrics import Check, PastChange, ReplayMetrics, Validation
from pipeline.replay.standards import unit_words
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Paragraph,
    Row,
    Section,
    Table,
    log_details,
)
from pipeline.report.topics.words import count, day, minutes_seconds, remark, share

_MOST_NAMED, _MOST_GROUPS_NAMED = 12, 6
_OFTEN_UNANSWERED = 0.1
_OVERLOADED_SHARE = 0.1
_CLOSE_SHARES = 0.03
_MATCHES = {"agrees": "Yes", "within chance": "Too few calls to tell", "disagrees": "No"}
_STATION_FIX = "Check the station's position, and its units and their hours in fleet.csv."
_CHECK_RULE = (
    "They agree if they are within 3 points on time, 10 s at the median and 25 s at the 90th "
    "percentile, or by distance within 5 points, 25 s and 60 s. They disagree if they are further "
    "apart than that, and than chance would put so few calls. Only calls with a recorded arrival "
    "count here, so a share may differ a little from the first page's."
)


def some_of(names: list[str], most: int = _MOST_NAMED) -> str:
    """List the first few names, and count the rest."""
    rest = [f"{len(names) - most} more"] if len(names) > most else []
    return listed([*names[:most], *rest])


def reading_sentences(behaviour: Behaviour) -> list[str]:
    """Say which types were read from the units' names, and whose units come to the calls."""
    found = []
    if read := [unit for unit in behaviour.fleet if unit.read_as]:
        types = Counter(unit.read_as for unit in read)
        examples = (
            f"{next(u.name for u in read if u.read_as == name)} as {name}" for name in types
        )
        found.append(f"Types are read from the units' names: {listed(examples)}.")
    if agencies := sorted({unit.agency for unit in behaviour.neighbours}):
        found.append(
            f"{plural(len(behaviour.neighbours), 'unit')} of the neighbours {some_of(agencies)} "
            "also respond, with their own delay. They are never moved."
        )
    return found


def unanswered_sentences(crews: pd.DataFrame) -> list[str]:
    """Say when each station of a `crew_table` is worst covered, if it often fails to answer."""
    often = crews[crews["no_answer"].between(_OFTEN_UNANSWERED, 0.999) & (crews["agency"] == "")]
    worst = often.sort_values("no_answer", ascending=False).drop_duplicates("station")
    return [
        f"Nobody answers at {row.station} on {row.no_answer:.0%} of calls, {row.hours} "
        f"{row.days or 'daily'}."
        for row in worst.head(_MOST_NAMED).itertuples()
    ]


def missing_home_note(missing: MissingHome) -> Note:
    """Say which units or stations in the records the stations file lacks, and how to mend that."""
    runs = f", with {missing.share:.0%} of the runs that count" if missing.share >= 0.005 else ""
    return Note(
        f"The list of stations seems to lack the home of {some_of(missing.names)}{runs}.",
        "Their calls are replayed with other stations' units. Add the stations, with an `agency` "
        "if they are a neighbour's, or give the units' homes in inputs.fleet.",
    )


def match_sentence(validation: Validation, replay: ReplayMetrics) -> str:
    """Set the model's share on time beside the recorded one, or say why that cannot be done."""
    first = validation.first
    if replay.today is None:
        return "The model could not be checked against the records, as there are no stations today."
    if first is None or first.verdict == "not checked":
        return (
            "The model could not be checked, because the records have too few arrival times. Trust "
            "the differences between options more than the percentages themselves."
        )
    return sentences(_test_sentence(validation), _level_sentence(validation.published, replay))


def _level_sentence(validation: Validation, replay: ReplayMetrics) -> str:
    first = validation.first
    assert first and replay.today
    if validation.stations_as_on:
        return (
            f"With the stations as they stood on {day(validation.stations_as_on)}, the model has "
            f"{share(first.replayed.on_time)} of calls on time. The records of those calls show "
            f"{share(first.recorded.on_time)}."
        )
    if validation.refitted is None and not replay.after_training:
        return (
            f"In the model, {share(replay.today.first.on_time)} of calls are on time today. The "
            f"records of the same calls show {share(first.recorded.on_time)}."
        )
    return f"Once it has learned from those too, it gives {share(replay.today.first.on_time)}."


def _test_sentence(test: Validation) -> str:
    """Say how the model did on calls that it had not seen. It is empty if there were none."""
    if test.refitted is None or test.first is None:
        return ""
    text = (
        f"On the latest calls, which it had not seen, the model predicted "
        f"{share(test.first.replayed.on_time)} on time, and the records show "
        f"{share(test.first.recorded.on_time)}."
    )
    if test.verdict == "service changed" and (earlier := test.recorded_in_training):
        now = test.first.recorded
        text += (
            f" The service itself has changed: the earlier calls had {share(earlier.on_time)} on "
            f"time, and a median of {minutes_seconds(earlier.median_s)} against "
            f"{minutes_seconds(now.median_s)}."
        )
    return text


def grave_doubts(validation: Validation, replay: ReplayMetrics) -> list[Note]:
    """Return what makes any advice provisional: a failed check, and a fleet that is too small."""
    notes = [_mismatch_note(validation, replay)] if validation.verdict == "disagrees" else []
    for name, layout in replay.layouts.items():
        if layout.queued + layout.never_sent > _OVERLOADED_SHARE:
            cause = (
                f"In the replay of {'today' if name == 'today' else f'the {name}'}, "
                f"{layout.queued:.0%} of the units that calls need are waited for and "
                f"{layout.never_sent:.0%} never come."
            )
            return [*notes, Note(cause, "Check that the fleet is complete.")]
    return notes


def lesser_doubts(validation: Validation) -> list[Note]:
    """Return the doubts about the model that leave the advice standing."""
    missing = validation.missing_homes
    return [missing_home_note(missing)] if missing.names and not missing.is_grave else []


def _mismatch_note(validation: Validation, replay: ReplayMetrics) -> Note:
    opening = "The model does not match the records, so its advice may be wrong."
    if validation.missing_homes.is_grave:
        homes = missing_home_note(validation.missing_homes)
        return Note(sentences(opening, homes.cause), homes.fix)
    fix = "Check the stations' positions and dates, and the units in fleet.csv."
    if earlier := validation.recorded_in_training:
        fix = (
            f"The earlier calls had {share(earlier.on_time)} on time and a median of "
            f"{format_value(earlier.median_s, 'seconds')}, and no change in the service explains "
            f"it all. {fix}"
        )
    return Note(sentences(opening, *_mismatch_reasons(validation, replay)), fix)


def _mismatch_reasons(validation: Validation, replay: ReplayMetrics) -> Iterator[str]:
    first = validation.first
    if first and first.verdict == "disagrees":
        yield match_sentence(validation, replay)
        if abs((first.replayed.on_time or 0) - (first.recorded.on_time or 0)) < _CLOSE_SHARES:
            yield "Those are close, but its typical or its slowest response times are off."
        return
    failed = validation if validation.failed_areas else validation.published
    if not failed.failed_areas:
        yield match_sentence(validation, replay)
    for check in failed.failed_areas:
        is_furthest = check is not failed.where_plan_builds
        where = "furthest from a station" if is_furthest else "near the new sites"
        yield (
            f"Of the calls {where}, it has {share(check.replayed.on_time)} on time, and the "
            f"records show {share(check.recorded.on_time)}."
        )


def local_mismatches(validation: Validation) -> list[Note]:
    """Name the stations, hours, unit types and later arrivals that the published fit misses."""
    validation = validation.published
    by_unit_type = validation.by_unit_type if len(validation.by_unit_type) > 1 else []
    later = validation.arrivals[1:]
    notes = []
    for where, names, fix in (
        ("in the area of", _disagreeing(validation.by_station), _STATION_FIX),
        ("in the hour from", _disagreeing(validation.by_hour), ""),
        ("for units of type", _disagreeing(by_unit_type), ""),
        ("for the", [name.lower() for name in _disagreeing(later)], ""),
    ):
        if names:
            named = some_of(names, _MOST_GROUPS_NAMED)
            notes.append(Note(f"The model does not match the records {where} {named}.", fix))
    return notes


def _disagreeing(checks: list[Check]) -> list[str]:
    return [check.name for check in checks if check.verdict == "disagrees"]


def match_section(validation: Validation, replay: ReplayMetrics) -> Section:
    """Return the check for a council: overall, by distance, and wherever else it fails."""
    blocks: list[Block] = [Paragraph(match_sentence(validation, replay))]
    rows = [
        _match_row(check) for check in validation.published.by_distance if check.verdict in _MATCHES
    ]
    if rows:
        columns: Columns = ["From a station", "Calls", "Recorded", "Model"]
        title = "Calls on time, by their distance from a station"
        note = "A match needs the typical and the slowest times to be close, as well as the share."
        blocks += [
            Table.of(title, [*columns, Column("Do they match?", is_text=True)], rows),
            Paragraph(note, "note"),
        ]
    blocks += [remark(mismatch, "body") for mismatch in local_mismatches(validation)]
    return Section("Does the model match the records?", blocks, "match")


def _match_row(check: Check) -> Row:
    band, _, distance = check.name.partition(", ")
    shares = [share(side.on_time) for side in (check.recorded, check.replayed)]
    return Row([distance or band, count(check.recorded.calls), *shares, _MATCHES[check.verdict]])


def past_changes_section(validation: Validation, replay: ReplayMetrics) -> Section:
    """Return what each past opening or closure did, beside what the model would have predicted."""
    title, key = "Would it have predicted the department's past changes?", "past-changes"
    changes = validation.past_changes
    if replay.today is None:
        return Section(title, [])
    if not changes:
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
        Paragraph(method if rows else ""),
        *(Paragraph(past_change_sentence(change)) for change in changes),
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


def past_change_sentence(change: PastChange) -> str:
    """Say what a past change did, and what the model predicts from the records before it."""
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


def check_details(validation: Validation, replay: ReplayMetrics) -> list[Block]:
    """Return every check of the replay against the records, for the analyst."""
    aid, published = Paragraph(_aid_sentence(replay)), validation.published
    if not validation.arrivals:
        return [Paragraph(match_sentence(validation, replay)), aid]
    method = "The replay is given each call's time, place and units, and never its arrival times."
    if published.runs_error is not None:
        method += f" Each unit's number of runs is off by {published.runs_error:.1%} overall."
    blocks: list[Block] = [Paragraph(method), aid]
    sides = {"The published model, which was fitted to these calls too": published}
    if validation.refitted:
        sides = {"The test, of a model that never saw these calls": validation, **sides}
    for title, side in sides.items():
        areas = filter(None, [*side.by_distance, side.where_plan_builds])
        blocks.append(_check_table("Arrivals", [*side.arrivals, *areas], title))
    return [*blocks, Paragraph(_CHECK_RULE, "note")]


def check_breakdowns(validation: Validation) -> list[Section]:
    """Return the checks by station, by hour and by type of unit, which only the page has."""
    validation = validation.published
    groups = {
        "station": validation.by_station,
        "hour": validation.by_hour,
        "type of unit": validation.by_unit_type,
    }
    return [
        Section(
            f"The check by {name}",
            [_check_table(name.capitalize(), checks)],
            is_folded=True,
            also_in="report.html",
        )
        for name, checks in groups.items()
    ]


def _check_table(head: str, checks: list[Check], title: str = "") -> Table:
    rows = []
    for check in (check for check in checks if check.verdict != "not checked"):
        sides = check.recorded, check.replayed
        figures = [
            " / ".join(format_value(getattr(side, key), kind) for side in sides)
            for key, kind in (("on_time", "share"), ("median_s", "seconds"), ("p90_s", "seconds"))
        ]
        rows.append(Row([check.name, count(check.recorded.calls), *figures, check.verdict]))
    columns: Columns = [head, "Calls", "On time", "Median", "90% within", Column("Verdict", True)]
    return Table.of(f"{title or f'By {head.lower()}'}: recorded / replayed", columns, rows)


def _aid_sentence(replay: ReplayMetrics) -> str:
    """Say how much aid is given and received. The text is empty if no neighbour ever comes."""
    if not replay.aid:
        return ""
    labels = {"recorded": "in the records", "today": "in today's replay", "plan": "with the plan"}
    parts = [
        f"{aid.given:,.0f} and {aid.received:,.0f} {labels[name]}"
        for name, aid in replay.aid.items()
    ]
    return f"Runs a year of aid given to the neighbours and received from them: {'; '.join(parts)}."


def log_check(validation: Validation, replay: ReplayMetrics) -> None:
    """Warn of each doubt about the model, and give the report's checks in the verbose log."""
    for note in grave_doubts(validation, replay) + lesser_doubts(validation):
        log.warning(note)
    log_details(*check_details(validation, replay))
    for note in local_mismatches(validation):
        can_be_mended = note.fix and validation.verdict != "disagrees"
        log.log(logging.WARNING if can_be_mended else logging.INFO, note)
    if validation.past_changes:
        log_details(past_changes_section(validation, replay))
