"""Take the position from calls that are piled on a point which stands for "unknown".

A geocoder puts the addresses that it cannot find on one point, and a call with no place is often
logged at a station. Either pile would attract a station. A care home has a pile too, and keeps it.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.arrays import Floats, Ints
from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.cells import extract
from pipeline.inputs.positions import km_between
from pipeline.inputs.records import Records
from pipeline.inputs.settings import IncidentSource
from pipeline.messages import Fact, Note

Complexes = NDArray[np.complex128]  # each a longitude and, as its imaginary part, a latitude

_SAME_POINT_DEGREES = 2e-5
_NOT_A_STREET = r"\b(block|blk|north|south|east|west|rue|avenue|calle|via|the)\b"
_FEWEST_CALLS, _FEWEST_POINTS = 10, 5
_LEAST_SHARE = 0.002  # of the calls, for a point to be looked at
_MOST_STREETS = 4  # that meet at one place
# A pile holds this share of the calls, and this many times those of the tenth busiest point.
_PILE_SHARE, _PILE_RATIO = 0.02, 6
# Calls this near to a station are at its address, and matter if they are this share of all.
_AT_A_STATION_KM, _STATION_SHARE = 0.04, 0.01


def unplace_piles(
    rows: pd.DataFrame,
    records: Records,
    source: IncidentSource,
    locate: Locate | None,
    stations: Floats | None,
) -> None:
    """Blank the positions that stand for "unknown", and place those rows by their addresses.

    Args:
        rows: Every row, with `incident`, `row`, `lon`, `lat`, `address`, `call_type` and
            `response_s`. They are changed in place.
        records: The file's records, which gain the notes and the matched addresses.
        source: The settings, whose `not_at` and `real_at` overrule the values.
        locate: Finds the position of an address.
        stations: The longitude and latitude of each station, shape (stations, 2), if known.
    """
    numbers, places = pd.factorize((rows["lon"] + 1j * rows["lat"]).round(6).to_numpy())
    points, stated = pd.Series(numbers, rows.index), _points_at(places, source.not_at)
    for number, (lon, lat) in enumerate(source.not_at or [], 1):
        if len(_points_at(places, [(lat, lon)])) > len(_points_at(places, [(lon, lat)])):
            records.notes.append(
                f"no row is at point {number} of `not_at`; the longitude comes first"
            )
    calls = rows[["incident", "address", "call_type", "response_s"]].assign(point=points)
    calls = calls[(points >= 0) & ~points.isin(stated)]
    if not calls["incident"].is_unique:
        calls = calls.sort_values("response_s", kind="stable").drop_duplicates("incident")
    mixed, at_stations, doubtful = _find_piles(
        calls, places, _points_at(places, source.real_at), stations
    )

    if len(mixed):
        records.notes.append(
            Fact(
                f"{mixed.sum():,} calls with many different addresses share "
                f"{_in_words(len(mixed))}, as at a geocoder's fallback, so it is not their position"
            )
        )
    for piles, where in (
        (at_stations, "the address of a station, as when a call with no place is logged there"),
        (doubtful, f"{_in_words(len(doubtful))}, as addresses that a geocoder could not find do"),
    ):
        if len(piles):
            named = ", ".join(f"[{at.real:.6f}, {at.imag:.6f}]" for at in places[piles.index])
            records.faults.append(
                Note(
                    f"{piles.sum():,} of {len(calls):,} incidents share {where}. They are left "
                    "out.",
                    "If they really were there, `real_at` keeps them; if not, use `not_at`.",
                    private=f"That is `real_at: [{named}]`, or the same in `not_at`.",
                )
            )
    is_unknown = points.isin([*stated, *mixed.index, *at_stations.index, *doubtful.index])
    rows.loc[is_unknown, ["lon", "lat"]] = np.nan
    if locate is not None:
        # One address for a whole pile is the placeholder's own.
        counts = rows.loc[is_unknown, "address"].groupby(points[is_unknown]).nunique()
        varied = counts.index[counts > 1].intersection([*stated, *mixed.index])
        _place_by_address(rows, records, points.isin(varied), locate)


def _find_piles(
    calls: pd.DataFrame, places: Complexes, real: Ints, stations: Floats | None
) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Count the calls on each `point` that is not where they were, unless it is one of `real`.

    Returns:
        The piles of many different addresses, those at stations, and those that nothing explains.
    """
    counts = calls["point"].value_counts()
    usual = int(counts.iloc[min(9, len(counts) // 2)]) if len(counts) > 1 else 0
    busy = counts[counts >= max(_FEWEST_CALLS, _LEAST_SHARE * len(calls))].drop(
        real, errors="ignore"
    )
    streets = _street_counts(calls[calls["point"].isin(busy.index)]).reindex(busy.index)
    mixed = busy[streets > _MOST_STREETS]
    # Where all positions are coarse, as on a grid or at postcodes, every point has many streets.
    if len(mixed) > max(3, len(busy) / 2) and counts[counts < 3].sum() < 0.3 * len(calls):
        mixed = mixed[mixed >= _PILE_RATIO * usual]
    rest = busy.drop(mixed.index)
    at_stations = _at_stations(rest[rest >= 2 * usual], places, stations, len(calls))
    rest = rest.drop(at_stations.index)
    piles = rest[rest >= max(_PILE_SHARE * len(calls), _PILE_RATIO * usual)]
    # With next to no other point, nothing shows that this one is false.
    is_doubtful = [
        len(counts) > _FEWEST_POINTS
        and np.isnan(streets[point])
        and not _is_one_place(calls, point)
        for point in piles.index
    ]
    return mixed, at_stations, piles[np.array(is_doubtful, bool)]


def _in_words(points: int) -> str:
    return "one point" if points == 1 else f"{points} points"


def _points_at(places: Complexes, wanted: list[tuple[float, float]] | None) -> Ints:
    """Return the numbers of the places that are at any of some longitudes and latitudes."""
    is_there = [abs(places - complex(*place)) < _SAME_POINT_DEGREES for place in wanted or []]
    return np.flatnonzero(np.any(is_there, axis=0))


def _street_counts(calls: pd.DataFrame) -> pd.Series:
    """Count the streets that make up most of each point's addresses, where most calls have one."""
    text = calls["address"].str.lower()
    is_address = text.str.contains(r"\d|[&/@]", na=False) & ~text.str.contains("unknown", na=False)
    text = text[is_address & (is_address.groupby(calls["point"]).transform("mean") > 0.5)]
    # The first word of some length is the street's own name, however the rest is typed.
    words = text.str.replace(_NOT_A_STREET, " ", regex=True)
    street = extract(words, r"(?P<name>\pL{3,}|\d+(?:st|nd|rd|th)\b)")["name"].fillna("")
    shares = street.groupby(calls.loc[text.index, "point"]).value_counts(normalize=True)
    before = shares.groupby(level="point").cumsum() - shares
    return (before < 0.8).groupby(level="point").sum().astype(float)


def _at_stations(
    piles: pd.Series, places: Complexes, stations: Floats | None, calls: int
) -> pd.Series:
    """Return the piles that lie at a station, if together they are enough to matter."""
    if stations is None or not len(stations):
        return piles[:0]
    away_km = [
        km_between(stations[:, 0], stations[:, 1], at.real, at.imag).min()
        for at in places[piles.index]
    ]
    piles = piles[np.array(away_km) <= _AT_A_STATION_KM]
    return piles if piles.sum() >= _STATION_SHARE * calls else piles[:0]


def _is_one_place(calls: pd.DataFrame, point: int) -> bool:
    """Return whether a point's calls are a building's, and not a sample of the whole town's.

    A building is always about as far from the stations, and has calls of its own kinds.
    """
    here, others = calls[calls["point"] == point], calls[calls["point"] != point]
    if min(here["response_s"].count(), others["response_s"].count()) >= 20:
        own, town = (np.ptp(rows["response_s"].quantile([0.25, 0.75])) for rows in (here, others))
        if own < town * (1 - 2.5 / np.sqrt(here["response_s"].count())):
            return True
    expected = others["call_type"].value_counts(normalize=True) * here["call_type"].count()
    found = here["call_type"].value_counts().reindex(expected.index, fill_value=0)
    is_absent = found <= 0.15 * expected
    return bool(expected[is_absent].sum() >= max(8, 0.08 * len(here)))


def _place_by_address(
    rows: pd.DataFrame, records: Records, is_wanted: pd.Series, locate: Locate
) -> None:
    is_new = ~rows["row"].isin(records.matches.get("row", []))
    if (addresses := rows.loc[is_wanted & is_new, "address"].dropna()).empty:
        return
    matches = locate(addresses).assign(address=addresses, row=rows["row"])
    rows.loc[matches.index, ["lon", "lat"]] = matches[["lon", "lat"]]
    records.matches = pd.concat([records.matches, matches], ignore_index=True)
