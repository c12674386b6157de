"""Checks of the model's input tables, and their conversion to arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError
from pipeline.uncertainty import STATISTICS, AmbiguitySet

_TRUE = ("true", "t", "yes", "y", "1", "1.0")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "")
# Statistics that were rounded one by one may cross by this share and still be accepted.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Tables:
    """The checked inputs as arrays. Cells, sites and pairs are numbered by their input rows.

    Attributes:
        site_ids: The id of each site.
        existing: Whether each site has a station today, shape (sites,).
        required: Whether each site has to be open, shape (sites,).
        forbidden: Whether each site has to be closed, shape (sites,).
        station_cost: Each site's cost, or NaN where the model's setting holds, shape (sites,).
        max_trucks: Each site's most trucks, or NaN where the model's setting holds, shape (sites,).
        cell_ids: The id of each cell.
        demand: The statistics of each cell's calls a month.
        pair_cell: The cell of each pair, shape (pairs,).
        pair_site: The site of each pair, shape (pairs,).
        travel: The statistics of each pair's travel time in minutes.
        district: The name of each cell's district, or NaN.
        place: Each cell's whereabouts in words, for messages, or NaN.
        interval: What demand is counted by, for messages: month, week or day.
        risk_names: The places that must be reached.
        reaches_risk: Whether a station at each site reaches each in time, shape (risks, sites).
    """

    site_ids: pd.Index
    existing: Bools
    required: Bools
    forbidden: Bools
    station_cost: Floats
    max_trucks: Floats
    cell_ids: pd.Index
    demand: AmbiguitySet
    pair_cell: Ints
    pair_site: Ints
    travel: AmbiguitySet
    district: pd.Series
    place: pd.Series
    interval: str
    risk_names: pd.Index
    reaches_risk: Bools

    def nearest(self, layout: Bools, values: Floats | None = None) -> Floats:
        """Return each cell's mean minutes from its nearest open site, shape (cells,).

        If `values` is given, shape (pairs,), the least of those is returned instead. The result is
        infinite for a cell that has no pair with an open site.
        """
        rows, least = np.flatnonzero(layout[self.pair_site]), np.full(len(self.cell_ids), np.inf)
        values = self.travel.mean if values is None else values
        np.minimum.at(least, self.pair_cell[rows], values[rows])
        return least

    def cells_named(self, cells: Ints) -> str:
        """Return words for a message: the first of these cells, its place, and how many more."""
        labels = (self.place.iloc[cells[0]], self.district.iloc[cells[0]])
        text = f"cell {self.cell_ids[cells[0]]}"
        if whereabouts := [str(label) for label in labels if pd.notna(label)]:
            text += f" ({', in '.join(whereabouts)})"
        if len(cells) > 1:
            text += f" and {len(cells) - 1:,} more"
        return text


def check_tables(
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    risks: pd.DataFrame | None = None,
) -> Tables:
    """Check the input tables and return them as arrays.

    Args:
        sites: The sites, with the columns that `solve` describes.
        demand: The statistics of each cell's calls a month.
        travel: The statistics of each pair's minutes.
        risks: A row for each pair of a place that must be reached and a site that reaches it.

    Raises:
        InputError: A column is missing or a value is wrong. The message names the first bad row.
    """
    _require_columns(sites, "sites", ["site_id"])
    _require_columns(demand, "demand", ["cell_id", *STATISTICS])
    _require_columns(travel, "travel", ["cell_id", "site_id", *STATISTICS])
    site_ids = _unique_ids(sites, "sites", "site_id")
    cell_ids = _unique_ids(demand, "demand", "cell_id")
    pair_cell = _positions(travel, "travel", "cell_id", cell_ids, "demand")
    pair_site = _positions(travel, "travel", "site_id", site_ids, "sites")
    repeated = pd.Index(pair_cell * len(site_ids) + pair_site).duplicated()
    _refuse_rows(travel, "travel", repeated, "repeats an earlier pair; keep one row a pair")
    status = _site_keywords(sites, "status", ("required", "forbidden", "free", ""))
    max_trucks = _optional_numbers(sites, "max_trucks")
    _refuse_rows(sites, "sites", max_trucks % 1 > 0, "has a max_trucks that is not a whole number")
    risk_names, reaches_risk = pd.Index([]), np.zeros((0, len(site_ids)), dtype=bool)
    if risks is not None and len(risks):
        _require_columns(risks, "risks", ["name", "site_id"])
        _refuse_rows(risks, "risks", risks["name"].isna().to_numpy(), "has no name; fill it in")
        risk, risk_names = pd.factorize(risks["name"])
        reaches_risk = np.zeros((len(risk_names), len(site_ids)), dtype=bool)
        reaches_risk[risk, _positions(risks, "risks", "site_id", site_ids, "sites")] = True
    return Tables(
        site_ids=site_ids,
        existing=_site_keywords(sites, "existing", _TRUE + _FALSE).isin(_TRUE).to_numpy(),
        required=(status == "required").to_numpy(),
        forbidden=(status == "forbidden").to_numpy(),
        station_cost=_optional_numbers(sites, "station_cost"),
        max_trucks=max_trucks,
        cell_ids=cell_ids,
        demand=_statistics(demand, "demand"),
        pair_cell=pair_cell,
        pair_site=pair_site,
        travel=_statistics(travel, "travel"),
        district=_optional_labels(demand, "district"),
        place=_optional_labels(demand, "place"),
        interval=next(iter(_optional_labels(demand, "interval").dropna()), "month"),
        risk_names=risk_names,
        reaches_risk=reaches_risk,
    )


def check_late(travel: pd.DataFrame) -> Floats:
    """Return the column `late`, each pair's chance of missing the standard, once checked."""
    late = _numbers(travel, "travel", "late")
    _refuse_rows(travel, "travel", late > 1, "has a late above 1; give a chance from 0 to 1")
    return late


