"""Set deployments side by side in full: every arrival, the workload, the aid and the check."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import read_unit_names
from pipeline.inputs.names import match_code, match_stations, station_labels
from pipeline.model.evaluation.intervals import difference
from pipeline.model.evaluation.metrics import Difference
from pipeline.network.runs import recorded_runs
from pipeline.replay.counts import Histogram
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import DAY_S, name_codes
from pipeline.replay.metrics import (
    Aid,
    LateCauses,
    LayoutReplay,
    ReplayMetrics,
    Validation,
)
from pipeline.replay.replay import Replay
from pipeline.replay.standards import ARRIVALS
from pipeline.replay.validation import validate, with_runs_error

RECORDED = "recorded"
_RUNS = 10
_BEYOND = "(beyond the boundary)"


def aid_table(
    replay: Replay, deployments: dict[str, Deployment], boundary: shapely.Geometry | None
) -> pd.DataFrame:
    """Return the runs a year given to and received from each neighbour.

    Args:
        replay: The calls.
        deployments: The layouts to replay, by name.
        boundary: The department's area, if the user gave one. Without it, a call is a neighbour's
            if that neighbour's station is nearer than any of the department's.

    Returns:
        A row for each `layout` and `agency`, with `given` and `received`. The layout `RECORDED` is
        the records', if they show who came. There are no rows if no neighbour's unit ever comes.
    """
    tables = {}
    if replay.department.behaviour.neighbours:
        owner = _owners(replay, boundary)
        if (agency := _recorded_agencies(replay)) is not None:
            tables[RECORDED] = _count(agency, owner[replay.log.sent["call"]]) / replay.years
        for name, deployment in deployments.items():
            runner, runs = replay.runner(deployment), min(replay.runs, _RUNS)
            agencies = np.array([unit.agency for unit in runner.roster.fleet], dtype=object)
            sent = [
                np.array([run.sent.unit, run.trips.call])[:, run.sent.unit >= 0]
                for run in map(runner.run, range(runs))
            ]
            unit, call = np.hstack(sent)
            tables[name] = _count(agencies[unit], owner[call]) / (runs * replay.years)
    if not tables:
        return pd.DataFrame(columns=["layout", "agency", "given", "received"])
    return pd.concat(tables, names=["layout", "agency"]).round(1).reset_index()


def aid_totals(table: pd.DataFrame) -> dict[str, Aid]:
    """Sum an `aid_table` over the neighbours, for each layout."""
    totals = table.groupby("layout", sort=False)[["given", "received"]].sum().round(1)
    return {name: Aid(**row) for name, row in totals.iterrows()}


def _owners(replay: Replay, boundary: shapely.Geometry | None) -> np.ndarray:
    """Return the agency in whose area each call lies. It is empty for the department's own."""
    department, xy = replay.department, replay.log.calls[["x", "y"]].to_numpy()
    neighbours = department.neighbour_stations.query("not is_assumed")
    inside = np.ones(len(xy), bool) if boundary is None else shapely.intersects_xy(boundary, *xy.T)
    if neighbours.empty:
        return np.where(inside, "", _BEYOND)
    metres, nearest = KDTree(coordinates(neighbours)).query(xy)
    is_nearer = metres < KDTree(coordinates(department.today.stations)).query(xy)[0]
    if boundary is not None:  # only a neighbour within the boundary has an area within it
        is_nearer &= neighbours.intersects(boundary).to_numpy()[nearest]
    return np.where(inside & ~is_nearer, "", neighbours["agency"].to_numpy()[nearest])


def _recorded_agencies(replay: Replay) -> np.ndarray | None:
    """Return the agency of each unit that was sent, or None if the records do not show it."""
    behaviour, sent = replay.department.behaviour, replay.log.sent
    if not replay.sample.has_record or sent[["unit", "station"]].isna().all(axis=None):
        return None
    stations, units = replay.department.stations_and(()), behaviour.all_units
    by_name = dict(zip(name_codes(units), (unit.agency for unit in units), strict=True))
    by_prefix = read_unit_names(sent)["prefix"].map(behaviour.agency_by_prefix)
    by_station = match_stations(sent["station"], station_labels(stations)).map(stations["agency"])
    agency = match_code(sent["unit"]).map(by_name).astype(object)
    return np.asarray(agency.fillna(sent["unit"].map(by_prefix)).fillna(by_station).fillna(""))


