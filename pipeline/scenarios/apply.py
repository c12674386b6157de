"""Apply a scenario's changes to today's department, in order, and price them."""

from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Note
from pipeline.replay.deployment import Deployment
from pipeline.scenarios.crewing import posted_unit_notes
from pipeline.scenarios.editor import Editor, ScenarioContext
from pipeline.scenarios.scenario import Scenario, labelled_changes

_MOST_EDITORS_KEPT = 8


@dataclass(frozen=True)
class AppliedScenario:
    """A scenario in the form that the replay takes.

    Attributes:
        scenario: The scenario.
        deployment: The department after its changes.
        descriptions: A sentence for each change, with the names that the study knows.
        notes: What a reader must know to read its figures rightly.
        changed_roads: The edges that it closes or adds, with `change`; None if there are none.
        cost_a_year: Its added cost, or None if the study lacks a price for that.
        extra_turnout_s: The seconds that it adds to turnout in each station by site id, and under
            None in any further one.
    """

    scenario: Scenario
    deployment: Deployment
    descriptions: list[str]
    notes: list[Note]
    changed_roads: gpd.GeoDataFrame | None
    cost_a_year: float | None
    extra_turnout_s: dict[int | None, float]


def apply_scenario(scenario: Scenario, context: ScenarioContext) -> AppliedScenario:
    """Return the department as a scenario leaves it. Nothing is moved that it does not name.

    Raises:
        InputError: A change names something that is not there, or cannot be made. The message
            names the change.
    """
    editor, changes = _editor_for(scenario, context), list(labelled_changes(scenario))
    for label, change in changes[len(editor.entries) :]:
        try:
            editor.apply(change)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    try:
        posted_notes = posted_unit_notes(editor.fleet, context.department.behaviour)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    if not editor.changed_roads:  # whose files may be edited before they are named again
        context.recent_editors[:] = [editor, *context.recent_editors][:_MOST_EDITORS_KEPT]
    changed = pd.concat(editor.changed_roads, ignore_index=True) if editor.changed_roads else None
    cost = context.prices.of_changes([change for _, change in changes], editor.holdings)
    notes = list(dict.fromkeys([*editor.notes, *posted_notes, *cost.notes]))
    descriptions = list(editor.descriptions)
    return AppliedScenario(
        scenario, editor.deployment(), descriptions, notes, changed, cost.a_year, editor.extras_s()
    )


def _editor_for(scenario: Scenario, context: ScenarioContext) -> Editor:
    """Return an editor that has made as many of the scenario's first changes as any recent one.

    A search tries many scenarios that each add a step or two to one long plan.
    """
    entries, recent = scenario.changes, context.recent_editors
    starts = [editor for editor in recent if editor.entries == entries[: len(editor.entries)]]
    if not starts:
        return Editor(scenario, context)
    start = max(starts, key=lambda editor: len(editor.entries))
    recent.sort(key=lambda editor: editor is not start)  # so that it is forgotten last
    return start.continued_as(scenario)
