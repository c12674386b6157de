"""An independent check of a plan against the input tables.

Nothing here comes from the code that builds or solves the model, so the audit has its own formulas
for every objective and limit. Even the worst case is reached another way: from the dual side, as
the lower of two majorants, with no probabilities.

The helpers work on pandas objects that are indexed by ids as text. `trips` holds the travel table's
rows for the open stations, `calls` the plan's assignment, and `trucks` each open station's fleet.
Where `demand` is a series, it holds each cell's mean calls a month.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.errors import SolverError
from pipeline.model.plan import Plan
from pipeline.model.settings import ASSUMED_SCATTER, ModelSettings

_TOLERANCE = 1e-6
_PAIR_KEYS = ["cell_id", "site_id"]


def audit(
    plan: Plan,
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    model: ModelSettings,
    samples: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    risks: pd.DataFrame | None = None,
) -> None:
    """Check that a plan keeps every constraint and has the value that it states.

    Args:
        plan: The plan to check.
        sites: The table of sites that was given to `solve`.
        demand: The table of demand that was given to `solve`.
        travel: The table of travel times that was given to `solve`.
        model: The question that the plan should answer.
        samples: The demand samples and travel samples, if the plan minimises the average over them
            and not the worst case.
        risks: The table of risks that was given to `solve`, if any.

    Raises:
        SolverError: The plan has faults, which the message lists.
    """
    sites = _indexed_by(sites, ["site_id"])
    district = _indexed_by(demand, ["cell_id"]).get("district")
    demand = _indexed_by(demand, ["cell_id"])[["min", "max", "mean", "mad"]].astype(float)
    trucks = _indexed_by(plan.stations, ["site_id"])["trucks"]
    calls = _indexed_by(plan.assignment, _PAIR_KEYS)["calls"]
    times = _assigned_rows(travel, calls)[["min", "max", "mean", "mad"]].astype(float)
    service_value = _OBJECTIVE_CHECKS[model.objective].service_value  # None for the paper's cost
    faults = list(_layout_faults(trucks, sites, model))
    if risks is not None and len(risks):
        is_open = _ids_as_text(risks["site_id"]).isin(trucks.index[trucks > 0])
        if not is_open.groupby(risks["name"]).any().all():
            faults.append("a risk is not reached in time")
    if service_value is None:
        faults += _assignment_faults(calls, trucks, demand, times, model)
    if not faults and (service_value is not None or model.limits_time):
        trips, today = (_trips_from(travel, ids) for ids in (trucks.index, _existing_sites(sites)))
        faults += _limit_faults(trips, today, demand["mean"], district, model)
        if service_value is not None:
            faults += _service_faults(trips, calls, demand["mean"], model)
    if not faults:
        if service_value is None:
            cost = _cost_terms(calls, trucks, sites, demand, times, model, samples)
        else:
            value = service_value(_OpenStations(len(trucks), trips, demand["mean"], model))
            cost = {next(iter(plan.cost)): value}
        if model.move_cost and model.question == "relocate":
            cost["moves"] = model.move_cost * len(_existing_sites(sites) - set(trucks.index))
        # A shortage is a difference of demands, so its rounding error is a share of theirs.
        price = model.horizon_months * model.shortage_cost if service_value is None else 1
        rounding_error = 1e-12 * price * demand["max"].sum()
        faults = list(_cost_faults(plan, cost, rounding_error))
    if faults:
        raise _audit_error(faults)


def audit_phases(
    plan: Plan,
    phase_plans: list[Plan],
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    yearly: pd.DataFrame | None,
    model: ModelSettings,
) -> None:
    """Check that a plan in phases is allowed, and that its years sum to the stated value.

    Args:
        plan: The plan over all phases.
        phase_plans: Each phase as a plan for one of its years. Each is audited too.
        sites: The table of sites that was given to `solve`.
        demand: The table of demand that was given to `solve`.
        travel: The table of travel times that was given to `solve`.
        yearly: The table of yearly demand, if there is one.
        model: The question that the plan should answer.

    Raises:
        SolverError: The plan has faults, which the message lists.
    """
    any_layout = model.model_copy(update={"question": "design", "count": None})
    expected = 0.0
    for phase_plan, years in zip(phase_plans, model.phase_years, strict=True):
        mean = _mean_demand(demand, yearly, years, model)
        audit(phase_plan, sites.drop(columns="status", errors="ignore"), mean, travel, any_layout)
        expected += len(years) * phase_plan.objective
    layouts = [set(_ids_as_text(phase_plan.stations["site_id"])) for phase_plan in phase_plans]
    sites = _indexed_by(sites, ["site_id"])
    expected += model.charge_a_move * len(layouts[-1] - _existing_sites(sites))
    faults = list(_schedule_faults(plan, layouts, sites, model))
    if not math.isclose(plan.objective, expected, rel_tol=_TOLERANCE, abs_tol=1e-12):
        faults.append(f"its years sum to {expected}, and it states {plan.objective}")
    if plan.lower_bound > plan.objective * (1 + _TOLERANCE):
        faults.append("its bound is above its value")
    if faults:
        raise _audit_error(faults)


def _layout_faults(trucks: pd.Series, sites: pd.DataFrame, model: ModelSettings) -> Iterator[str]:
    """Yield the ways in which the stations and fleets break the question or the budget."""
    chosen = set(trucks.index)
    if len(chosen) < len(trucks) or not chosen <= set(sites.index):
        yield "a station is unknown or listed twice"
        return
    today = _existing_sites(sites)
    # fewest_stations takes a count as the most, and a budget may stand for one.
    count = len(sites) if model.count is None else model.count
    is_upper_limit = _OBJECTIVE_CHECKS[model.objective].count_is_upper_limit
    fewest = 0 if model.count is None or is_upper_limit else count
    opened, closed = len(chosen - today), len(today - chosen)
    answers = {
        "baseline": opened == closed == 0,
        "relocate": opened == closed <= count,
        "add": closed == 0 and fewest <= opened <= count,
        "design": fewest <= len(chosen) <= count,
    }
    if not answers[model.question]:
        yield f"opening {opened} and closing {closed} does not answer '{model.question}'"
    if _sites_marked(sites, "status", ["required"]) - chosen:
        yield "a required site is closed"
    if _sites_marked(sites, "status", ["forbidden"]) & chosen:
        yield "a forbidden site is open"
    spent = _site_numbers(sites, "station_cost", model.station_cost)[sorted(chosen - today)].sum()
    if model.budget is not None and spent > model.budget * (1 + _TOLERANCE):
        yield "the new stations cost more than the budget"
    most = _site_numbers(sites, "max_trucks", model.max_trucks)[trucks.index]
    if not ((trucks % 1 == 0) & (trucks >= model.min_trucks) & (trucks <= most)).all():
        yield "a fleet is outside its limits"


def _assignment_faults(
    calls: pd.Series,
    trucks: pd.Series,
    demand: pd.DataFrame,
    times: pd.DataFrame,
    model: ModelSettings,
) -> Iterator[str]:
    """Yield the ways in which the assignment breaks the constraints of the paper's model."""
    if len(times) != len(calls):
        yield "calls use a pair with no travel time, or one pair twice"
    if not (calls >= 0).all() or (model.allocation == "whole" and (calls % 1 != 0).any()):
        yield "calls are negative, or not whole where they must be"
    load = calls.groupby("site_id").sum()
    if not load.index.isin(trucks.index).all():
        yield "calls go to a closed site"
    elif (load > trucks[load.index] * model.calls_per_truck * (1 + _TOLERANCE) + _TOLERANCE).any():
        yield "a station has more calls than its trucks can take"
    served = calls.groupby("cell_id").sum().reindex(demand.index, fill_value=0)
    if (served < demand["mean"] * (1 - _TOLERANCE) - 1e-8).any():
        yield "a cell's mean demand is not met"