def check_yearly_demand(
    yearly: pd.DataFrame | None, tables: Tables, years: range
) -> list[AmbiguitySet]:
    """Return the demand in each of `years`. A cell with no row for a year keeps `tables.demand`."""
    if yearly is None:
        return [tables.demand] * len(years)
    name = "yearly_demand"
    _require_columns(yearly, name, ["cell_id", "year", *STATISTICS])
    cell = _positions(yearly, name, "cell_id", tables.cell_ids, "demand")
    year, statistics = _numbers(yearly, name, "year"), _statistics(yearly, name).columns()
    repeated = pd.MultiIndex.from_arrays([cell, year]).duplicated()
    _refuse_rows(yearly, name, repeated, "repeats a cell and year; keep one row for each")
    columns_by_year = [
        {key: base.copy() for key, base in tables.demand.columns().items()} for _ in years
    ]
    for wanted, columns in zip(years, columns_by_year, strict=True):
        for key, values in columns.items():
            values[cell[year == wanted]] = statistics[key][year == wanted]
    return [AmbiguitySet(**columns) for columns in columns_by_year]


def check_demand_samples(samples: pd.DataFrame, tables: Tables) -> Floats:
    """Return the sampled calls, shape (cells, months). A missing row counts as no calls."""
    name = "demand_samples"
    _require_columns(samples, name, ["cell_id", "month", "demand"])
    rows = _positions(samples, name, "cell_id", tables.cell_ids, "demand")
    matrix = _sample_matrix(samples, name, rows, len(tables.cell_ids), "month", "demand")
    return np.nan_to_num(matrix)


