"""Word the key figures of a scenario: its share on time, its gain and its cost."""

from collections.abc import Sequence

from pipeline.messages import calls_text, capitalised, sentences
from pipeline.model.settings import ModelSettings
from pipeline.replay.standards import Standard
from pipeline.report.content import Card
from pipeline.report.settings import ReportSettings
from pipeline.report.topics.response import crew_sentence, resources_text
from pipeline.report.topics.scenarios import cost_text
from pipeline.report.topics.words import likely_range, minutes_seconds, on_time_meaning, share
from pipeline.scenarios.settings import CostSettings
from pipeline.scenarios.summary import ScenarioSummary


def key_figures(
    result: ScenarioSummary,
    costs: CostSettings,
    settings: ReportSettings,
    measures: Sequence[str] = (),
) -> list[Card]:
    """Return the cards that open the report's first page, and any what-if in the app.

    Args:
        result: The scenario's figures.
        costs: The study's prices.
        settings: Which figure the department is judged on.
        measures: The names of any priced measures that the scenario includes.
    """
    cards = [_performance(result, settings), _gain(result), _cost(result, costs, measures)]
    return list(filter(None, cards))


def has_default_limit(standard: Standard) -> bool:
    """Return whether the limit for the first unit is the one that the defaults give."""
    if not all(criterion.is_default for criterion in standard.measuring("first")):
        return False
    default_min = ModelSettings().response_standard_min
    return standard.first_s == 60 * default_min + sum(standard.allowances_s())


def _performance(result: ScenarioSummary, settings: ReportSettings) -> Card:
    """Return the card of the share on time or the mean time."""
    if settings.judged_on == "mean":
        label, note = "Average response", "This is the first unit's time, in minutes and seconds."
        before, after = map(minutes_seconds, (result.today_mean_s, result.mean_s))
    else:
        label, note = "Calls on time", on_time_meaning(result.standard)
        before, after = map(share, (result.today, result.on_time))
    if has_default_limit(result.standard):
        note += " That limit is assumed, and is not the department's own."
    return Card(label, after or "Not known", note, before if result.changes else "")


def _gain(result: ScenarioSummary) -> Card | None:
    if result.calls_gained_a_year is None or not result.changes:
        return None
    interval = likely_range(result)
    note = f"The likely range is {interval}." if interval else ""
    return Card("Change in calls on time a year", calls_text(result.calls_gained_a_year), note)


def _cost(result: ScenarioSummary, costs: CostSettings, measures: Sequence[str]) -> Card:
    """Return the card of the whole cost: all that a scenario needs, and its price where known."""
    needs, crews = capitalised(resources_text(result.resources)), crew_sentence(result.resources)
    if cost := result.cost_a_year:
        each = cost_text(result.cost_a_call, result)
        outcome = "each extra call on time" if cost > 0 else "each call that becomes late"
        whole = capitalised(resources_text(result.resources, measures))
        note = sentences(f"{whole}.", crews, each and f"It comes to {each} for {outcome}.")
        return Card(
            "Cost a year" if cost > 0 else "Saving a year", cost_text(abs(cost), result), note
        )
    if not needs:
        return Card("Cost", "No new building or unit")
    note = "The study was given no prices, so it cannot say whether that is good value."
    if costs.station_price is not None and (buildings := result.resources.buildings):
        note = f"The buildings alone cost {cost_text(buildings * costs.station_price, result)}."
    elif costs.has_prices:
        note = "The prices that the study was given do not cover all of that."
    return Card("Cost", needs, sentences(crews, note))