def _service_faults(
    trips: pd.DataFrame, calls: pd.Series, demand: pd.Series, model: ModelSettings
) -> Iterator[str]:
    """Yield the faults of an assignment under a service objective."""
    check, minutes = _OBJECTIVE_CHECKS[model.objective], _nearest_minutes(trips, demand)
    assigned_minutes = trips["mean"].astype(float).reindex(calls.index).droplevel("site_id")
    reachable_minutes = minutes[minutes < np.inf]
    if (
        len(assigned_minutes) != len(reachable_minutes)
        or not assigned_minutes.reindex(reachable_minutes.index).eq(reachable_minutes).all()
    ):
        yield "a cell is not given to its nearest station"
    elif not np.allclose(
        calls.droplevel("site_id")[reachable_minutes.index], demand[reachable_minutes.index]
    ):
        yield "a cell's calls are not its mean demand"
    if check.must_reach_every_cell and len(reachable_minutes) < len(minutes):
        yield "a cell with demand is out of reach"
    beyond = _uncovered_calls(trips, demand, model.response_standard_min, 1)
    allowed = (1 - model.target_share + 1e-8) * demand.sum()
    if check.must_meet_target_share and beyond > allowed:
        yield "too few calls are within the standard"


def _limit_faults(
    trips: pd.DataFrame,
    todays_trips: pd.DataFrame,
    demand: pd.Series,
    district: pd.Series | None,
    model: ModelSettings,
) -> Iterator[str]:
    """Yield the limits on travel time that are broken. `district` names each cell's district."""
    cells = pd.DataFrame({"calls": demand, "minutes": _least_by_cell(trips["mean"], demand)})
    cells = cells.assign(today=_least_by_cell(todays_trips["mean"], demand), district=district)
    cells = cells[cells["calls"] > 0]
    if model.max_time_min is not None and (cells["minutes"] > model.max_time_min).any():
        yield "a cell with demand is beyond max_time_min"
    if model.max_district_loss_min is not None:
        cells = cells[(cells["today"] < np.inf) & (cells["district"].astype(str).str.strip() != "")]
        lost = cells.assign(lost=cells["calls"] * (cells["minutes"] - cells["today"]))
        sums = lost.groupby("district")[["lost", "calls"]].sum()
        if not (sums["lost"] <= sums["calls"] * (model.max_district_loss_min + _TOLERANCE)).all():
            yield "a district loses more than max_district_loss_min"


