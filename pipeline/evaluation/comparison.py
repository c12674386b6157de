"""Set layouts side by side on the held-out months."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.errors import InfeasibleError, InputError
from pipeline.evaluation.changes import change_effects, pair_changes
from pipeline.evaluation.costs import TERMS, best_fleet, indicators, scenario_costs
from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.next_best import next_best_sites
from pipeline.evaluation.reach import Arrivals, Reach
from pipeline.evaluation.service import Measure, difference, measures, value_of
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.network.snapping import coordinates

_AREA_M = 1500
_WORST_AREAS = 10


@dataclass(frozen=True)
class Entrant:
    """A layout to judge. It has no plan, and so no cost, if no fleet can serve the demand."""

    site_ids: Ints
    plan: Plan | None
    note: str | None = None

    @classmethod
    def of_plan(cls, plan: Plan) -> "Entrant":
        return cls(plan.stations["site_id"].to_numpy(int), plan)

    @classmethod
    def of_sites(
        cls, evidence: Evidence, site_ids: pd.Series, model: ModelSettings, solver: SolverSettings
    ) -> "Entrant":
        try:
            return cls.of_plan(best_fleet(evidence.data, site_ids, model, solver))
        except (InfeasibleError, InputError) as error:
            return cls(site_ids.to_numpy(int), None, f"it has no cost in the model: {error}")


@dataclass
class Comparison:
    metrics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def compare(
    evidence: Evidence, entrants: dict[str, Entrant], subject: str, model: ModelSettings
) -> Comparison:
    """Metrics for every entrant, and the detail of `subject` against the one named today."""
    data, incidents = evidence.data, evidence.test_incidents
    months = data.test_demand.columns
    result = Comparison(
        {"held_out": {"months": len(months) * data.has_held_out, "incidents": len(incidents)}}
    )
    served = {name: e for name, e in entrants.items() if len(e.site_ids) and len(incidents)}
    found: dict[str, dict[str, Measure]] = {name: {} for name in entrants}
    if served:
        reach = Reach(evidence, np.concatenate([entrant.site_ids for entrant in served.values()]))
        arrivals = {name: reach.arrivals(entrant.site_ids) for name, entrant in served.items()}
        month = months.get_indexer(incidents["month"])[reach.incident]
        for name, arrived in arrivals.items():
            found[name] = measures(
                arrived, reach.weight, month, len(months), model.response_standard_min
            )
        result.tables |= _service_tables(evidence, served, reach, arrivals, subject, model)

    costs = {n: scenario_costs(e.plan, data, model) for n, e in entrants.items() if e.plan}
    for name, entrant in entrants.items():
        own: dict[str, Any] = {key: value_of(m, len(months)) for key, m in found[name].items()}
        own["stations"] = len(entrant.site_ids)
        if entrant.plan:
            own["trucks"] = int(entrant.plan.stations["trucks"].sum())
            own["objective"] = entrant.plan.objective
            own["cost"] = indicators(costs[name]) | costs[name][TERMS].mean().to_dict()
        result.metrics[name] = own
    if "today" in entrants:
        result.metrics["difference"] = {
            key: difference(measure, found["today"][key], len(months))
            for key, measure in found[subject].items()
            if key in found["today"]
        }
    if {"today", subject} <= costs.keys():
        # No interval: with the assignment fixed, only shortage varies by month, so one would
        # show the saving on travel as certain.
        new, old = (result.metrics[name]["cost"]["aver"] for name in (subject, "today"))
        result.metrics["difference"]["cost"] = {"change": new - old}
    if costs:
        scenarios = pd.concat(costs, names=["layout"]).reset_index("layout")
        monthly = pd.DataFrame({name: _by_month(table) for name, table in costs.items()})
        result.tables |= {"scenario_costs": scenarios, "monthly_cost": monthly.reset_index()}
    planned = entrants[subject].site_ids
    opened = planned[~data.sites["existing"].to_numpy()[planned]]
    if len(opened) and entrants[subject].plan:
        result.tables["next_best"] = next_best_sites(data, planned, opened, model)
    return result


def _by_month(costs: pd.DataFrame) -> pd.Series:
    return costs.groupby("month")[TERMS].mean().sum(axis=1)


def _service_tables(
    evidence: Evidence,
    entrants: dict[str, Entrant],
    reach: Reach,
    arrivals: dict[str, Arrivals],
    subject: str,
    model: ModelSettings,
) -> dict[str, pd.DataFrame]:
    sites, standard = evidence.data.sites, model.response_standard_min
    minutes = np.arange(0, max(15, 2 * standard) + 0.1, 0.25)
    coverage = {
        name: np.bincount(
            np.searchsorted(minutes, a.first), reach.weight, len(minutes) + 1
        ).cumsum()[:-1]
        / reach.weight.sum()
        for name, a in arrivals.items()
    }
    loads = {name: _workload(evidence, entrants[name], reach, a) for name, a in arrivals.items()}
    tables = {
        "coverage": pd.DataFrame({"minutes": minutes, **coverage}),
        "workload": pd.concat(loads, names=["layout"]).reset_index("layout"),
    }
    if subject in arrivals:
        tables["worst_areas"] = _worst_areas(evidence, reach, arrivals, subject, standard)
    if "today" in entrants and subject in entrants:
        today = entrants["today"].site_ids
        changes = pair_changes(sites, today, entrants[subject].site_ids)
        tables["changes"] = change_effects(changes, sites, reach, today, standard)
    return tables


def _workload(
    evidence: Evidence, entrant: Entrant, reach: Reach, arrivals: Arrivals
) -> pd.DataFrame:
    """Each incident, with all its trucks, goes to the nearest station."""
    sites, months = evidence.data.sites, len(evidence.data.test_demand.columns)
    share = reach.weight * np.isfinite(arrivals.first) / months
    units = evidence.test_incidents["units"].to_numpy()[reach.incident]
    table = pd.DataFrame(sites.loc[entrant.site_ids, ["site_id", "name"]])
    for column, values in (("incidents_a_month", share), ("calls_a_month", share * units)):
        table[column] = np.bincount(arrivals.station, values, len(sites))[entrant.site_ids]
    fleet = entrant.plan.stations.set_index("site_id")["trucks"] if entrant.plan else {}
    trucks = table["site_id"].map(fleet).astype("Int64")
    return table.assign(
        trucks=trucks, calls_per_truck=table["calls_a_month"] / trucks.replace(0, None)
    )


def _worst_areas(
    evidence: Evidence, reach: Reach, arrivals: dict[str, Arrivals], subject: str, standard: float
) -> pd.DataFrame:
    """The squares of town with the most incidents that `subject` reaches late."""
    sites, xy = evidence.data.sites, coordinates(evidence.test_incidents)[reach.incident]
    late = {f"late_{name}": reach.weight * (a.first > standard) for name, a in arrivals.items()}
    visits = pd.DataFrame({"incidents": reach.weight, **late})
    visits[["x", "y"]] = xy * reach.weight[:, None]
    squares = visits.groupby(list((xy // _AREA_M).T)).sum()
    worst = squares[squares[f"late_{subject}"] > 0].nlargest(_WORST_AREAS, f"late_{subject}")
    centre = worst[["x", "y"]].to_numpy() / worst[["incidents"]].to_numpy()
    lon, lat = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True).transform(*centre.T)
    near = sites["name"].to_numpy()[KDTree(coordinates(sites)).query(centre)[1]]
    return worst.drop(columns=["x", "y"]).assign(near=near, lon=lon.round(5), lat=lat.round(5))