def _count(agency: np.ndarray, owner: np.ndarray) -> pd.DataFrame:
    """Count the runs between the department and each agency, from each run's two agencies."""
    given = pd.Series(owner[(agency == "") & (owner != "")], dtype=str).value_counts()
    received = pd.Series(agency[(agency != "") & (owner == "")], dtype=str).value_counts()
    return pd.DataFrame({"given": given, "received": received}).fillna(0).sort_index()


@dataclass(frozen=True)
class ReplayReport:
    """The result of replaying several deployments.

    Attributes:
        replay: The figures of each.
        validation: The check of today's against the records.
        tables: The tables `units` and `aid`, by name.
    """

    replay: ReplayMetrics
    validation: Validation
    tables: dict[str, pd.DataFrame]


def summarise_replay(
    replay: Replay,
    deployments: dict[str, Deployment],
    boundary: shapely.Geometry | None = None,
) -> ReplayReport:
    """Replay today and the plan, and check today's replay against the records.

    Args:
        replay: The calls to replay.
        deployments: "today", if the city has stations, and then "plan".
        boundary: The department's area, as `aid_table` takes it.
    """
    department, today, plan = replay.department, deployments.get("today"), deployments["plan"]
    validation = Validation(verdict="not checked")
    if today:  # first, since its pass of the engine also serves the other figures
        validation = validate(replay, plan)
    units = {name: unit_table(replay, side, side is today) for name, side in deployments.items()}
    if validation.first:
        validation = with_runs_error(validation, units["today"], department.standard.unit_types)
    aid = aid_table(replay, deployments, boundary)
    metrics = ReplayMetrics.model_validate(
        {
            "calls": replay.planned.sum(),
            "all_calls": len(replay.planned),
            "after_training": replay.sample.after_training,
            "runs": replay.runs,
            "standard": department.standard,
            **{name: _layout_figures(replay, deployments[name], units[name]) for name in units},
            "difference": _differences(replay, plan, today) if today else {},
            "assumptions": department.behaviour.assumptions,
            "aid": aid_totals(aid),
        }
    )
    tables = {
        "units": pd.concat(units, names=["layout"]).reset_index("layout").reset_index(drop=True),
        "aid": aid,
    }
    return ReplayReport(metrics, validation, tables)


def _arrival_times(replay: Replay, deployment: Deployment) -> dict[str, Histogram]:
    """Return the times of each of `ARRIVALS`."""
    statistics = replay.statistics(deployment)
    first = replay.first_arrivals(deployment).by_batch
    return {"first": first} | {name: getattr(statistics, name) for name in ARRIVALS[1:]}


def _differences(replay: Replay, after: Deployment, before: Deployment) -> dict[str, Difference]:
    """Return the change in each figure of each arrival, under names such as `first_on_time`."""
    new, old = _arrival_times(replay, after), _arrival_times(replay, before)
    changes = {}
    for arrival in ARRIVALS:
        types = replay.department.standard.types_counted(arrival)
        unchanged = after.key(types) == before.key(types)
        old_measures = old[arrival].measures(replay.runs)
        for figure, measure in new[arrival].measures(replay.runs).items():
            change = difference(measure, old_measures[figure], replay.batches, unchanged)
            changes[f"{arrival}_{figure}"] = change
    return changes


