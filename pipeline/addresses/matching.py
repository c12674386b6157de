"""Match addresses against the known streets, trying the surest way first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from pipeline.addresses.localities import is_elsewhere, labelled_points, with_one_spelling
from pipeline.addresses.parsing import parse_addresses
from pipeline.addresses.placing import between_points, middle_of, place_crossroads, place_numbers
from pipeline.addresses.street_names import StreetIndex

_SLACK = 20  # house numbers past the end of a range
_MOST_NAMED = 4
_SIMILAR = " (similar name)"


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
                _record(found, places := place_numbers(houses, ranges, slack), match)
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
