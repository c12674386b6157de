"""Say what the target would take, and whether a cheaper step than the advice is on offer."""

from pipeline.advice.records import MOST_TURNOUT_SAVED_S, Advice, Answer
from pipeline.messages import calls_text, plural, sentences
from pipeline.report.content import Paragraph, Section
from pipeline.report.findings import Findings, is_placed
from pipeline.report.topics.scenarios import cost_text
from pipeline.report.topics.words import minutes_seconds, share
from pipeline.scenarios.summary import Option, ScenarioSummary


def target_section(findings: Findings) -> Section:
    """Return the first page's answer on the target."""
    result, text = findings.advised_summary, ""
    if findings.settings.judged_on == "mean":
        text = _on_the_mean(result)
    elif result.on_time is not None:
        text = _on_the_share(findings, result, result.on_time)
        if (model := findings.model).objective_spec.chooses_station_count:
            text += (
                f" The study was asked for the fewest stations that put {model.target_share:.0%} "
                f"of calls within a {model.response_standard_min:g}-minute drive. That is not the "
                "same as on time, since units may be busy or slow."
            )
    return Section("What the target would take", [Paragraph(text)], "target")


def cheaper_section(findings: Findings) -> Section:
    """Return the lever that gains most of those that are cheaper than the advice, if there is one.

    A lever with no price is named only if it needs neither a building nor a unit, and is never
    called cheaper.
    """
    advice = findings.advised_summary
    # Sending no unit to some calls takes them out of the count, so its gain is no fair rival.
    rivals = [
        lever
        for name, lever in findings.levers.items()
        if name != "routine_calls" and not findings.limits_broken_by(lever)
    ]
    if not (cheaper := [lever.summary for lever in rivals if _is_cheaper(lever, advice)]):
        return Section("", [])
    result = max(cheaper, key=_gain)
    than = ", which is more than the advice" if _gain(result) > _gain(advice) > 0 else ""
    gain = f"{result.name}. That brings {calls_text(_gain(result))[1:]} more calls a year on time"
    if result.cost_a_year is None:
        title, price = "A step that needs no building", "The study has no price for it."
    else:
        title, price = "A cheaper step", f"It costs {cost_text(result.cost_a_year, result)} a year."
    part = "The advice includes this step." if set(result.changes) <= set(advice.changes) else ""
    return Section(title, [Paragraph(sentences(f"{gain}{than}.", price, part))], "cheaper")


def _gain(result: ScenarioSummary) -> float:
    return result.calls_gained_a_year or 0


def _is_cheaper(lever: Option, advice: ScenarioSummary) -> bool:
    result = lever.summary
    if (
        result.verdict != "better"
        or (advice.cost_a_year or 0) < 0
        or result.changes == advice.changes
    ):
        return False
    if result.cost_a_year is None or advice.cost_a_year is None:
        return not is_placed(lever) and result.cost_a_year is None
    is_better_value = result.cost_a_year * _gain(advice) < advice.cost_a_year * _gain(result)
    return result.cost_a_year < advice.cost_a_year and is_better_value


def _on_the_mean(result: ScenarioSummary) -> str:
    if result.mean_s is None:
        return ""
    limit_s = result.standard.first_s
    target = f"the target, an average of {minutes_seconds(limit_s)}"
    if result.mean_s <= limit_s:
        return f"The advice meets {target}."
    return f"The advice misses {target}, by {plural(round(result.mean_s - limit_s), 'second')}."


def _on_the_share(findings: Findings, result: ScenarioSummary, on_time: float) -> str:
    wanted, today, budget = findings.target_share, result.today, findings.advice.budget
    cheapest, target = budget.cheapest_at_target if budget else None, f"the target of {wanted:.0%}"
    if result.standard.target_share is None:
        target = f"an overall {wanted:.0%} (each kind of call has its own target)"
    if today is not None and today >= wanted:
        text = f"In the model, the department already meets {target}."
        if result.recorded is not None and result.recorded < wanted:
            text += f" The records show {share(result.recorded)}, which is short of it."
        return f"{text} With the advice it would no longer do so." if on_time < wanted else text
    if on_time >= wanted:
        text = f"The advice reaches {target}."
        if cheapest and findings.option_for(cheapest) is not findings.advised_result:
            text += f" The cheapest way found to it is {_priced(findings, cheapest)}."
        return text
    subject = "The advice falls" if findings.advises_a_change else "The department is"
    opening = f"{subject} short of {target}."
    if budget and budget.budget_a_year > 0 and not cheapest:
        amount = cost_text(budget.budget_a_year, result)
        opening = f"Nothing found within {amount} a year reaches {target}."
    if today is None:
        return opening
    needed = calls_text((wanted - today) * result.calls_a_year)[1:]
    return sentences(
        opening,
        f"Reaching it takes {needed} more calls a year on time than today.",
        _with_more_money(findings),
        _by_turnout(findings.advice, result),
        _by_building(findings.advice),
    )


def _with_more_money(findings: Findings) -> str:
    budget = findings.advice.budget
    if budget is None or budget.beyond_budget is None:
        return ""
    result = findings.option_for(budget.beyond_budget).summary
    if (result.on_time or 0) >= findings.target_share:
        return f"The cheapest way found is {_priced(findings, budget.beyond_budget)}."
    cost = cost_text(result.cost_a_year, result)
    return f"No mix that was tried gets there: even {cost} a year gives {share(result.on_time)}."


def _by_turnout(advice: Advice, result: ScenarioSummary) -> str:
    if seconds := advice.turnout_for_target_s:
        sooner = plural(max(round(seconds), 1), "second")
        return f"It would be enough if every crew left the station {sooner} sooner."
    if result.standard.clock == "travel":
        return ""
    return f"It would not be enough for crews to leave {MOST_TURNOUT_SAVED_S} seconds sooner."


def _by_building(advice: Advice) -> str:
    if not advice.buildings_alone:
        return ""
    *fewer, last = advice.buildings_alone
    if last.on_time < advice.target_share:
        return (
            "Adding stations cannot do it alone: one on every possible site would give "
            f"{share(last.on_time)}."
        )
    if last.stations < advice.sites_on_offer:
        return f"Adding {plural(last.stations, 'station')} with new crews would be enough."
    if not fewer:
        return ""
    return f"Adding {plural(fewer[-1].stations, 'station')} with new crews would not be enough."


def _priced(findings: Findings, point: Answer) -> str:
    result = findings.option_for(point).summary
    return f"“{point.label}”, for {cost_text(result.cost_a_year, result)} a year"
