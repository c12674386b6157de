"""Open the files of `inputs.incidents`, and join each to the rows that belong to its incidents."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact, listed
from pipeline.reading import headers, nfirs
from pipeline.reading.cells import as_code
from pipeline.reading.file_lists import all_files
from pipeline.reading.settings import IncidentSource, JoinSource, Source
from pipeline.reading.table import NoRowsError, Table, errors_naming_file

_JOINED_ID = "joined incident id"
_SHAPE, _KEY, _ROW = "(shape)", "(key)", "(row)"


def open_exports(source: IncidentSource) -> dict[str, Table]:
    """Return a table for each file of incidents, by the file's path, with any units joined to it.

    Raises:
        InputError: A file cannot be read, or the two kinds of file cannot be joined.
    """
    files = all_files(source.paths)
    if source.join is None and source.layer is None:
        releases = [file for file in files if nfirs.INCIDENTS in nfirs.tables_in(file)]
        # The rest of such a release are its other tables.
        others = [f for f in files if f.suffix.lower() != ".txt" and f not in releases]
        if releases:
            tables = {str(file): _nfirs_release(file, files, source) for file in releases}
            return tables | _open_all(others, source)
    tables = _open_all(files, source)
    if source.join is None:
        return tables
    with errors_naming_file("`join`"):
        return _joined(tables, _open_all(all_files(source.join.paths), source.join), source.join)


def _open_all(files: list[Path], source: Source) -> dict[str, Table]:
    """Open some files. Of several, one may have no rows, as a quiet month's export has."""
    tables, empty = dict[str, Table](), list[str]()
    for file in files:
        with errors_naming_file(str(file)):
            try:
                table = nfirs.open_for_department(source.model_copy(update={"path": str(file)}))
            except NoRowsError:
                if len(empty) + 1 == len(files):
                    raise
                empty.append(file.name)
                continue
            if isinstance(source, JoinSource):
                table = table.take(np.flatnonzero(table.selected(source)))
            tables[str(file)] = table
    if tables:
        _check_pages(tables, has_empty_page=bool(empty))
    if empty:
        next(iter(tables.values())).notes.append(f"there are no rows in {listed(empty)}")
    return tables


def _check_pages(tables: dict[str, Table], has_empty_page: bool) -> None:
    """Refuse the pages of a longer list, unless its first and its last are among them."""
    pages = [table.page for table in tables.values()]
    if all(page.has_next for page in pages) and not has_empty_page:
        lacking = "`next_cursor` is set, and the last page is not there"
    elif all(page.has_previous for page in pages):
        lacking = "`prev_cursor` is set, and the first page is not there"
    else:
        return
    raise InputError(
        f"{next(iter(tables))}: this is one page of several ({lacking}). Save every page in one "
        "folder, and give that folder as `path`."
    )


def _nfirs_release(file: Path, files: list[Path], source: IncidentSource) -> Table:
    """Return the incidents of one year's release, with their addresses if it has them."""

    def opened(path: Path, name: str) -> Table:
        layer = name if len(nfirs.tables_in(path)) > 1 else None
        return _open_all([path], source.model_copy(update={"layer": layer}))[str(path)]

    incidents = opened(file, nfirs.INCIDENTS)
    beside = [other for other in files if other.parent == file.parent and other.suffix != ".zip"]
    for other in (file, *beside):
        if nfirs.ADDRESSES in nfirs.tables_in(other):
            join = JoinSource(path=str(other), on=nfirs.KEY)
            addresses = {str(other): opened(other, nfirs.ADDRESSES)}
            return _joined({str(file): incidents}, addresses, join)[str(file)]
    return incidents


