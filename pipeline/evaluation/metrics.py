"""The content of metrics.json. docs/evaluation.md says what each figure means."""

from pipeline.stored import Stored


class HeldOut(Stored):
    """What the layouts are judged on. With 0 months, it is the training incidents."""

    months: int
    incidents: int


class TravelFigures(Stored):
    """Shares of incidents and minutes of travel; None where there is nothing to measure."""

    within_4_min: float | None = None
    within_standard: float | None = None
    mean_min: float | None = None
    p90_min: float | None = None
    second_within_6_min: float | None = None


class CostTerms(Stored):
    """The five terms of the paper's cost, over `horizon_months`."""

    stations: float
    trucks: float
    travel: float
    overtime: float
    shortage: float


class PaperCost(CostTerms):
    """The paper's Aver, Qua and Wor. Of their terms only shortage sees the held-out months."""

    aver: float
    qua: float
    wor: float
    aver_without_penalties: float
    qua_without_penalties: float
    wor_without_penalties: float


class RealisedCost(CostTerms):
    """The cost of answering the very incidents that the layout is judged on."""

    total: float


class LayoutMetrics(TravelFigures):
    """One layout. It has no fleet or costs if the model finds no fleet that serves the demand."""

    stations: int
    trucks: int | None = None
    objective: float | None = None
    cost: PaperCost | None = None
    realised_cost: RealisedCost | None = None
    empty_stations: int = 0
    all_staffed: TravelFigures | None = None  # if some are empty: the service with a truck in each


class Difference(Stored):
    """A change from today, with its 95% interval where there is one."""

    change: float | None
    low: float | None = None
    high: float | None = None


class ArrivalErrors(Stored):
    """Median absolute errors against recorded arrivals, in minutes."""

    in_use: float
    uncalibrated: float
    iso_formula: float


class Metrics(Stored):
    """Today, the plan and, in `firesite evaluate`, the user's own layout."""

    held_out: HeldOut
    today: LayoutMetrics | None = None
    plan: LayoutMetrics
    layout: LayoutMetrics | None = None
    difference: dict[str, Difference] = {}  # noqa: RUF012 - pydantic copies defaults
    arrival_error_min: ArrivalErrors | None = None

    @property
    def layouts(self) -> dict[str, LayoutMetrics]:
        """Those that were judged, by name."""
        named = {"today": self.today, "plan": self.plan, "layout": self.layout}
        return {name: figures for name, figures in named.items() if figures}
