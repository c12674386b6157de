"""Match addresses against the known streets, the surest way first, and place them in metres.

Many towns have a 150 Main Street. The reference decides where it has postcodes or towns, and
elsewhere the file's other addresses do.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Self

import numpy as np
import pandas as pd
import shapely
from pandas.api.typing import DataFrameGroupBy
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints, concatenated_ranges
from pipeline.inputs.addresses.parsing import StreetIndex, parse_addresses
from pipeline.inputs.cells import meant

_HERE, _UNKNOWN, _ELSEWHERE = 1, 0, -1
_BORDER_M = 200  # this near a postcode or town, an address may be said to be in it
_NEIGHBOURHOOD_M, _MOST_NEIGHBOURS, _FEWEST_NEIGHBOURS = 1000, 12, 3
_ADDRESSES_OF_A_PLACE = 10  # a town that so many give is real, even if the reference lacks its name
_NUMBERS_A_BIN = 20  # an address is compared only with the ranges that reach into its bin
_SAME_PLACE_M = 300  # matches further apart than this are different places
_MEET_M = 30  # the two halves of a divided road may stop this far from a side street
_MOST_NUMBERS_BETWEEN, _LONGEST_RANGE = 100, 20_000
_SLACK = 20  # house numbers past the end of a range
_MOST_NAMED = 4
_SIMILAR = " (similar name)"


def labelled_points(spans: pd.DataFrame) -> pd.DataFrame:
    """Return points along the reference's `SPAN_COLUMNS`, with `x`, `y`, `postcode` and `town`."""
    spans = spans.dropna(subset=["postcode", "town"], how="all")
    shapes = shapely.segmentize(spans["geometry"].to_numpy(), _BORDER_M / 2)
    xy, row = shapely.get_coordinates(shapes, return_index=True)
    return spans[["postcode", "town"]].iloc[row].assign(x=xy[:, 0], y=xy[:, 1])


def with_one_spelling(towns: pd.Series, known: pd.Series) -> pd.Series:
    """Spell each town as the reference or commoner rows do, if it has a slip or is cut short."""
    names, spelling = list(known.dropna().unique()), {}
    for town in towns.value_counts().index:
        longer = [name for name in names if name.startswith(town) and " " not in name[len(town) :]]
        spelling[town] = meant(town, names) or next(iter(longer), town)
        if spelling[town] not in names:
            names.append(town)
    return towns.map(spelling).astype(str)


def is_elsewhere(placed: pd.DataFrame, reference: pd.DataFrame) -> Bools:
    """Return whether each address was placed outside the postcode or town that it names.

    Args:
        placed: The addresses, with the `x` and `y` of their matches, `postcode` and `town`.
        reference: The result of `labelled_points`.
    """
    postcode, town = (_by_reference(placed, reference, key) for key in ("postcode", "town"))
    # A postal town and a municipality may be two names for one place.
    is_common = placed["town"].map(placed["town"].value_counts()) >= _ADDRESSES_OF_A_PLACE
    town[is_common & ~placed["town"].isin(reference["town"])] = _UNKNOWN
    # The other addresses are weaker evidence, so either part that fits them is enough.
    peers = np.array([_by_other_addresses(placed, key) for key in ("postcode", "town")])
    by_peers = np.where((peers == _HERE).any(axis=0), _HERE, peers.min(axis=0))
    verdict = np.select([postcode != _UNKNOWN, town != _UNKNOWN], [postcode, town], by_peers)
    return np.asarray(verdict == _ELSEWHERE)


def _by_reference(placed: pd.DataFrame, reference: pd.DataFrame, key: str) -> Ints:
    """Judge each address by whether the reference has its postcode or town at its match."""
    known = reference.dropna(subset=key)
    if known.empty or placed[key].isna().all():
        return np.full(len(placed), _UNKNOWN)
    can_tell = placed[key].notna() & (_metres_to(known, placed) <= _BORDER_M)
    fits = _is_near_its_own(placed, known, key, _BORDER_M)
    return np.where(can_tell, np.where(fits, _HERE, _ELSEWHERE), _UNKNOWN)


