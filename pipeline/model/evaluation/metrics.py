"""The records that make up metrics.json. docs/reference/outputs.md describes it for users."""

from pipeline.stored import Stored


class HeldOut(Stored):
    """The incidents on which the layouts are evaluated.

    Attributes:
        months: The number of held-out months. If it is 0, the training incidents are used.
        incidents: The number of incidents.
    """

    months: int
    incidents: int


class TravelFigures(Stored):
    """A layout's figures for travel alone. Each is None if there is nothing to measure.

    Attributes:
        within_4_min: The share of incidents within 4 minutes of the nearest staffed station.
        within_standard: The share within the response standard.
        mean_min: The mean minutes to the incidents that are reached.
        p90_min: The minutes within which 90% of incidents are reached.
        second_within_6_min: The share within 6 minutes of the second nearest staffed station.
    """

    within_4_min: float | None = None
    within_standard: float | None = None
    mean_min: float | None = None
    p90_min: float | None = None
    second_within_6_min: float | None = None


class CostTerms(Stored):
    """The five terms of the paper's cost, in the model's money over `horizon_months`."""

    stations: float
    trucks: float
    travel: float
    overtime: float
    shortage: float


class PaperCost(CostTerms):
    """A plan's cost over the scenarios of held-out month and period, as the paper reports it.

    The five terms are means over the scenarios. Only the shortage depends on the held-out months.
    The fields that end in `_without_penalties` leave out overtime and shortage.

    Attributes:
        aver: The mean total cost.
        qua: Its upper quartile.
        wor: Its maximum.
    """

    aver: float
    qua: float
    wor: float
    aver_without_penalties: float
    qua_without_penalties: float
    wor_without_penalties: float


class RealisedCost(CostTerms):
    """The cost of answering the held-out incidents themselves, by term and in total."""

    total: float


class LayoutMetrics(TravelFigures):
    """One layout's travel figures, size and costs.

    It has no costs if the model finds no fleet that serves the demand.

    Attributes:
        stations: The number of stations.
        trucks: The number of trucks, if known.
        objective: The layout's value under the study's objective.
        cost: The cost as planned on the training months.
        realised_cost: The cost on the held-out incidents.
        empty_stations: The number of stations with no truck.
        all_staffed: If some stations are empty, the travel figures with a truck in each.
    """

    stations: int
    trucks: int | None = None
    objective: float | None = None
    cost: PaperCost | None = None
    realised_cost: RealisedCost | None = None
    empty_stations: int = 0
    all_staffed: TravelFigures | None = None


class Difference(Stored):
    """The change in a figure, in the figure's unit, with its 95% confidence interval.

    Attributes:
        change: The new value less the old, or None if either is undefined.
        low: The lower end of the interval, or None if there is no interval.
        high: The upper end.
    """

    change: float | None
    low: float | None = None
    high: float | None = None


class ArrivalErrors(Stored):
    """The median absolute error of three predictions of recorded arrivals, in minutes.

    Attributes:
        in_use: The error of the study's driving model.
        uncalibrated: The error of the default driving model.
        iso_formula: The error of the ISO formula, 0.65 minutes plus 1.7 for each mile of road.
    """

    in_use: float
    uncalibrated: float
    iso_formula: float


class Metrics(Stored):
    """The content of metrics.json.

    Attributes:
        held_out: The incidents on which the layouts are evaluated.
        today: Today's stations, if there are any.
        plan: The plan's stations.
        difference: The plan's change from today in each figure, by name.
        arrival_error_min: The accuracy of the travel times, if any trips have recorded times.
    """

    held_out: HeldOut
    today: LayoutMetrics | None = None
    plan: LayoutMetrics
    difference: dict[str, Difference] = {}  # noqa: RUF012 - pydantic copies defaults
    arrival_error_min: ArrivalErrors | None = None

    @property
    def layouts(self) -> dict[str, LayoutMetrics]:
        """The layouts that were evaluated, by name."""
        named = {"today": self.today, "plan": self.plan}
        return {name: figures for name, figures in named.items() if figures}


def verdict_of(difference: Difference, more_is_better: bool = True) -> str:
    """Say whether a change is better or worse, if its interval excludes zero."""
    if difference.low is None or difference.high is None:
        return "not tested"
    if difference.low <= 0 <= difference.high:
        return "no change" if difference.low == difference.high else "within noise"
    return "better" if (difference.low > 0) == more_is_better else "worse"