def unit_table(replay: Replay, deployment: Deployment, with_record: bool = False) -> pd.DataFrame:
    """Return each unit's type, station, runs and utilisation, and a neighbour's agency.

    Utilisation is the share of its hours on duty that a unit spends on calls. A call that runs past
    the end of a shift keeps it on duty, so the share is never above 1.

    Args:
        replay: The calls to replay.
        deployment: The stations, units and practices.
        with_record: Whether to add recorded_runs and recorded_utilisation, if the records name
            units.
    """
    fleet, statistics = replay.runner(deployment).roster.fleet, replay.statistics(deployment)
    behaviour = replay.department.behaviour
    on_duty = map(behaviour.on_duty, fleet)
    on_duty_s = replay.simulation.days * DAY_S * np.array([max(s.mean(), 1e-9) for s in on_duty])
    names = pd.concat(
        [deployment.stations["name"], replay.department.other_stations["name"]]
    ).to_dict()
    table = pd.DataFrame(
        {
            "unit": pd.Series([unit.name for unit in fleet], dtype=str),
            "type": [unit.type for unit in fleet],
            "station": [names.get(u.site_id, "posted") for u in fleet],
            "runs": statistics.unit_runs / replay.runs,
            "utilisation": (statistics.unit_busy_s / replay.runs / on_duty_s).clip(max=1),
            "agency": pd.Series([unit.agency for unit in fleet], dtype=str),
        }
    )
    if with_record:
        runs, names = recorded_runs(replay.log, 0), match_code(table["unit"])
        busy_s = runs["busy_s"].groupby(match_code(runs["unit"]))
        if busy_s.ngroups:
            table["recorded_runs"] = names.map(busy_s.size()).fillna(0)
            recorded = names.map(busy_s.sum(min_count=1)) / on_duty_s
            table["recorded_utilisation"] = recorded.clip(upper=1)
    return table


def waits_table(replay: Replay, deployment: Deployment) -> pd.DataFrame:
    """Return how each type of unit copes, indexed by `type`.

    The columns are the department's own units `on_duty`, as a mean over the week; their
    `utilisation`; the share of requests that find `none_free`; and the `mean_wait_s` of all that
    are answered.
    """
    statistics, runner = replay.statistics(deployment), replay.runner(deployment)
    behaviour, fleet = replay.department.behaviour, runner.roster.fleet
    own = pd.DataFrame(
        {
            "on_duty": [behaviour.on_duty(unit).mean() for unit in fleet],
            "busy": statistics.unit_busy_s / (replay.runs * replay.simulation.days * DAY_S),
        },
        [unit.type for unit in fleet],
    )[[not unit.agency for unit in fleet]]
    own = own.groupby(level=0).sum().reindex(runner.simulation.types, fill_value=0)
    requests = pd.Series(statistics.requests, own.index)
    figures = {
        "on_duty": own["on_duty"],
        "utilisation": (own["busy"] / own["on_duty"]).clip(upper=1),
        "none_free": ((statistics.queued + statistics.never_sent) / requests).clip(upper=1),
        "mean_wait_s": statistics.wait_s / (requests - statistics.never_sent),
    }
    return pd.DataFrame(figures).rename_axis("type")


def _layout_figures(replay: Replay, deployment: Deployment, units: pd.DataFrame) -> LayoutReplay:
    statistics, times = replay.statistics(deployment), _arrival_times(replay, deployment)
    units = units[units["agency"] == ""]
    counted = units["type"].isin(replay.department.standard.unit_types)
    busy, timed = units.loc[counted, "utilisation"], times["first"].counts.sum()
    at_once = statistics.seconds_at_once / statistics.seconds_at_once.sum()

    def share(part: float, whole: float) -> float | None:
        return round(part / whole, 5) if whole else None

    late = (statistics.late / max(timed, 1)).round(5)
    return LayoutReplay(
        units=len(units),
        **{arrival: histogram.response(replay.runs) for arrival, histogram in times.items()},
        late=LateCauses(**dict(zip(LateCauses.model_fields, late, strict=True))),
        first_due_busy=share(statistics.first_due_busy, statistics.calls_needing_one),
        queued=round(statistics.queued.sum() / statistics.requests.sum(), 5),
        never_sent=round(statistics.never_sent.sum() / statistics.requests.sum(), 5),
        mean_utilisation=share(busy.sum(), len(busy)),
        highest_utilisation=round(busy.max(), 5) if len(busy) else None,
        mean_calls_at_once=round(at_once @ np.arange(len(at_once)), 3),
        two_or_more_calls=round(at_once[2:].sum(), 5),
    )