def _cost_faults(plan: Plan, cost: dict[str, float], rounding_error: float) -> Iterator[str]:
    """Yield each term that differs from the recomputed `cost`, and a bound that is too high."""
    total = sum(cost.values())
    rounding_error += 1e-12 * total
    for term, value in (cost | {"objective": total}).items():
        stated = plan.objective if term == "objective" else plan.cost[term]
        if not math.isclose(stated, value, rel_tol=_TOLERANCE, abs_tol=rounding_error):
            yield f"{term} costs {value:,.6f}, not {stated:,.6f}"
    if not plan.lower_bound <= total * (1 + _TOLERANCE) + rounding_error:
        yield "the lower bound is above the plan's cost"


def _schedule_faults(
    plan: Plan, layouts: list[set[str]], sites: pd.DataFrame, model: ModelSettings
) -> Iterator[str]:
    """Yield the faults in the changes from each phase's layout to the next."""
    today, required = _existing_sites(sites), _sites_marked(sites, "status", ["required"])
    price, before, unspent = _site_numbers(sites, "station_cost", model.station_cost), today, 0.0
    opening_years = _indexed_by(plan.stations, ["site_id"])["opens"]
    for phase, layout in zip(model.phases or (), layouts, strict=True):
        opened, closed = layout - before, before - layout
        unspent += phase.budget * (1 + _TOLERANCE) - price[sorted(opened)].sum()
        station_count = len(layout if model.question == "design" else layout - today)
        closings = {"add": 0, "relocate": len(opened)}.get(model.question, len(closed))
        broken = {
            "it spends more than it has": unspent < 0,
            "it closes what it built, or reopens what it closed": closed - today or opened & today,
            f"it does not answer '{model.question}'": len(closed) != closings,
            "it has more than model.count": model.count is not None and station_count > model.count,
            "a required station is closed": closed & required,
            "a forbidden site is open": layout & _sites_marked(sites, "status", ["forbidden"]),
            "a station has the wrong year": not opening_years.reindex(sorted(opened))
            .isin([phase.year])
            .all(),
        }
        yield from (f"in {phase.year} {words}" for words, fault in broken.items() if fault)
        before = layout
    if required - before:
        yield "a required site never opens"


