"""Put the fleet, the replay and its check into words, for the terminal and the report alike."""

from collections import Counter

import pandas as pd

from pipeline.messages import format_value, listed, log, plural
from pipeline.replay.behaviour import Behaviour, MissingHome
from pipeline.replay.metrics import (
    Check,
    PastChange,
    ReplayMetrics,
    ReplaySummary,
    Response,
    Validation,
)
from pipeline.replay.standards import (
    Standard,
    clock_words,
    limit_words,
    unit_words,
)
from pipeline.report.topics.comparison import (
    lateness_sentence,
    replay_rows,
    table_text,
    workload_rows,
)

_MOST_NAMED = 12
_OFTEN_UNANSWERED = 0.1
_MOST_NAMES_LISTED = 6
_OVERLOADED_SHARE = 0.1


def some_of(names: list[str]) -> str:
    """List the first dozen names, and count the rest."""
    rest = [f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return listed([*names[:_MOST_NAMED], *rest])


def unanswered_sentences(crews: pd.DataFrame) -> list[str]:
    """Say when each station of a `crew_table` is worst covered, if it often fails to answer."""
    often = crews[crews["no_answer"].between(_OFTEN_UNANSWERED, 0.999) & (crews["agency"] == "")]
    worst = often.sort_values("no_answer", ascending=False).drop_duplicates("station")
    return [
        f"Nobody answers at {row.station} on {row.no_answer:.0%} of calls, {row.hours} "
        f"{row.days or 'daily'}."
        for row in worst.head(_MOST_NAMED).itertuples()
    ]


def reading_sentences(behaviour: Behaviour) -> list[str]:
    """Say which types were read from the units' names, and whose units come to the calls."""
    sentences = []
    if read := [unit for unit in behaviour.fleet if unit.read_as]:
        types = Counter(unit.read_as for unit in read)
        examples = (
            f"{next(u.name for u in read if u.read_as == name)} as {name}" for name in types
        )
        sentences.append(f"Types are read from the units' names: {listed(examples)}.")
    if agencies := sorted({unit.agency for unit in behaviour.neighbours}):
        sentences.append(
            f"{plural(len(behaviour.neighbours), 'unit')} of the neighbours {some_of(agencies)} "
            "also respond, with their own delay. They are never moved."
        )
    return sentences


def missing_home_sentence(missing: MissingHome) -> str:
    """Say which units or stations in the records the stations file lacks, and how to mend that."""
    share = f", with {missing.share:.0%} of the runs that count" if missing.share >= 0.005 else ""
    return (
        f"The stations file seems to lack the home of {some_of(missing.names)}{share}. Their calls "
        "are replayed with other stations' units. Add the stations, with an `agency` if they are a "
        "neighbour's, or give the units' homes in inputs.fleet."
    )


def _response_words(response: Response, standard: Standard) -> str:
    return (
        f"{format_value(response.on_time, 'share')} {limit_words(standard)}, a median of "
        f"{format_value(response.median_s, 'seconds')} "
        f"and 90% within {format_value(response.p90_s, 'seconds')}"
    )


def check_sentence(validation: Validation, metrics: ReplayMetrics) -> str:
    """Say how the replay compares with the records, or why it cannot be compared."""
    check, standard = validation.first, metrics.standard
    missing = validation.missing_homes
    if validation.verdict == "disagrees" and missing.is_grave:
        return (
            "The model does not match the records, so doubt its times and its advice. "
            + missing_home_sentence(missing)
        )
    if check is None or check.verdict == "not checked":
        lacking = "too few arrival times" if check else "no arrival times"
        why = f"these calls have {lacking}" if metrics.today else "the study has no stations today"
        return f"The model could not be checked against the records, since {why}."
    opening = {
        "agrees": "The model matches the records",
        "within chance": "The model differs from the records, though by no more than chance allows",
        "disagrees": "The model does not match the records, so doubt its times and its advice",
    }[validation.verdict]
    basis = "held-out calls" if metrics.held_out else "calls that the fit may have seen"
    layout = "today" if validation.layout == "today" else "this layout"
    text = (
        f"{opening}. On {check.recorded.calls:,.0f} {basis}, the first {unit_words(standard)} is "
        f"recorded at {_response_words(check.recorded, standard)} {clock_words(standard)}. "
        f"The replay of {layout} gives {_response_words(check.replayed, standard)}."
    )
    if validation.stations_as_on:
        text += f" Both are with the stations as they stood on {validation.stations_as_on}."
    for area in validation.failed_areas or validation.by_distance[-1:]:
        if area.verdict != "not checked":
            where = (
                "nearest to the plan's new sites"
                if area is validation.where_plan_builds
                else "furthest from a station"
            )
            text += (
                f" At the {area.recorded.calls:,.0f} calls {where}, "
                f"{format_value(area.recorded.on_time, 'share')} are on time in the records and "
                f"{format_value(area.replayed.on_time, 'share')} in the replay, with medians of "
                f"{format_value(area.recorded.median_s, 'seconds')} and "
                f"{format_value(area.replayed.median_s, 'seconds')}."
            )
    if earlier := validation.recorded_in_training:
        text += f" The calls that it learned from had {_response_words(earlier, standard)}."
    return text


def past_change_sentence(change: PastChange, standard: Standard) -> str:
    """Say what a past change did, and what the model predicts from the records before it."""
    opening = f"{change.change} on {change.day}."
    sides = [
        change.recorded_before,
        change.recorded_after,
        change.predicted_before,
        change.predicted_after,
    ]
    if change.untested:
        return f"{opening} The model cannot be tested on that, since {change.untested}."
    before, after, start, end = (round(side.mean_s or 0) for side in sides if side)
    return (
        f"{opening} Where that changed the nearest station, the first {unit_words(standard)}'s "
        f"mean response went from {before} s to {after} s, a change of {after - before:+} s, give "
        f"or take {change.margin_s:.0f} s. Fitted only to the calls before, the model predicts "
        f"{start} s to {end} s, a change of {end - start:+} s."
    )


def aid_sentence(metrics: ReplayMetrics) -> str:
    """Say how much aid is given and received. The text is empty if no neighbour ever comes."""
    labels = {"recorded": "in the records", "today": "in today's replay", "plan": "with the plan"}
    parts = [
        f"{aid.given:,.0f} and {aid.received:,.0f} {labels[name]}"
        for name, aid in metrics.aid.items()
    ]
    return (
        f"Runs a year of aid given to the neighbours and received from them: {'; '.join(parts)}."
        if parts
        else ""
    )


def replay_warnings(validation: Validation, metrics: ReplayMetrics) -> list[str]:
    """Return the warnings to show before any advice: failed checks and overloaded fleets."""
    notes = [mismatch_warning(validation, metrics)] if validation.verdict == "disagrees" else []
    if validation.missing_homes.names and not (notes and validation.missing_homes.is_grave):
        notes.append(missing_home_sentence(validation.missing_homes))
    if validation.verdict != "disagrees" and (areas := _disagreeing_names(validation.by_station)):
        notes.append(
            f"The model does not match the records in the area of {areas}. Check the position of "
            "the station there, and its units and their hours in fleet.csv."
        )
    return notes + overload_sentences(metrics)


def mismatch_warning(validation: Validation, metrics: ReplayMetrics) -> str:
    """Say that the model does not match the records, and what the user can do about it."""
    sentence = check_sentence(validation, metrics)
    if validation.missing_homes.is_grave:  # that sentence names its own fix
        return sentence
    return (
        f"{sentence} If the service has changed lately, hold out fewer months, so that the fit "
        "sees it. Otherwise check the stations' positions, and the units in fleet.csv."
    )


def local_mismatches(validation: Validation, by_distance: bool = True) -> list[str]:
    """Return phrases such as "in the area of Station 7", for the groups that do not match."""
    nearer = [
        c.model_copy(update={"name": c.name.split(", ")[1]}) for c in validation.by_distance[:-1]
    ]
    by_unit_type = validation.by_unit_type if len(validation.by_unit_type) > 1 else []
    later = [check for check in (validation.second, validation.force) if check]
    return [
        f"{words} {_disagreeing_names(checks)}".strip()
        for words, checks in (
            ("in the area of", validation.by_station),
            ("at a distance from a station of", nearer if by_distance else []),
            ("in the hour from", validation.by_hour),
            ("for units of type", by_unit_type),
            ("for the", [check.model_copy(update={"name": check.name.lower()}) for check in later]),
        )
        if _disagreeing_names(checks)
    ]


def overload_sentences(metrics: ReplayMetrics) -> list[str]:
    """Warn of each layout whose units are too few for its calls."""
    return [
        f"In the replay of {'today' if name == 'today' else f'the {name}'}, "
        f"{layout.queued:.0%} of the units that calls need are waited for and "
        f"{layout.never_sent:.0%} never come. Check that the fleet is complete."
        for name, layout in metrics.layouts.items()
        if layout.queued + layout.never_sent > _OVERLOADED_SHARE
    ]


def log_check(summary: ReplaySummary) -> None:
    """Log how far the model can be trusted, with a warning for each doubt."""
    if summary.validation.verdict != "disagrees":
        log.info(check_sentence(summary.validation, summary.replay))
    for sentence in replay_warnings(summary.validation, summary.replay):
        log.warning(sentence)
    if places := local_mismatches(summary.validation):
        log.info(f"The model does not match the records {'; '.join(places)}.")
    for change in summary.validation.past_changes:
        log.info(past_change_sentence(change, summary.replay.standard))


def _disagreeing_names(checks: list[Check]) -> str:
    """List the first few checks that disagree by name. The text is empty if none does."""
    names = [check.name for check in checks if check.verdict == "disagrees"]
    rest = [f"{len(names) - _MOST_NAMES_LISTED} more"] * (len(names) > _MOST_NAMES_LISTED)
    return listed(names[:_MOST_NAMES_LISTED] + rest)


def replay_text(metrics: ReplayMetrics) -> str:
    """Return the replay's figures as a table for the terminal, with a title."""
    rows, others = replay_rows(metrics) + workload_rows(metrics), metrics.all_calls - metrics.calls
    calls = "held-out calls" if metrics.held_out else "calls"
    background = f", with {others:,} more only to keep units busy" if others > 0 else ""
    title = (
        f"Replay of {metrics.calls:,} {calls}{background}; "
        f"{metrics.runs} runs; seconds {clock_words(metrics.standard)}:"
    )
    lines = table_text(rows, max(len(row.label) for row in rows) + 1)
    return "\n".join([title, *lines, lateness_sentence(metrics), aid_sentence(metrics)]).strip()
