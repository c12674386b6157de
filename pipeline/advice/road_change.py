"""What closed or added roads do to one layout and fleet, and where that falls."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.advice.rehearsal import Rehearsal
from pipeline.advice.wording import calls_text
from pipeline.arrays import Floats
from pipeline.evaluation.intervals import difference
from pipeline.evaluation.metrics import Difference
from pipeline.evaluation.study_data import StudyData, cell_areas
from pipeline.evaluation.wording import shown, signed, table_text
from pipeline.gis.geometry import coordinates
from pipeline.network.snapping import snap
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import in_order
from pipeline.replay.department import Department
from pipeline.replay.fleet import POSTED, Unit
from pipeline.replay.metrics import Response
from pipeline.replay.needs import needs_of
from pipeline.replay.replaying import trial_of
from pipeline.replay.runs import run_all
from pipeline.replay.standard import ARRIVALS, Standard
from pipeline.replay.wording import clock_words, response_rows
from pipeline.stored import Stored
from pipeline.travel.periods import period_shares
from pipeline.travel.roads import Roads
from pipeline.travel.routing import minutes_in_blocks

_AREAS_SHOWN = 8


class RoadMetrics(Stored):
    """metrics.json of a change to the roads. The responses are by first, second and force."""

    standard: Standard
    before: dict[str, Response]
    after: dict[str, Response]
    difference: dict[str, Difference]  # such as first_on_time
    calls_a_year: float
    cut_off_cells: int  # those that a station reached before, and none does after


@dataclass(frozen=True)
class RoadChange:
    """`areas` has the losers first. `cells` has the minutes of the layer that the catalog lists."""

    metrics: RoadMetrics
    areas: pd.DataFrame
    cells: gpd.GeoDataFrame


def road_change(
    study_data: StudyData, old: Department, roads: Roads, fleet: list[Unit], log: DispatchLog
) -> RoadChange:
    """Both replays draw the same random numbers. The number of runs must be set."""
    both = old, _on_roads(old, roads)
    ordered, tallies = in_order(log, old.settings.seed, old.settings.other_calls), []
    for own in both:
        trial, sample = trial_of(own, ordered, needs_of(ordered, own.behaviour), {"own": fleet}, "")
        tallies.append((outcome := run_all(trial)).tallies["own"])
    before, after = ({key: getattr(own, key) for key in ARRIVALS} for own in tallies)
    differences: dict[str, Difference] = {}
    for key in ARRIVALS:
        then, now = before[key].measures(outcome.runs), after[key].measures(outcome.runs)
        same = np.array_equal(before[key].total_s, after[key].total_s)
        differences |= {f"{key}_{k}": difference(now[k], then[k], sample, same) for k in now}
    earlier, later = (_cell_minutes(study_data, own, fleet) for own in both)
    with np.errstate(invalid="ignore"):
        first, second = later - earlier
    cells = study_data.data.cells[["cell_id", "geometry"]].assign(
        before_min=earlier[0], after_min=later[0], change_min=first, second_change_min=second
    )
    areas = _by_area(study_data, both, fleet, log, cells)
    metrics = RoadMetrics(
        standard=old.standard,
        before={key: own.response(outcome.runs) for key, own in before.items()},
        after={key: own.response(outcome.runs) for key, own in after.items()},
        difference=differences,
        calls_a_year=round(areas["calls_a_year"].sum(), 1),
        cut_off_cells=int(np.isposinf(first).sum()),
    )
    return RoadChange(metrics, areas, cells)


def _on_roads(old: Department, roads: Roads) -> Department:
    """Whatever stood on a road that is now closed is tied to the nearest that is not."""
    nodes = old.router.nodes
    nodes = nodes.assign(access=nodes["access"] & nodes["node_id"].isin(np.r_[roads.u, roads.v]))

    def tied(places: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        anew = snap(coordinates(places), nodes)
        return places.assign(**{key: own.to_numpy() for key, own in anew.items()})

    router = replace(old.router, nodes=nodes, roads=roads, cells=tied(old.router.cells))
    return replace(old, router=router, sites_by_id=tied(old.sites_by_id))


def _cell_minutes(study_data: StudyData, department: Department, fleet: list[Unit]) -> Floats:
    """2 x cells: from the nearest station and the second, with periods weighted by their calls."""
    roads, driving, periods = department.router.roads, study_data.driving, study_data.travel.periods
    stations = department.sites_by_id.loc[sorted({unit.site_id for unit in fleet} - {POSTED})]
    cells, total = department.router.cells, np.zeros((2, len(study_data.data.cells)))
    shares = period_shares(list(periods.values()), study_data.incidents)
    for (name, period), share in zip(periods.items(), shares, strict=True):
        if share:
            weights = driving.edge_minutes(roads, name, period)
            blocks = [own for _, own in minutes_in_blocks(roads, weights, driving, stations, cells)]
            total += share * np.sort(np.vstack([*blocks, total + np.inf]), axis=0)[:2]
    return total


def _by_area(
    study_data: StudyData,
    both: tuple[Department, Department],
    fleet: list[Unit],
    log: DispatchLog,
    cells: pd.DataFrame,
) -> pd.DataFrame:
    chances = {}
    for name, department in zip(("before", "after"), both, strict=True):
        rehearsal = Rehearsal(department, log, department.sites_of([fleet]))
        chances[name] = rehearsal.judge(department.standard.unit_types).chances(fleet)
    cell = KDTree(coordinates(study_data.data.cells)).query(rehearsal.calls[["x", "y"]])[1]
    minutes = cells[["change_min", "second_change_min"]].replace([np.inf, -np.inf], np.nan)
    calls = minutes.assign(area=cell_areas(study_data.data)[0]).iloc[cell].assign(**chances)
    groups = calls.dropna(subset="before").groupby("area")
    table = pd.DataFrame(
        {
            "calls_a_year": groups.size() / rehearsal.years,
            "on_time_before": groups["before"].mean(),
            "on_time_after": groups["after"].mean(),
            **{key: groups[key].mean() for key in minutes},
        }
    )
    table["change"] = table["on_time_after"] - table["on_time_before"]
    table["change_calls_a_year"] = table["change"] * table["calls_a_year"]
    return table.sort_values("change_calls_a_year", kind="stable").reset_index()


def road_change_text(change: RoadChange) -> str:
    """For the terminal: the whole city, and then the areas that change most."""
    metrics, areas = change.metrics, change.areas
    responses = {"today": metrics.before, "changed": metrics.after}
    rows = response_rows(metrics.standard, responses, metrics.difference)
    lines = [f"On today's roads and the changed ones; seconds {clock_words(metrics.standard)}:"]
    lines += table_text(rows, max(len(row.label) for row in rows) + 1)
    felt = areas[(areas["change"].abs() >= 0.0005) | (areas["second_change_min"].abs() >= 0.05)]
    most = felt.loc[felt["change_calls_a_year"].abs().nlargest(_AREAS_SHOWN).index].sort_index()
    lines.append("Where it falls:" if len(most) else "No area would notice it.")
    for own in most.itertuples():
        trips = (("nearest", own.change_min), ("second", own.second_change_min))
        lines.append(
            f"  {own.area}: {shown(own.on_time_before, 'share')} on time becomes "
            f"{shown(own.on_time_after, 'share')} ({calls_text(own.change_calls_a_year)} calls a "
            "year)"
            + "".join(f", {k} station {signed(v, 'minutes')}" for k, v in trips if pd.notna(v))
        )
    if metrics.cut_off_cells:
        lines.append(f"{metrics.cut_off_cells:,} cells are cut off from every station.")
    return "\n".join(lines)
