"""The replay's tables: the units sent, each unit's work, and calls at once."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import POSTED, code
from pipeline.replay.recorded import recorded_times
from pipeline.replay.runs import Outcome, Trial
from pipeline.replay.simulation import Roster
from pipeline.replay.tally import RunStatistics

_RUNS_KEPT, _ROWS_KEPT = 10, 1_000_000


def units_sent(
    trial: Trial, calls: pd.DataFrame, needs: pd.DataFrame, runs: int
) -> dict[str, pd.DataFrame]:
    """By layout: a row for each unit sent to a planned call, in the first few runs."""
    simulation, settings, planned = trial.simulation, trial.settings, trial.judging.planned
    kept = int(np.clip(_ROWS_KEPT // max(planned[simulation.call].sum(), 1), 1, _RUNS_KEPT))
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in trial.rosters}
    for run in range(min(runs, kept)):
        draws = simulation.draw(settings.seed, run, settings.queue)
        by_need = np.argsort(draws.order)
        for name, roster in trial.rosters.items():
            sent, trips = simulation.send(draws, roster)
            shown = planned[simulation.call] & (sent.unit[by_need] >= 0)
            rows = by_need[shown]
            sites = [None if unit.site_id == POSTED else unit.site_id for unit in roster.fleet]
            table = {
                "row": calls["row"].to_numpy()[trips.call[rows]],
                "run": run,
                "unit_type": needs["spelled"].array[shown],
                "site_id": pd.array(sites, dtype="Int64").take(sent.unit[rows]),
                "response_s": trips.on_clock("dispatch")[rows].round(1),
                "unit": pd.array([u.name for u in roster.fleet], dtype=str).take(sent.unit[rows]),
                "processing_s": trips.dispatch_s[rows].round(1),
                "wait_s": sent.wait_s[rows].round(1),
                "travel_s": sent.travel_s[rows].round(1),
            }
            parts[name].append(pd.DataFrame(table))
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}


def utilisation(roster: Roster, own: RunStatistics, runs: int, span_s: float) -> Floats:
    """The share of each unit's hours on duty that it spends on calls."""
    return np.asarray(own.unit_busy_s / (runs * span_s * roster.arrays.shift_s / DAY_S))


def unit_table(trial: Trial, outcome: Outcome, log: DispatchLog, names: pd.Series) -> pd.DataFrame:
    """A row for each unit of each layout. `names` are the sites' by id."""
    span_s, parts = trial.judging.span_s, []
    busy_s = recorded_times(log.sent, 0)["busy_s"].groupby(code(log.sent["unit"]))
    for layout, roster in trial.rosters.items():
        fleet, own = roster.fleet, outcome.tallies[layout]
        table = pd.DataFrame(
            {
                "layout": layout,
                "unit": pd.Series([unit.name for unit in fleet], dtype=str),
                "type": [unit.type for unit in fleet],
                "station": [names.get(unit.site_id, "posted") for unit in fleet],
                "runs": own.unit_runs / outcome.runs,
                "utilisation": utilisation(roster, own, outcome.runs, span_s),
            }
        )
        if layout == trial.checked and len(busy_s):
            on_duty_s, unit = span_s * roster.arrays.shift_s / DAY_S, code(table["unit"])
            table["recorded_runs"] = unit.map(busy_s.size()).fillna(0)
            table["recorded_utilisation"] = unit.map(busy_s.sum(min_count=1)) / on_duty_s
        parts.append(table)
    return pd.concat(parts, ignore_index=True)


def calls_at_once(outcome: Outcome) -> pd.DataFrame:
    """The share of the time with each number of calls under way, in each layout."""
    seconds = pd.DataFrame({name: own.seconds_at_once for name, own in outcome.tallies.items()})
    most = np.flatnonzero(seconds.sum(axis=1)).max()
    return (seconds / seconds.sum()).loc[:most].reset_index(names="calls")
