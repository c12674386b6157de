"""The colour scales that the report's maps and the app's share."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats
from pipeline.layer_catalog import SEQUENTIAL

_GAIN_TO_LOSS = ("#3b7fbf", "#80b8d8", "#d1e5f0", "#f6f6f4", "#fee0b6", "#f1a340", "#c9680f")


@dataclass(frozen=True)
class ColourScale:
    """A division of values into classes, each with a colour.

    Attributes:
        title: The legend's title, with the unit.
        breaks: The boundaries between the classes, in rising order.
        colours: The colour of each class, so one more than there are breaks.
    """

    title: str
    breaks: list[float]
    colours: list[str]

    def colour_of(self, value: float) -> str:
        """Return the colour of the class that holds a value."""
        return self.colours[int(np.digitize(value, self.breaks))]


def demand_scale(density: Floats, interval: str) -> ColourScale:
    """Return a scale of demand, with breaks at rounded quantiles of the cells that have any.

    Args:
        density: The trucks sent in an interval per square kilometre, shape (cells,).
        interval: "month", "week" or "day".
    """
    quantiles = np.quantile(density[density > 0] if density.any() else 1, [0.35, 0.65, 0.87, 0.97])
    breaks = sorted({float(f"{value:.2g}") for value in quantiles})
    breaks = breaks if len(breaks) > 1 else [breaks[0] / 2, breaks[0] * 2]
    return ColourScale(
        f"Trucks sent a {interval}, per km²", breaks, list(SEQUENTIAL[: len(breaks) + 1])
    )


def time_scale(standard_min: float) -> ColourScale:
    """Return a scale of travel minutes that is blue within the standard and orange past it."""
    breaks = [round((standard_min or 6) * share, 1) for share in (1 / 3, 2 / 3, 1, 4 / 3, 5 / 3)]
    colours = ["#6baed6", "#b3d5ea", "#e8f1f8", "#fdd0a2", "#fd8d3c", "#a63603"]
    return ColourScale("Minutes from the nearest station", breaks, colours)


def time_change_scale(baseline: str = "today") -> ColourScale:
    """Return a scale of the change in travel minutes: blue for less and orange for more."""
    title = f"Minutes of driving less (blue) or more (orange) than {baseline}"
    return ColourScale(title, [-2, -1, -0.1, 0.1, 1, 2], list(_GAIN_TO_LOSS))


def share_change_scale() -> ColourScale:
    """Return a scale of the change in the share on time, in points: blue for a gain."""
    title = "Calls in 100 that become on time (blue) or late (orange)"
    return ColourScale(title, [-10, -2.5, -0.5, 0.5, 2.5, 10], list(_GAIN_TO_LOSS[::-1]))


def on_time_scale() -> ColourScale:
    """Return a scale of the share on time, in percent: blue for most calls and orange for few."""
    colours = ["#c9680f", "#f1a340", "#fee0b6", "#d1e5f0", "#80b8d8"]
    return ColourScale("Calls in 100 that are on time", [40, 60, 80, 90], colours)


def growth_scale(first_year: int, last_year: int) -> ColourScale:
    """Return a scale of the growth in calls, in percent: blue for fewer and orange for more."""
    colours = ["#80b8d8", "#f6f6f4", "#fee8c8", "#fdd0a2", "#f1a340", "#c9680f", "#7f3b08"]
    title = f"Growth in calls from {first_year} to {last_year}, in percent"
    return ColourScale(title, [-5, 5, 15, 30, 50, 100], colours)