def _by_other_addresses(placed: pd.DataFrame, key: str) -> Ints:
    """Judge each address by whether its postcode or town is the usual one anywhere near it."""
    verdict, has_label = np.full(len(placed), _UNKNOWN), placed[key].notna().to_numpy()
    rows = placed[has_label]
    if len(rows) <= _FEWEST_NEIGHBOURS:
        return verdict
    xy, labels = rows[["x", "y"]].to_numpy(float), pd.factorize(rows[key])[0]
    metres, near = KDTree(xy).query(xy, _MOST_NEIGHBOURS, distance_upper_bound=_NEIGHBOURHOOD_M)
    alike = (np.append(labels, -1)[near] == labels[:, None]).sum(axis=1)
    others = np.isfinite(metres).sum(axis=1) - alike
    is_usual = (others < _FEWEST_NEIGHBOURS) | (alike >= others)
    fits = _is_near_its_own(rows, rows[is_usual], key, _NEIGHBOURHOOD_M)
    verdict[has_label] = np.where(fits, _HERE, _ELSEWHERE)
    return verdict


def _is_near_its_own(rows: pd.DataFrame, known: pd.DataFrame, key: str, metres: float) -> Bools:
    """Return whether each row is within `metres` of a known one with the same postcode or town."""
    fits, known_by_label = np.zeros(len(rows), dtype=bool), known.groupby(key).indices
    for label, positions in rows.groupby(key).indices.items():
        if label in known_by_label:
            own = known.iloc[known_by_label[label]]
            fits[positions] = _metres_to(own, rows.iloc[positions]) <= metres
    return fits


def _metres_to(known: pd.DataFrame, rows: pd.DataFrame) -> Floats:
    tree = KDTree(known[["x", "y"]].to_numpy(float))
    return np.asarray(tree.query(rows[["x", "y"]].to_numpy(float))[0])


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