def _cost_terms(
    calls: pd.Series,
    trucks: pd.Series,
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    times: pd.DataFrame,
    model: ModelSettings,
    samples: tuple[pd.DataFrame, pd.DataFrame] | None,
) -> dict[str, float]:
    """Return the terms of the paper's cost: the worst case, or the average over `samples`."""
    served = calls.groupby("cell_id").sum().reindex(demand.index, fill_value=0)
    standard, months = model.response_standard_min, model.horizon_months
    if samples is None:
        minutes, late = times["mean"], _worst_excess(times, standard)
        missed = _worst_excess(demand, served).sum()
    else:
        monthly = _indexed_by(samples[0], ["cell_id"])
        excess = monthly["demand"].astype(float) - served.reindex(monthly.index)
        missed = excess.clip(lower=0).sum() / monthly["month"].nunique()
        trips = _assigned_rows(samples[1], calls)["minutes"].astype(float)
        minutes = trips.groupby(_PAIR_KEYS).mean()
        late = (trips - standard).clip(lower=0).groupby(_PAIR_KEYS).mean()
    return {
        "stations": _site_numbers(sites, "station_cost", model.station_cost)[trucks.index].sum(),
        "trucks": model.truck_cost * trucks.sum(),
        "travel": months * model.travel_cost * (calls * minutes).sum(),
        "overtime": months * model.overtime_cost * (calls * late).sum(),
        "shortage": months * model.shortage_cost * missed,
    }


def _worst_excess(stats: pd.DataFrame, level: pd.Series | float) -> pd.Series:
    """Return sup E[(X - level)+] for each row of statistics.

    It is the lower of two majorants: the chord over the range, and the V through the mean.
    """
    low, high, mean = stats["min"], stats["max"], stats["mean"]
    at_low, at_high, at_mean = ((point - level).clip(lower=0) for point in (low, high, mean))
    chord = at_low + (at_high - at_low) * (mean - low) / (high - low)
    bend = (at_high - at_mean) / (high - mean) - (at_mean - at_low) / (mean - low)
    worst = np.minimum(chord, at_mean + bend * stats["mad"] / 2)
    return worst.where((low < mean) & (mean < high), at_mean)


def _least_by_cell(values: pd.Series, demand: pd.Series, otherwise: float = np.inf) -> pd.Series:
    """Return the least of each cell's pair values, or `otherwise` for a cell with no pair."""
    return values.astype(float).groupby("cell_id").min().reindex(demand.index, fill_value=otherwise)


def _uncovered_calls(
    trips: pd.DataFrame, demand: pd.Series, standard: float, stations: int
) -> float:
    """Return the calls of the cells with fewer than `stations` within `standard` minutes."""
    near = (trips["mean"].astype(float) <= standard).groupby("cell_id").sum()
    return float(demand.drop(near.index[near >= stations]).sum())


def _late_calls(trips: pd.DataFrame, demand: pd.Series, model: ModelSettings) -> float:
    """Return the expected late calls a month, from the column `late` or log-normal times."""
    standard = model.response_standard_min

    def chance_late(median: float) -> float:
        if not median or not standard:
            return float(median > 0)
        spread = (model.scatter or ASSUMED_SCATTER) * math.sqrt(2)
        return math.erfc((math.log(standard) - math.log(median)) / spread) / 2

    if model.scatter is None and "late" in trips:
        return float((demand * _least_by_cell(trips["late"], demand, 1)).sum())
    return float((demand * _nearest_minutes(trips, demand).map(chance_late)).sum())


def _nearest_minutes(trips: pd.DataFrame, demand: pd.Series) -> pd.Series:
    """Return the minutes from the nearest station to each cell that has demand."""
    return _least_by_cell(trips["mean"], demand)[demand > 0]


class _OpenStations(NamedTuple):
    """A plan's stations and their trips, from which a service objective is recomputed."""

    station_count: int
    trips: pd.DataFrame
    demand: pd.Series
    model: ModelSettings

    def late_calls(self) -> float:
        return _late_calls(self.trips, self.demand, self.model)

    def uncovered_calls(self, stations_needed: int) -> float:
        return _uncovered_calls(
            self.trips, self.demand, self.model.response_standard_min, stations_needed
        )

    def mean_minutes(self) -> float:
        minutes = _nearest_minutes(self.trips, self.demand)
        return float((minutes * self.demand / self.demand.sum()).sum())

    def worst_minutes(self) -> float:
        return float(max(_nearest_minutes(self.trips, self.demand), default=0))


