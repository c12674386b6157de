"""The layouts and fleets that a question allows, and the errors for when there are none."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import FiresiteError, InfeasibleError, SolverError
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import Tables


@dataclass(frozen=True)
class Rules:
    """A question (baseline, relocate, add or design) as constraints on sites and on counts.

    Each array has shape (sites,).

    Attributes:
        must_open: Whether the site has to be open.
        may_open: Whether the site is allowed to be open.
        least_trucks: The fewest trucks that the site has if it is open.
        most_trucks: The most trucks that the site can hold.
        is_new: Whether the site has no station today.
        total: The exact number of open stations, or None if the solver chooses it.
        most_new: The most new sites that may open. It applies only where `total` is set.
        least_open: The fewest stations that can take the demand. Every plan obeys this anyway, but
            stating it strengthens the bounds.
        least_fleet: The fewest trucks in all that can take the demand, stated for the same reason.
        most_open: The most open stations where `total` is None. Only the MILP heeds it.
    """

    must_open: Bools
    may_open: Bools
    least_trucks: Ints
    most_trucks: Ints
    is_new: Bools
    total: int | None
    most_new: int
    least_open: int = 0
    least_fleet: int = 0
    most_open: int | None = None

    @property
    def undecided(self) -> Bools:
        """Return which sites a plan may either open or leave closed."""
        return self.may_open & ~self.must_open

    def allows(self, layout: Bools) -> bool:
        """Return whether a layout obeys the rules on sites and counts."""
        nearest = self.cheapest_layout(np.where(layout, -1.0, 1.0))
        return nearest is not None and bool((nearest == layout).all())

    def cheapest_layout(self, values: Floats) -> Bools | None:
        """Return the allowed layout with the least sum of `values`, or None if there is none."""
        layout = self.must_open.copy()
        free = np.flatnonzero(self.undecided)
        if self.total is None:
            layout[free] = values[free] < 0
            if (lacking := self.least_open - np.count_nonzero(layout)) > 0:
                rest = free[~layout[free]]
                if lacking > len(rest):
                    return None
                layout[rest[np.argsort(values[rest], kind="stable")[:lacking]]] = True
            return layout
        # The two counts are nested, so they form a matroid and taking greedily is exact.
        wanted = self.total - np.count_nonzero(layout)
        new_left = self.most_new - np.count_nonzero(layout & self.is_new)
        order = free[np.argsort(values[free], kind="stable")]
        is_new = self.is_new[order]
        order = order[~is_new | (np.cumsum(is_new) <= new_left)]
        if new_left < 0 or not 0 <= wanted <= len(order):
            return None
        layout[order[:wanted]] = True
        return layout

    def flip_costs(self, values: Floats, layout: Bools) -> Floats:
        """Return how much the least sum of `values` rises if each site is forced the other way.

        `layout` must be `cheapest_layout(values)`. The rise is infinite for a site that cannot
        change.
        """
        chosen, not_chosen = self.undecided & layout, self.undecided & ~layout
        if self.total is None:
            at_fewest = np.count_nonzero(layout) <= self.least_open
            replacement_value = values[not_chosen].min(initial=np.inf) if at_fewest else 0.0
            dropped_value = values[chosen].max(initial=0)
            flip = np.where(layout, replacement_value - values, values - dropped_value)
            return np.where(self.undecided, flip, np.inf)
        at_most_new = np.count_nonzero(layout & self.is_new) >= self.most_new
        leaving_value = np.where(
            self.is_new & at_most_new,
            values[chosen & self.is_new].max(initial=-np.inf),
            values[chosen].max(initial=-np.inf),
        )
        entering_value = np.where(
            ~self.is_new & at_most_new,
            values[not_chosen & ~self.is_new].min(initial=np.inf),
            values[not_chosen].min(initial=np.inf),
        )
        return np.where(
            self.undecided,
            np.where(layout, entering_value - values, values - leaving_value),
            np.inf,
        )


def question_rules(tables: Tables, model: ModelSettings) -> Rules:
    """Return the rules that `model.question`, `model.count` and the sites' statuses set.

    Args:
        tables: The checked inputs.
        model: The question and its limits on trucks.

    Raises:
        InfeasibleError: The rules allow no layout.
    """
    existing, count = tables.existing, model.count or 0
    least_trucks = model.min_trucks if model.objective_spec.is_cost else max(model.min_trucks, 1)
    existing_count = int(existing.sum())
    if not existing_count and model.question in ("baseline", "relocate"):
        raise InfeasibleError(
            f"The question '{model.question}' starts from today's stations, and there are none. "
            "Give inputs.stations (or mark sites as existing), or set model.question to design."
        )
    total, most_new = {
        "baseline": (existing_count, 0),
        "relocate": (existing_count, count),
        "add": (existing_count + count, count),
        "design": (model.count, len(existing)),
    }[model.question]
    if model.question != "baseline" and model.count is None:  # the budget or the cost decides
        total = total if model.question == "relocate" else None
        most_new = len(existing)
    if model.objective_spec.chooses_station_count:
        total, most_new = None, len(existing)
    most_trucks = np.where(np.isnan(tables.max_trucks), model.max_trucks, tables.max_trucks)
    rules = Rules(
        must_open=tables.required | (existing & (model.question in ("baseline", "add"))),
        may_open=~tables.forbidden & (most_trucks >= least_trucks) & (existing | (most_new > 0)),
        least_trucks=np.full(len(existing), least_trucks, dtype=np.int64),
        most_trucks=most_trucks.astype(np.int64),
        is_new=~existing,
        total=total,
        most_new=most_new,
    )
    _check_satisfiable(rules, tables, model)
    return rules


def station_costs(tables: Tables, model: ModelSettings) -> Floats:
    """Return each site's station cost, or the model's where it has none, shape (sites,)."""
    return np.where(np.isnan(tables.station_cost), float(model.station_cost), tables.station_cost)


def with_least_capacity(rules: Rules, calls: float, calls_per_truck: float) -> Rules:
    """Return the rules with the fewest trucks and stations that can take `calls` a month."""
    fleet = max(int(np.ceil(calls / calls_per_truck - 1e-7)), 0)
    lacking = fleet - rules.most_trucks[rules.must_open].sum()
    largest = np.cumsum(np.sort(rules.most_trucks[rules.undecided])[::-1])
    more = int(np.searchsorted(largest, lacking)) + 1 if lacking > 0 else 0
    return replace(rules, least_fleet=fleet, least_open=int(rules.must_open.sum()) + more)


def _check_satisfiable(rules: Rules, tables: Tables, model: ModelSettings) -> None:
    """Raise InfeasibleError, naming the cause, if the rules allow no layout."""
    if (clash := np.flatnonzero(rules.must_open & ~rules.may_open)).size:
        site = clash[0]
        if tables.forbidden[site]:
            reason = "is forbidden; clear its status or ask `relocate`"
        elif rules.most_trucks[site] < rules.least_trucks[site]:
            reason = "has a max_trucks below model.min_trucks; raise it"
        else:
            reason = "is new, and the question opens no new station; ask `add` or `relocate`"
        raise InfeasibleError(f"Site {tables.site_ids[site]} has to be open, but it {reason}.")
    if rules.cheapest_layout(np.zeros(len(rules.is_new))) is None:
        raise InfeasibleError(
            f"The question '{model.question}' needs {rules.total} open stations, at most "
            f"{rules.most_new} of them new, but {rules.must_open.sum()} sites have to be open "
            f"({(rules.must_open & rules.is_new).sum()} new) and {rules.may_open.sum()} may be "
            f"({(rules.may_open & rules.is_new).sum()} new). Change model.count, or which sites "
            "are required and forbidden."
        )


def out_of_reach_error(tables: Tables, cells: Ints) -> InfeasibleError:
    """Return the error for cells that must be served and that no allowed site can reach."""
    return InfeasibleError(
        f"There is demand in {tables.cells_named(cells)}, but no site that may open is within the "
        "cut-off (has a travel time to it). Raise travel.cutoff_min, add a site nearby, or leave "
        "the place out of the study area."
    )


def no_plan_error(rules: Rules, bound: float) -> FiresiteError:
    """Return the error for a solve that ended without a plan.

    An infinite `bound` proves that there is none. Otherwise the time ran out.
    """
    if bound == np.inf:
        return InfeasibleError(
            f"No allowed choice of {rules.total} stations both reaches every cell with demand and "
            "has the trucks for it. Raise model.count, travel.cutoff_min or model.max_trucks."
        )
    return SolverError(
        "The time limit passed before any feasible plan was found. Raise solver.time_limit_s; "
        "the default solver settings find a first plan soonest."
    )