@dataclass(frozen=True)
class Gazetteer:
    """The known streets and house numbers, in metres.

    Attributes:
        index: The streets.
        shapes: Each street's lines, by its number. None for one that only the points have.
        points: The address points, as `reference.SPAN_COLUMNS` with the `street`'s number.
        ranges: The roads' ranges, likewise.
    """

    index: StreetIndex
    shapes: np.ndarray
    points: pd.DataFrame
    ranges: pd.DataFrame

    @classmethod
    def of(cls, lines: pd.DataFrame, ranges: pd.DataFrame, points: pd.DataFrame) -> Self:
        """Index what `reference.read_streets` and `reference.read_points` return."""
        names = pd.concat([lines["name"], points["name"]]).unique()
        index = StreetIndex(names)
        numbers = {name: index.number_of(name) for name in names}
        lines, ranges, points = (
            rows.assign(street=rows["name"].map(numbers).astype(int))
            for rows in (lines, ranges, points)
        )
        lines, shapes = lines.sort_values("street"), np.full(len(index.names), None, dtype=object)
        parts, line = shapely.get_parts(lines["geometry"].to_numpy(), return_index=True)
        if len(parts):
            shapely.multilinestrings(parts, indices=lines["street"].to_numpy()[line], out=shapes)
        return cls(index, shapes, points, ranges)

    def match(self, addresses: pd.Series) -> pd.DataFrame:
        """Return each address's `x` and `y`, its `street`, and its `match` or why it has none."""
        parsed = parse_addresses(addresses, self.index.is_known)
        # Where few addresses name a town, the words after a street are as likely a remark.
        towns = parsed["town"].where(
            parsed["postcode"].notna() | (parsed["town"].notna().mean() >= 0.5)
        )
        parsed["town"] = with_one_spelling(towns, self._spans["town"])
        is_crossroads = (parsed["streets"].map(len) > 1) & parsed["number"].isna()
        found = [
            match(rows)
            for match, rows in (
                (self._houses, parsed[~is_crossroads]),
                (self._crossroads, parsed[is_crossroads]),
            )
            if len(rows)
        ]
        matches = pd.concat(found).loc[addresses.index]
        placed = matches.join(parsed[["postcode", "town"]]).dropna(subset="x")
        if len(placed := placed.dropna(subset=["postcode", "town"], how="all")):
            wrong = placed.index[is_elsewhere(placed, labelled_points(self._spans))]
            matches.loc[wrong, ["x", "y"]] = np.nan
            matches.loc[wrong, "match"] = "no match: it is in another town or postcode"
        return matches

    @cached_property
    def _spans(self) -> pd.DataFrame:
        return pd.concat([self.points, self.ranges], ignore_index=True)

    @cached_property
    def _between_points(self) -> pd.DataFrame:
        """The ranges from each address point to the next, which serve every file of a study."""
        return between_points(self.points)

    def _houses(self, houses: pd.DataFrame) -> pd.DataFrame:
        candidates = [self.index.find(streets[0]) for streets in houses["streets"]]
        counts = np.array([len(each.streets) for each in candidates])
        lacks = np.select(
            [counts == 0, counts > 1, houses["number"].isna()],
            ["no such street", "it could be two streets", "no house number"],
            "no such number",
        )
        found = _unmatched(houses.index, lacks)
        # For a miss, it is the streets that the user may have meant.
        likely = (
            each.streets or self.index.find(streets[0], True).streets
            for each, streets in zip(candidates, houses["streets"], strict=True)
        )
        found["street"] = [
            " or ".join(self.index.names[n] for n in s[:_MOST_NAMED]) for s in likely
        ]
        houses = houses.assign(street=[min(each.streets, default=-1) for each in candidates])
        joined_streets = self._spans.loc[self._spans["is_joined"].astype(bool), "street"]
        is_joined = houses["street"].isin(joined_streets) & houses["joined"].notna()
        houses = houses.assign(
            number=houses["number"].mask(is_joined, houses["joined"]),
            is_block=houses["is_block"] & ~is_joined,
        )[counts == 1]
        bare, houses = houses[houses["number"].isna()], houses.dropna(subset="number")
        middles = pd.DataFrame(middle_of(self.shapes[bare["street"]]), bare.index, ["x", "y"])
        _record(found, middles.dropna(), "middle of a short street")
        for match, ranges, slack in (
            ("address point", self.points, 0),
            ("range of numbers", self.ranges, 0),
            ("between address points", self._between_points, 0),
            ("near a range of numbers", self.ranges, _SLACK),
            ("near an address point", self.points, _SLACK),
        ):
            if len(houses) and len(ranges):
                places = place_numbers(houses, ranges, slack)
                _record(found, places, match)
                houses = houses.drop(places.index)
        is_exact = np.array([each.is_exact for each in candidates])
        found.loc[~is_exact & found["x"].notna(), "match"] += _SIMILAR
        return found

    def _crossroads(self, crossroads: pd.DataFrame) -> pd.DataFrame:
        typed, find, names = (
            crossroads["streets"],
            self.index.find,
            np.array(self.index.names, object),
        )
        known = np.array([sum(bool(find(s, True).streets) for s in streets) for streets in typed])
        found = _unmatched(
            typed.index, np.where(known > 1, "the streets do not meet", "no such street")
        )
        is_exact = np.array([all(find(s).is_exact for s in streets) for streets in typed])
        for any_type in (False, True):
            options = [tuple(find(s, any_type).streets for s in streets) for streets in typed]
            places = place_crossroads(pd.Series(options, typed.index, object), self.shapes)
            _record(found, places, "crossroads")
            found.loc[places.index, "street"] = (
                names[places["street"]] + " & " + names[places["other"]]
            )
            typed = typed.drop(places.index)
        found.loc[~is_exact & found["x"].notna(), "match"] += _SIMILAR
        return found


def _unmatched(index: pd.Index, reasons: np.ndarray) -> pd.DataFrame:
    found = pd.DataFrame({"x": np.nan, "y": np.nan, "street": "", "match": reasons}, index)
    return found.assign(match="no match: " + found["match"])


def _record(found: pd.DataFrame, places: pd.DataFrame, match: str) -> None:
    """Enter the result of `placing` for some rows, of which any with no position is in doubt."""
    if len(places):
        found.loc[places.index, ["x", "y"]] = places[["x", "y"]]
        doubt = "no match: it is in two places"
        found.loc[places.index, "match"] = np.where(places["x"].isna(), doubt, match)
