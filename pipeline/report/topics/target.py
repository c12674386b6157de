"""Say what the target would take, and whether a cheaper step than the advice is on offer."""

from pipeline.advice.money_records import MOST_TURNOUT_SAVED_S, BudgetAdvice, Lever, Money, Point
from pipeline.messages import calls_text, plural
from pipeline.report.content import Paragraph, Section
from pipeline.report.findings import Findings
from pipeline.report.topics.scenarios import cost_text
from pipeline.report.topics.words import minutes_seconds, sentences, share
from pipeline.scenarios.summary import ScenarioSummary


def target_section(findings: Findings) -> Section:
    """Return the first page's answer on the target."""
    result, text = findings.advised_summary, ""
    if result and findings.settings.judged_on == "mean":
        text = _on_the_mean(result)
    elif result and result.on_time is not None:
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
    advice, levers = findings.advised_summary, findings.money.levers if findings.money else []
    tried = [lever for lever in levers if advice and _is_cheaper(lever, advice)]
    best = max(tried, key=lambda lever: _gain(lever.result), default=None)
    if advice is None or best is None or (result := best.result) is None:
        return Section("", [])
    than = ", which is more than the advice" if _gain(result) > _gain(advice) > 0 else ""
    gain = f"{best.label}. That brings {calls_text(_gain(result))[1:]} more calls a year on time"
    if result.cost_a_year is None:
        title, price = "A step that needs no building", "The study has no price for it."
    else:
        title, price = "A cheaper step", f"It costs {cost_text(result.cost_a_year, result)} a year."
    part = "The advice includes this step." * (set(result.changes) <= set(advice.changes))
    return Section(title, [Paragraph(sentences(f"{gain}{than}.", price, part))], "cheaper")


def _gain(result: ScenarioSummary | None) -> float:
    return (result.calls_gained_a_year or 0) if result else 0


def _is_cheaper(lever: Lever, advice: ScenarioSummary) -> bool:
    result = lever.result
    # Sending no unit to some calls takes them out of the count, so its gain is no fair rival.
    if result is None or (result.low or 0) <= 0 or lever.name == "routine_calls":
        return False
    if (advice.cost_a_year or 0) < 0 or result.changes == advice.changes:
        return False
    if result.cost_a_year is None or advice.cost_a_year is None:
        return not lever.is_placed and result.cost_a_year is None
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
    wanted, today, money = findings.target_share, result.today, findings.money
    target = f"the target of {wanted:.0%}"
    if result.standard.target_share is None:
        target = f"an overall {wanted:.0%} (each kind of call has its own target)"
    if today is not None and today >= wanted:
        is_short_in_fact = result.recorded is not None and result.recorded < wanted
        return sentences(
            f"In the model, the department already meets {target}.",
            f"The records show {share(result.recorded)}, which is short of it." * is_short_in_fact,
            "With the advice it would no longer do so." * (on_time < wanted),
        )
    if on_time >= wanted:
        cheapest = money.cheapest_at_target if money else None
        if cheapest is None or cheapest.result.changes == result.changes:
            return f"The advice reaches {target}."
        return f"The advice reaches {target}. The cheapest way found to it is {_priced(cheapest)}."
    subject = "The advice falls" if findings.advises_a_change else "The department is"
    opening = f"{subject} short of {target}."
    if (
        money
        and (budget := money.budget)
        and budget.budget_a_year > 0
        and not money.cheapest_at_target
    ):
        amount = cost_text(budget.budget_a_year, result)
        opening = f"Nothing found within {amount} a year reaches {target}."
    if today is None:
        return opening
    needed = calls_text((wanted - today) * result.calls_a_year)[1:]
    return sentences(
        opening,
        f"Reaching it takes {needed} more calls a year on time than today.",
        *(_ways_to_the_target(money, result) if money else []),
    )


def _ways_to_the_target(money: Money, result: ScenarioSummary) -> list[str]:
    turnout = ""
    if seconds := money.turnout_for_target_s:
        sooner = plural(max(round(seconds), 1), "second")
        turnout = f"It would be enough if every crew left the station {sooner} sooner."
    elif result.standard.clock != "travel":
        turnout = (
            f"It would not be enough for crews to leave {MOST_TURNOUT_SAVED_S} seconds sooner."
        )
    return [_with_more_money(money.budget, money.target_share), turnout, _by_building(money)]


def _with_more_money(budget: BudgetAdvice | None, wanted: float) -> str:
    if budget is None or (further := budget.beyond_budget) is None:
        return ""
    if (further.result.on_time or 0) >= wanted:
        return f"The cheapest way found is {_priced(further)}."
    cost, on_time = cost_text(further.result.cost_a_year, further.result), further.result.on_time
    return f"No mix that was tried gets there: even {cost} a year gives {share(on_time)}."


def _by_building(money: Money) -> str:
    if not money.buildings_alone:
        return ""
    *some, everywhere = money.buildings_alone
    if enough := [row for row in some if row.on_time >= money.target_share]:
        return f"Adding {plural(enough[0].stations, 'station')} with new crews would be enough."
    if everywhere.on_time < money.target_share:
        return (
            "Adding stations cannot do it alone: one on every possible site would give "
            f"{share(everywhere.on_time)}."
        )
    if not some:
        return ""
    return f"Adding {plural(some[-1].stations, 'station')} with new crews would not be enough."


def _priced(point: Point) -> str:
    return f"“{point.result.name}”, for {cost_text(point.result.cost_a_year, point.result)} a year"