class _ObjectiveCheck(NamedTuple):
    """How the audit recomputes one objective, and what else that objective demands of a plan."""

    service_value: Callable[[_OpenStations], float] | None  # None for the paper's cost
    must_reach_every_cell: bool = False
    must_meet_target_share: bool = False
    count_is_upper_limit: bool = False
    is_mean_over_calls: bool = False


# This repeats facts of the objective registry on purpose, so that a mistake there is caught.
_OBJECTIVE_CHECKS = {
    "cost": _ObjectiveCheck(None),
    "on_time": _ObjectiveCheck(_OpenStations.late_calls),
    "coverage": _ObjectiveCheck(lambda stations: stations.uncovered_calls(1)),
    "backup": _ObjectiveCheck(lambda stations: stations.uncovered_calls(2)),
    "mean_time": _ObjectiveCheck(
        _OpenStations.mean_minutes, must_reach_every_cell=True, is_mean_over_calls=True
    ),
    "worst_time": _ObjectiveCheck(_OpenStations.worst_minutes, must_reach_every_cell=True),
    "fewest_stations": _ObjectiveCheck(
        lambda stations: float(stations.station_count),
        must_meet_target_share=True,
        count_is_upper_limit=True,
    ),
}


def _audit_error(faults: list[str]) -> SolverError:
    return SolverError(
        f"The plan failed its audit and was not written: {'; '.join(faults)}. "
        "Try the other solver.backend, and please report this."
    )


def _ids_as_text(ids: pd.Series) -> pd.Series:
    """Return ids as text, with 7.0 written as "7"."""
    whole = pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all()
    return (ids.astype(int) if whole else ids).astype(str)


def _indexed_by(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the table indexed by these id columns, as text."""
    return table.assign(**{key: _ids_as_text(table[key]) for key in keys}).set_index(keys)


def _trips_from(pairs: pd.DataFrame, site_ids: Iterable[str]) -> pd.DataFrame:
    """Return the rows of a table of pairs that belong to these sites."""
    distinct = pairs["site_id"].drop_duplicates()
    used = distinct[_ids_as_text(distinct).isin(list(site_ids))]
    return _indexed_by(pairs[pairs["site_id"].isin(used)], _PAIR_KEYS)


def _assigned_rows(pairs: pd.DataFrame, calls: pd.Series) -> pd.DataFrame:
    """Return the rows of a table of pairs that the assignment uses."""
    rows = _trips_from(pairs, calls.index.unique("site_id"))
    return rows[rows.index.isin(calls.index)]


def _site_numbers(sites: pd.DataFrame, column: str, default: float) -> pd.Series:
    """Return each site's number in an optional column, or `default` where it has none."""
    values = sites[column] if column in sites else pd.Series(np.nan, index=sites.index)
    return pd.to_numeric(values).astype(float).fillna(default)


def _sites_marked(sites: pd.DataFrame, column: str, words: list[str]) -> set[str]:
    """Return the ids of the sites that have one of these words in a column."""
    if column not in sites:
        return set()
    return set(sites.index[sites[column].astype(str).str.strip().str.lower().isin(words)])


def _existing_sites(sites: pd.DataFrame) -> set[str]:
    """Return the ids of the sites that have a station today."""
    return _sites_marked(sites, "existing", ["true", "t", "yes", "y", "1", "1.0"])


def _mean_demand(
    demand: pd.DataFrame, yearly: pd.DataFrame | None, years: range, model: ModelSettings
) -> pd.DataFrame:
    """Return the demand table averaged over `years`.

    For an objective that is a mean over calls, each year is first scaled to a total of one.
    """
    base, tables = _indexed_by(demand, ["cell_id"])[["min", "max", "mean", "mad"]].astype(float), []
    is_mean = _OBJECTIVE_CHECKS[model.objective].is_mean_over_calls
    for year in years:
        year_demand = base.copy()
        if yearly is not None:
            year_demand.update(
                _indexed_by(yearly[yearly["year"].astype(float) == year], ["cell_id"])
            )
        tables.append(year_demand / (year_demand["mean"].sum() or 1) if is_mean else year_demand)
    return (sum(tables[1:], tables[0]) / len(years)).reset_index()
