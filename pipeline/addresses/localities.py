"""Tell whether an address that matched a street is really of another town or postcode.

Many towns have a 150 Main Street. The reference decides where it has postcodes or towns, and
elsewhere the file's other addresses do.
"""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.reading.spelling import meant

_HERE, _UNKNOWN, _ELSEWHERE = 1, 0, -1
_BORDER_M = 200  # this near a postcode or town, an address may be said to be in it
_NEIGHBOURHOOD_M, _MOST_NEIGHBOURS, _FEWEST_NEIGHBOURS = 1000, 12, 3
_ADDRESSES_OF_A_PLACE = 10  # a town that so many give is real, even if the reference lacks its name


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