def check_travel_samples(samples: pd.DataFrame, tables: Tables) -> Floats:
    """Return the sampled minutes, shape (pairs, periods), with NaN where a pair lacks a period."""
    name = "travel_samples"
    _require_columns(samples, name, ["cell_id", "site_id", "period", "minutes"])
    cells = _positions(samples, name, "cell_id", tables.cell_ids, "demand")
    sites = _positions(samples, name, "site_id", tables.site_ids, "sites")
    width = len(tables.site_ids)
    pairs = pd.Index(tables.pair_cell * width + tables.pair_site)
    rows = pairs.get_indexer(cells * width + sites)
    _refuse_rows(
        samples, name, rows < 0, "is a pair that travel lacks; add it there or remove it here"
    )
    matrix = _sample_matrix(samples, name, rows, len(pairs), "period", "minutes")
    if (empty := np.flatnonzero(np.isnan(matrix).all(axis=1))).size:
        cell = tables.cell_ids[tables.pair_cell[empty[0]]]
        site = tables.site_ids[tables.pair_site[empty[0]]]
        raise InputError(
            f"{name} has no row for cell {cell} and site {site}; give each pair of travel a sample."
        )
    return matrix


def tables_from_arrays(
    demand: ArrayLike, minutes: ArrayLike, existing: ArrayLike | None = None
) -> dict[str, pd.DataFrame]:
    """Build the input tables of `solve` from plain arrays. Cells and sites are numbered from 0.

    Args:
        demand: The calls a month, shape (cells,) or (cells, months).
        minutes: The travel times, shape (cells, sites) or (cells, sites, periods), with NaN or
            infinity where a site cannot serve a cell.
        existing: Whether each site has a station today, shape (sites,). By default none has.

    Returns:
        Keyword arguments for `solve`: sites, demand, travel, demand_samples and travel_samples.

    Raises:
        InputError: The shapes do not agree, or a demand is not a finite number.
    """
    calls, times = np.asarray(demand, dtype=float), np.asarray(minutes, dtype=float)
    if calls.ndim not in (1, 2) or times.ndim not in (2, 3) or len(calls) != len(times):
        raise InputError(
            "demand must be cells (x months) and minutes cells x sites (x periods), with the "
            f"same cells; their shapes are {calls.shape} and {times.shape}."
        )
    calls, times = calls.reshape(len(calls), -1), np.atleast_3d(times)
    flags = np.zeros(times.shape[1], bool) if existing is None else np.asarray(existing)
    if flags.shape != times.shape[1:2]:
        raise InputError(f"existing needs one flag for each of the {times.shape[1]} sites.")
    if not np.isfinite(calls).all():
        cell = np.argwhere(~np.isfinite(calls))[0, 0]
        raise InputError(f"demand is not a finite number in cell {cell}; give 0 for no calls.")
    times = np.where(np.isposinf(times), np.nan, times)
    cell, site = np.nonzero(~np.isnan(times).all(axis=2))
    trips = times[cell, site]
    pair, period = np.nonzero(~np.isnan(trips))
    sampled, month = np.indices(calls.shape).reshape(2, -1)
    tables = {
        "sites": {"site_id": np.arange(len(flags)), "existing": flags},
        "demand": {"cell_id": np.arange(len(calls))} | AmbiguitySet.from_samples(calls).columns(),
        "travel": {"cell_id": cell, "site_id": site} | AmbiguitySet.from_samples(trips).columns(),
        "demand_samples": {"cell_id": sampled, "month": month, "demand": calls.ravel()},
        "travel_samples": {
            "cell_id": cell[pair],
            "site_id": site[pair],
            "period": period,
            "minutes": trips[pair, period],
        },
    }
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}


def _sample_matrix(
    samples: pd.DataFrame, name: str, rows: Ints, count: int, label: str, value: str
) -> Floats:
    """Return column `value` as a matrix with `count` rows and a column for each `label`."""
    columns, labels = pd.factorize(samples[label])
    _refuse_rows(samples, name, columns < 0, f"has no {label}; fill it in")
    repeated = pd.Index(rows * len(labels) + columns).duplicated()
    _refuse_rows(samples, name, repeated, f"repeats a {label}; keep one row for each")
    matrix = np.full((count, len(labels)), np.nan)
    matrix[rows, columns] = _numbers(samples, name, value)
    return matrix


