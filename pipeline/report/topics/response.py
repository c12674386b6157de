"""Word the whole response of an option: its four measures, who loses by it, and what it needs."""

from collections.abc import Iterator, Sequence
from typing import Any

from pipeline.messages import capitalised, listed, plural, sentences
from pipeline.replay.standards import ARRIVALS, arrival_words, limit_words
from pipeline.report.content import Column, Columns, Row, Table
from pipeline.report.topics.words import area_name, points, share
from pipeline.scenarios.summary import (
    HANDFUL_OF_CALLS,
    Resources,
    ScenarioSummary,
    ShareChange,
    is_contradicted,
)

_LATER_HEADS = ("Second unit", "Ladder", "Full force")
_MOST_AREAS_NAMED = 6
_WHOLE_WEEK = 0.995


def is_shown(measure: ShareChange) -> bool:
    """Return whether a measure rests on more than a handful of calls, or clearly loses."""
    return measure.calls >= HANDFUL_OF_CALLS or measure.verdict == "worse"


def levels(row: Any) -> list[str]:
    """Return the shares today and after. They are blank where the records contradict the model."""
    return ["", ""] if is_contradicted(row) else [share(row.today), share(row.after)]


def response_table(result: ScenarioSummary, title: str = "") -> Table:
    """Return the first unit, the second, the ladder and the full force, today and after."""
    names, rows = arrival_words(result.standard), []
    for arrival, measure in result.measures.items():
        name = f"{names[arrival]} {limit_words(result.standard, arrival)}"
        if is_shown(measure):
            today, after = levels(measure)
            recorded = (
                f"The records show {share(measure.recorded)}." if is_contradicted(measure) else ""
            )
            changed = [after, points(measure.change)] if result.changes else ["", ""]
            rows.append(Row([name, today, *changed], recorded))
    return Table.of(title, ["On time", "Today", "After", "Points"], rows)


def later_columns(result: ScenarioSummary) -> Columns:
    """Return the columns of `later_cells`, which are all in points."""
    return [Column(head, is_minor=True) for head in (*_LATER_HEADS, f"Worst-hit {result.area}")]


def later_cells(result: ScenarioSummary) -> list[str]:
    """Return the changes in the second unit, the ladder, the force and the worst-hit district."""
    if not result.changes or result.change is None:
        return [""] * len(ARRIVALS)
    later = [result.measures.get(arrival) for arrival in ARRIVALS[1:]]
    cells = [points(measure.change) if measure and is_shown(measure) else "" for measure in later]
    worst = result.worst_district
    return [*cells, points(worst.after - worst.today) if worst else "None"]


def loss_sentences(result: ScenarioSummary) -> str:
    """Name the district that loses most, and each later arrival that clearly loses."""
    found, names = [], arrival_words(result.standard)
    if worst := result.worst_district:
        today, after = levels(worst)
        fall = (
            f"from {today} on time to {after}"
            if today
            else f"by {points(worst.today - worst.after)[1:]} points"
        )
        found.append(
            f"{capitalised(area_name(worst.district, result.area))} loses most, {fall} "
            f"({plural(max(round(worst.calls), 1), 'call')} replayed)."
        )
    losers = [
        f"the {names[arrival].lower()} loses {points(measure.change)[1:]} points"
        for arrival, measure in result.measures.items()
        if arrival != "first" and measure.verdict == "worse"
    ]
    return sentences(*found, f"{capitalised(listed(losers))}." if losers else "")


def departure_sentences(result: ScenarioSummary) -> str:
    """Say which districts see a station go, and name each unit that leaves its station."""
    areas = list(dict.fromkeys(one.district for one in result.departures if one.is_station))
    units = [
        f"{one.words}, which then has no engine" if one.takes_last_engine else one.words
        for one in result.departures
        if not one.is_station
    ]
    stations = ""
    if areas and result.area == "district":
        named = listed(areas) if len(areas) <= _MOST_AREAS_NAMED else plural(len(areas), "district")
        stations = f"A station leaves its site in {named}."
    return sentences(stations, *(f"{words}." for words in units))


def resources_text(resources: Resources, measures: Sequence[str] = ()) -> str:
    """Return all that an option needs or frees, such as "1 new building and 1 more engine"."""
    return listed([*measures, *_resource_parts(resources)])


def crew_sentence(resources: Resources) -> str:
    """Say how many more or fewer people crew the units. It is empty if that is as today."""
    if abs(people := resources.people) < 0.05:
        return ""
    amount = f"{round(abs(people), 1):g} {'more' if people > 0 else 'fewer'}"
    return f"That is {amount} people in the crews at any one time, on average."


def _resource_parts(resources: Resources) -> Iterator[str]:
    if resources.buildings:
        yield plural(resources.buildings, "new building")
    if resources.stations < 0:
        yield plural(-resources.stations, "station") + " fewer"
    for unit_type, amount in resources.units.items():
        count, name = abs(amount), unit_type.lower()
        more = "more" if amount > 0 else "fewer"
        # Two brown-outs save one engine's hours, but no engine, so a saving is in hours.
        if amount > 0 and abs(count - round(count)) < 1 - _WHOLE_WEEK:
            yield f"{plural(round(count), f'{more} {name}')} with crews"
        else:
            yield f"{168 * count:,.0f} {more} crewed {name} hours a week"
    if crews := resources.crews:
        is_whole = abs(crews - round(crews)) < 1 - _WHOLE_WEEK
        yield (
            f"paid crews day and night in {plural(round(crews), 'station')}"
            if is_whole
            else f"paid crews for {168 * crews:,.0f} hours a week"
        )
