"""List the options that have been replayed, under the one name that each has in the report."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pipeline.advice.money_wording import ranked_levers
from pipeline.advice.wording import headline, label
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.report.findings import Findings
from pipeline.scenarios.summary import Option


@dataclass(frozen=True)
class ListedOption:
    """An option that the tables, the map and the workbook all give the same name and figures.

    Attributes:
        name: What it does, in a few words.
        kind: Where it comes from. A step is the solver's layout for some number of changes, and a
            goal is its layout for another objective. The department's own are its scenario files.
        result: Its replay.
    """

    name: str
    kind: Literal["advice", "lever", "step", "goal", "own"]
    result: Option


def advice_title(findings: Findings) -> str:
    """Return the advice in a few words, such as "Move 4 stations"."""
    changes, result = findings.advised_changes, findings.advised_summary
    title = headline(changes, len(findings.today))
    if findings.searched_steps and result:
        return result.name
    if findings.is_for_the_forecast and (phases := findings.plan.phases):
        return f"{title if changes else 'Build nothing'} in {phases[0].year}"
    return title


def listed_options(findings: Findings) -> list[ListedOption]:
    """Return the advice, the levers, the solver's other layouts and the department's scenarios.

    Of two ways to do the same thing, such as to move one station, only one is listed. It is the
    advice if that is one of them, and otherwise the lever, whose search allows for busy units.
    """
    distinct: list[ListedOption] = []
    for option in _found(findings):
        changes = option.result.summary.changes
        if not any(option.name == o.name or changes == o.result.summary.changes for o in distinct):
            distinct.append(option)
    return distinct + [ListedOption(own.summary.name, "own", own) for own in findings.scenarios]


def _found(findings: Findings) -> Iterator[ListedOption]:
    if findings.advised_result is None:
        return
    yield ListedOption(advice_title(findings), "advice", findings.advised_result)
    for lever, summary in ranked_levers(findings.money) if findings.money else []:
        result = replace(findings.options[lever.name], summary=summary)
        yield ListedOption(lever.label, "lever", result)
    choices = findings.choices.choices if findings.choices else []
    for choice in sorted(choices, key=lambda choice: choice.kind != "step"):
        changes = pair_changes(findings.sites, findings.today, np.array(choice.site_ids, dtype=int))
        if not changes or choice.name not in findings.options:
            continue
        name, result = headline(changes, len(findings.today)), findings.options[choice.name]
        if choice.kind == "step":
            yield ListedOption(name, "step", result)
        elif choice.kind == "objective":
            goal = "least cost" if choice.name == "cost" else label(choice.name)
            yield ListedOption(f"{name}, for the {goal}", "goal", result)