def _require_columns(table: pd.DataFrame, name: str, columns: list[str]) -> None:
    if missing := [column for column in columns if column not in table]:
        raise InputError(
            f"{name} lacks the column {', '.join(missing)}. It needs {', '.join(columns)} "
            f"and has {', '.join(map(str, table.columns))}."
        )
    if table.empty:
        raise InputError(f"{name} has no rows; it needs at least one.")


def _refuse_rows(table: pd.DataFrame, name: str, bad: Bools, complaint: str) -> None:
    """Raise InputError if any row is `bad`, quoting the first and counting the others."""
    if not (rows := np.flatnonzero(bad)).size:
        return
    values = ", ".join(f"{column} {table[column].iloc[rows[0]]}" for column in table.columns[:8])
    others = f" So do {len(rows) - 1:,} more rows." if len(rows) > 1 else ""
    raise InputError(f"{name} row {rows[0] + 1} ({values}) {complaint}.{others}")


def _as_text(ids: pd.Index) -> pd.Index:
    """Return ids as text, so that 7 in a Parquet file equals the "7" of a CSV file."""
    if pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all():
        ids = ids.astype("int64")
    return ids.astype(str)


def _unique_ids(table: pd.DataFrame, name: str, column: str) -> pd.Index:
    ids = pd.Index(table[column])
    _refuse_rows(table, name, ids.isna(), f"has no {column}; fill it in")
    _refuse_rows(table, name, _as_text(ids).duplicated(), f"repeats a {column}; make each unique")
    return ids


def _positions(
    table: pd.DataFrame, name: str, column: str, ids: pd.Index, ids_table_name: str
) -> Ints:
    """Return the position in `ids` of each row's id, and refuse an unknown one."""
    codes, distinct = pd.factorize(table[column])
    rows = np.append(_as_text(ids).get_indexer(_as_text(pd.Index(distinct))), -1)[codes]
    _refuse_rows(
        table,
        name,
        rows < 0,
        f"has a {column} unknown to {ids_table_name}; add it there or remove it",
    )
    return np.asarray(rows, dtype=np.int64)


def _numbers(table: pd.DataFrame, name: str, column: str, optional: bool = False) -> Floats:
    """Return a column as finite numbers of 0 or more. If `optional`, blanks become NaN."""
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    blank = table[column].isna().to_numpy() & optional
    _refuse_rows(
        table, name, ~np.isfinite(values) & ~blank, f"has no finite number for {column}; give one"
    )
    _refuse_rows(table, name, values < 0, f"has a negative {column}; it must be 0 or more")
    return np.asarray(values)


def _optional_numbers(sites: pd.DataFrame, column: str) -> Floats:
    if column not in sites:
        return np.full(len(sites), np.nan)
    return _numbers(sites, "sites", column, optional=True)


def _optional_labels(table: pd.DataFrame, column: str) -> pd.Series:
    labels = table[column] if column in table else pd.Series(index=table.index, dtype=str)
    return labels.where(labels.astype(str).str.strip() != "")


def _site_keywords(sites: pd.DataFrame, column: str, allowed: tuple[str, ...]) -> pd.Series:
    """Return an optional column of the sites in lower case, and refuse words not `allowed`."""
    if column not in sites:
        return pd.Series("", index=sites.index)
    words = sites[column].astype("string").fillna("").str.strip().str.lower()
    advice = "true or false" if column == "existing" else "required, forbidden or nothing"
    _refuse_rows(sites, "sites", ~words.isin(allowed), f"has an unknown {column}; write {advice}")
    return words.astype(str)


def _statistics(table: pd.DataFrame, name: str) -> AmbiguitySet:
    """Return the columns min, max, mean and mad, and refuse a row that is out of order."""
    low, high, mean, mad = (_numbers(table, name, column) for column in STATISTICS)
    slack = _ROUNDING * high
    disordered = (low > mean + slack) | (mean > high + slack)
    _refuse_rows(table, name, disordered, "is out of order; it needs min <= mean <= max")
    return AmbiguitySet(np.minimum(low, mean), np.maximum(high, mean), mean, mad)