def _joined(own: dict[str, Table], others: dict[str, Table], join: JoinSource) -> dict[str, Table]:
    """Return a row for each unit of each incident. The units may be on either side."""
    on = _key_columns(next(iter(own.values())), next(iter(others.values())), join)
    sides = [
        {name: _keyed(name, table, list(columns)) for name, table in tables.items()}
        for tables, columns in ((own, on.keys()), (others, on.values()))
    ]
    repeats = [
        any(rows[_KEY].dropna().duplicated().any() for rows in side.values()) for side in sides
    ]
    if all(repeats):
        raise InputError(
            f"{listed(on)} repeats in both files, so it does not tell which incident a row is of. "
            "Add a column such as the date to `on`."
        )
    tables, (incidents, units) = (others, sides[::-1]) if repeats[0] else (own, sides)
    every_unit = _without_overlaps(list(units.values()))
    joined = {name: _merged(tables[name], rows, every_unit) for name, rows in incidents.items()}
    known = pd.concat([rows[_KEY] for rows in incidents.values()]).dropna()
    if (stray := ~every_unit[_KEY].isin(known)).all():
        raise InputError(
            f"no row of the one file has the {listed(on)} of a row of the other. Check `on`."
        )
    first = next(iter(joined.values()))
    first.notes.append(
        Fact(f"{listed(Path(name).name for name in units)} is joined by {listed(on)}")
    )
    if stray.any():
        first.notes.append(
            f"{stray.sum():,} of the {len(stray):,} joined rows belong to no incident, and are "
            "left out"
        )
    return joined


def _key_columns(own: Table, other: Table, join: JoinSource) -> dict[str, str]:
    """Return the name in the joined file of each column that ties it to the first."""
    if isinstance(join.on, dict):
        return join.on
    if join.on:
        return {name: name for name in ([join.on] if isinstance(join.on, str) else join.on)}
    shared = [column for column in own.columns if other.find(column)]
    ids = [c for c in shared if headers.NUMBER(c) and not headers.NOT_INCIDENT_NUMBER(c)]
    if len(ids := [column for column in ids if headers.INCIDENT(column)] or ids) != 1:
        raise InputError(
            "name the column that ties the files, as in `on: incident_no`, or as in `on: "
            f"{{incident_no: inc_id}}` if it has two names. They share: {listed(shared) or 'none'}."
        )
    return {ids[0]: ids[0]}


def _keyed(name: str, table: Table, columns: list[str]) -> pd.DataFrame:
    with errors_naming_file(name):
        first, *rest = (as_code(table.text(table.column(column, "on"))) for column in columns)
    rows = table.frame.assign(**{_KEY: first.str.cat(rest, sep="\t") if rest else first})
    if table.geometry is not None:
        rows[_SHAPE] = table.geometry.to_crs(4326) if table.geometry.crs else table.geometry
    return rows


def _without_overlaps(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack files of units. Of several that have an incident, the one with most rows counts."""
    rows = pd.concat(frames, keys=range(len(frames)), names=[_ROW]).reset_index(_ROW)
    # Files that overlap have the same rows for an incident. Others only reuse its number.
    is_shared = rows.groupby(_KEY)[_ROW].transform("nunique") > 1
    if is_shared.any() and len({tuple(frame.columns) for frame in frames}) == 1:
        shared = rows[is_shared].drop(columns=[_ROW, _SHAPE], errors="ignore")
        is_repeated = shared.duplicated(keep=False).groupby(shared[_KEY].to_numpy()).any()
        if len(is_repeated) > 10 and is_repeated.mean() < 0.2:
            raise InputError(
                "the files use the same numbers for different incidents. If the numbers restart "
                "each year, add a column such as the date to `on`."
            )
    sizes = rows.groupby([_KEY, _ROW])[_ROW].transform("size") * len(frames) + rows[_ROW]
    is_best = sizes == sizes.groupby(rows[_KEY].to_numpy()).transform("max")
    return rows[is_best | rows[_KEY].isna()].drop(columns=_ROW)


def _merged(table: Table, rows: pd.DataFrame, units: pd.DataFrame) -> Table:
    frame = rows.assign(**{_ROW: np.arange(len(rows))}).merge(
        units.dropna(subset=_KEY), "left", _KEY, suffixes=("", " (joined)")
    )
    joined = table.take(frame[_ROW].to_numpy())
    if table.geometry is None and _SHAPE in frame:
        joined.geometry = gpd.GeoSeries(frame[_SHAPE].to_numpy(), crs=4326)
    # A column that both files have, such as the key, is kept only where it says something else.
    copies = [
        column
        for column in frame.filter(like=" (joined)")
        if (frame[column].isna() | (frame[column] == frame[column.removesuffix(" (joined)")])).all()
    ]
    frame = frame.drop(columns=[*copies, _ROW, _SHAPE, f"{_SHAPE} (joined)"], errors="ignore")
    return replace(joined, frame=frame.rename(columns={_KEY: _JOINED_ID}))
