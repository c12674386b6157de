"""Place a house number along its street, or find where streets meet. Positions are in metres."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import shapely
from pandas.api.typing import DataFrameGroupBy

from pipeline.arrays import concatenated_ranges

_NUMBERS_A_BIN = 20  # an address is compared only with the ranges that reach into its bin
_SAME_PLACE_M = 300  # matches further apart than this are different places
_MEET_M = 30  # the two halves of a divided road may stop this far from a side street
_MOST_NUMBERS_BETWEEN, _LONGEST_RANGE = 100, 20_000


def between_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return a range from each address point to the next on its side, where the two are near."""
    points = points.drop_duplicates(["street", "first", "postcode", "town"])
    points = points.assign(side=points["first"] % 2).sort_values(["street", "side", "first"])
    after = points.groupby(["street", "side"])[["first", "geometry"]].shift(-1).dropna()
    points = points.loc[after.index].assign(last=after["first"])
    ends = points["geometry"].to_numpy(), after["geometry"].to_numpy()
    ranges = points.assign(geometry=shapely.shortest_line(*ends))
    is_near = shapely.distance(*ends) <= _SAME_PLACE_M
    return ranges[is_near & (ranges["last"] - ranges["first"] <= _MOST_NUMBERS_BETWEEN)]


def place_numbers(wanted: pd.DataFrame, ranges: pd.DataFrame, slack: int) -> pd.DataFrame:
    """Place house numbers in the ranges that hold them.

    Args:
        wanted: The addresses, with `street`, `number`, `is_block`, `postcode` and `town`.
        ranges: The ranges or points, as `reference.SPAN_COLUMNS` with the `street`.
        slack: How far outside a range a number may be, if no range holds it. A block's may always
            be half a block outside.

    Returns:
        The `x` and `y` of those that were found, by their index in `wanted`. They are NaN for an
        address that is in two places.
    """
    ends = ranges[["first", "last"]]
    low, high = ends.min(axis=1).to_numpy(float), ends.max(axis=1).to_numpy(float)
    reach = 50 if wanted["is_block"].any() and slack else slack
    first_bin, last_bin = ((low - reach) // _NUMBERS_A_BIN, (high + reach) // _NUMBERS_A_BIN)
    counts = np.where(high - low <= _LONGEST_RANGE, last_bin - first_bin + 1, 0).astype(int)
    row = np.repeat(np.arange(len(ranges)), counts)
    bins = pd.DataFrame({"row": row, "street": ranges["street"].to_numpy()[row]})
    bins["bin"] = concatenated_ranges(first_bin.astype(int), counts)
    asked = wanted.assign(bin=(wanted["number"] // _NUMBERS_A_BIN).astype(int))
    pairs = asked.reset_index(names="wanted").merge(bins, on=["street", "bin"])
    row, number = pairs["row"].to_numpy(), pairs["number"].to_numpy()
    outside = np.maximum(np.maximum(low[row] - number, number - high[row]), 0)
    is_other_side = (low[row] % 2 == high[row] % 2) & (low[row] % 2 != number % 2)
    pairs["misfit"] = 2 * outside + is_other_side * ~pairs["is_block"]
    for key, penalty in (("postcode", 2000), ("town", 1000)):
        known = ranges[key].to_numpy(object)[row]
        pairs["misfit"] += penalty * (pairs[key].notna() & pd.notna(known) & (pairs[key] != known))
    pairs = pairs[outside <= np.where(pairs["is_block"], reach, slack)]
    # The other side of a street is near, but the same number on another of that name is not.
    pairs = pairs[pairs["misfit"] <= pairs.groupby("wanted")["misfit"].transform("min") + 1]

    found = ranges.iloc[pairs["row"]]
    first, last = (found[end].to_numpy(float) for end in ("first", "last"))
    share = np.divide(
        pairs["number"] - first, last - first, out=np.full(len(found), 0.5), where=last != first
    )
    shapes = found["geometry"].to_numpy(copy=True)
    is_line = shapely.get_dimensions(shapes) == 1
    along = np.asarray(share).clip(0, 1)[is_line]
    shapes[is_line] = shapely.line_interpolate_point(shapes[is_line], along, normalized=True)
    pairs = pairs.assign(x=shapely.get_x(shapes), y=shapely.get_y(shapes)).sort_values(
        "misfit", kind="stable"
    )
    return _one_place_each(pairs)


def place_crossroads(wanted: pd.Series, shapes: np.ndarray) -> pd.DataFrame:
    """Find where streets meet.

    Args:
        wanted: For each crossroads, a tuple with the numbers that each of its streets could have.
        shapes: Each street's lines as one shape, by its number. None for one that has no lines.

    Returns:
        The result of `place_numbers`, with the two streets that meet as `street` and `other`.
    """
    rows = [
        (key, number, *pair)
        for key, streets in wanted.items()
        for number, (one, other) in enumerate(combinations(streets, 2))
        for pair in product(one, other)
        if pair[0] != pair[1]
    ]
    pairs = pd.DataFrame(rows, columns=["wanted", "names", "street", "other"], dtype=int)
    distinct = pairs[["street", "other"]].drop_duplicates()
    one, other = shapes[distinct["street"]], shapes[distinct["other"]]
    is_near = shapely.dwithin(one, other, _MEET_M)
    distinct, one, other = distinct[is_near], one[is_near], other[is_near]
    shared = shapely.intersection(one, other)
    apart = shapely.is_empty(shared)
    shared[apart] = shapely.shortest_line(one[apart], other[apart])
    xy, row = shapely.get_coordinates(shared, return_index=True)
    pairs = pairs.merge(distinct.iloc[row].assign(x=xy[:, 0], y=xy[:, 1]))
    places = _one_place_each(pairs)
    # Where two typed names fit several pairs of streets, those must all meet at one corner.
    readings = pairs.groupby(["wanted", "names"])
    has_rivals = readings[["street", "other"]].nunique().max(axis=1) > 1
    in_doubt = has_rivals[has_rivals & (_spread_m(readings[["x", "y"]]) > 2 * _MEET_M)]
    places.loc[in_doubt.index.unique("wanted")] = np.nan
    return places.join(pairs.groupby("wanted")[["street", "other"]].first())


def middle_of(shapes: np.ndarray) -> np.ndarray:
    """Return the middle of each street that is short enough to be one place, shape (streets, 2)."""
    west, south, east, north = shapely.bounds(shapes).T
    is_short = np.hypot(east - west, north - south) <= _SAME_PLACE_M
    return np.where(is_short[:, None], np.column_stack([west + east, south + north]) / 2, np.nan)


def _one_place_each(pairs: pd.DataFrame) -> pd.DataFrame:
    places = pairs.groupby("wanted")[["x", "y"]]
    first = places.first().astype(float)
    first[_spread_m(places) > _SAME_PLACE_M] = np.nan
    return first


def _spread_m(places: DataFrameGroupBy) -> np.ndarray:
    return np.asarray(np.hypot(*(places.max() - places.min()).to_numpy(float).T))
