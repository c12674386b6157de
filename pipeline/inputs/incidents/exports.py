"""Open the files of `inputs.incidents`, match each to its settings, and join their rows.

A layout is the set of keys that reads one system's exports. The first is written beside `path`, and
any others in `other_layouts`. Once they are `settled`, a file that has lost or gained a column
stops the run. A file of a new system is read by its own columns.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.inputs.cells import as_code
from pipeline.inputs.file_lists import all_files
from pipeline.inputs.incidents import nfirs
from pipeline.inputs.positions import WGS84
from pipeline.inputs.records import Records
from pipeline.inputs.settings import COLUMN_KEYS, FORM_KEYS, IncidentSource, JoinSource, Source
from pipeline.inputs.tables import NoRowsError, Table, errors_naming_file
from pipeline.messages import Fact, listed
from pipeline.yaml_files import yaml_line

_JOINED_ID = "joined incident id"
_SHAPE, _KEY, _ROW = "(shape)", "(key)", "(row)"
Layout = dict[str, Any]
# These are used only in the months that need them, so that their coming and going changes nothing.
_AS_NEEDED = ("address", "id")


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


def source_for(table: Table, tables: list[Table], source: IncidentSource) -> IncidentSource:
    """Return the settings for one of some files: those of the layout that it fits best.

    Unless the layouts are settled, a key that names only other files' columns is guessed for it.

    Raises:
        InputError: The filter names none of this file's columns.
    """

    def is_of_others(name: str) -> bool:
        return not table.find(name) and any(other.find(name) for other in tables)

    layout, update = _other_layout(table, source), dict[str, Any]()
    if is_of_a_new_system(table, tables, source):
        update |= {"duration_unit": "auto", "arrival_from": "auto", "zero_is_blank": None}
        update |= {"crs": None} if table.geometry is not None or source.crs == WGS84 else {}
    for key, names in _named_columns(dict(source)).items():
        if any(not table.find(name) if layout else is_of_others(name) for name in names):
            update |= dict.fromkeys(["x", "y"] if key in ("x", "y") else [key])
    for key in ("where", "where_not"):
        if rules := getattr(source, key):
            update[key] = {name: values for name, values in rules.items() if not is_of_others(name)}
            if not update[key]:
                raise InputError(
                    f"`{key}` names no column of this file, so its calls cannot be chosen as the "
                    f"others' are. Add one of its columns: {', '.join(table.columns)}."
                )
    if layout:
        checked = IncidentSource.model_validate({"path": source.path} | layout)
        update |= {key: getattr(checked, key) for key in layout}
    return source.model_copy(update=update)


def as_far_as_it_fits(table: Table, source: IncidentSource) -> IncidentSource:
    """Return a study's settings for a file that may lack some columns, which are then guessed."""
    lacking = {key for key, _ in _lacking(table, dict(source))}
    update: dict[str, Any] = dict.fromkeys(lacking)
    if lacking & {"x", "y", "position"}:
        update |= {"x": None, "y": None} | ({"crs": None} if source.crs == WGS84 else {})
    if "arrival" in lacking:
        update |= {"duration_unit": "auto", "arrival_from": "auto", "zero_is_blank": None}
    return source.model_copy(update=update)


def is_of_a_new_system(table: Table, tables: list[Table], source: IncidentSource) -> bool:
    """Return whether one of a settled study's files has other names for its alarm and more."""
    if not source.settled or all(_lacking(other, dict(source)) for other in tables):
        return False
    known = [
        layout for layout in [dict(source), *(source.other_layouts or [])] if layout.get("time")
    ]
    lacking = [dict(_lacking(table, layout)) for layout in known]
    return bool(known) and all("time" in keys and len(keys) > 1 for keys in lacking)


@contextmanager
def answers_for(table: Table, tables: list[Table], source: IncidentSource) -> Iterator[None]:
    """Put the answers to a question into `other_layouts`, if the file is a further system's."""
    try:
        yield
    except AmbiguousInputError as error:
        own = _other_layout(table, source)
        if own is None and not is_of_a_new_system(table, tables, source):
            raise
        others = [layout for layout in source.other_layouts or [] if layout is not own]
        readings = [
            replace(reading, settings={"other_layouts": [*others, (own or {}) | reading.settings]})
            for reading in error.question.readings
        ]
        raise AmbiguousInputError(replace(error.question, readings=readings)) from None


def check_columns(table: Table, tables: list[Table], source: IncidentSource) -> None:
    """Raise InputError if the layouts are settled, and a file lacks a column of its system's."""
    lacking, own = _lacking(table, dict(source)), _other_layout(table, source) or {}
    if (
        not source.settled
        or not lacking
        or "time" in own
        or is_of_a_new_system(table, tables, source)
    ):
        return
    others = [_lacking(table, layout) for layout in source.other_layouts or [] if "time" in layout]
    lacking = min([lacking, *others], key=len)
    raise InputError(
        f"it lacks {listed(f'{name} (`{key}`)' for key, name in lacking)}, which params.yaml "
        f"names. Its columns are {', '.join(table.columns)}. Export it with the same columns as "
        "before, or change those keys. If it is from another system, run `firesite inspect` on it, "
        "and add the keys that it prints, but for `path`, as an entry of `other_layouts`."
    )


def check_new_columns(
    table: Table, source: IncidentSource, own: IncidentSource, read: Layout
) -> None:
    """Ask before a settled study uses a column that it has not used so far.

    Args:
        table: One of the files.
        source: The settings of them all.
        own: Those with which this one was read.
        read: Its layout as it was read.
    """
    new = {
        key: read[key]
        for key in _named_columns(read)
        if getattr(own, key) is None and key not in _AS_NEEDED
    }
    if not (source.settled and new):
        return
    names = [name for names in _named_columns(new).values() for name in names]
    samples = [f"{name}: {', '.join(first_cells(table.sample(name)))}" for name in names]
    uses = listed(f"{yaml_line(column)} as `{key}`" for key, column in new.items())
    readings = [
        Reading(
            f"use {uses}",
            {"other_layouts": [*(source.other_layouts or []), read]},
            samples,
            {"files that have it": "are read with it, and may not compare with the others"},
        ),
        Reading(
            "read the file as the earlier ones were read",
            dict.fromkeys(new, "none"),
            samples,
            {"files that have it": "are read without it"},
        ),
    ]
    asks = f"{listed(names)} was not used when the study was made. Should it be now?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))


def layout_of(table: Table, records: Records) -> Layout:
    """Return the keys that would read a file as it was read, and a sound later export of it too.

    That leaves out the encoding, a CRS that the file states, and columns made in reading.
    """
    layout = {
        key: value
        for key, value in records.settings.items()
        if key in (*COLUMN_KEYS, *FORM_KEYS) and key != "address"
    }
    if records.states_crs or not ({"x", "position"} & layout.keys() or table.geometry is not None):
        layout.pop("crs", None)
    made = [key for key, _ in _lacking(table, layout)]
    return {key: value for key, value in layout.items() if key not in made}


def settled_keys(source: IncidentSource, files: list[tuple[Table, Layout]]) -> Layout:
    """Return the keys under inputs.incidents that read these files as they were read.

    Args:
        source: The settings with which they were read.
        files: Each file, with its `layout_of`.
    """
    by_header: dict[tuple[str, ...], list[Layout]] = {}
    for table, layout in files:
        by_header.setdefault(tuple(sorted(table.columns)), []).append(layout)
    merged = {header: _without_conflicts(alike) for header, alike in by_header.items()}
    if not merged or source.other_layouts:
        return {}
    first, *rest = merged.values()
    # A form that was settled for the first system must not pass to the others.
    usual = {key: getattr(source, key) for key in FORM_KEYS if key in first}
    usual |= {"crs": source.crs or "auto"} if "crs" in usual else {}
    others = [usual | layout for n, layout in enumerate(rest) if layout not in [first, *rest[:n]]]
    keys = first | {"settled": True} | ({"other_layouts": others} if others else {})
    trial, tables = source.model_copy(update=keys), [table for table, _ in files]
    for table, layout in files:
        own = source_for(table, tables, trial)
        if any(getattr(own, key) != layout[key] for key in _named_columns(layout)):
            # The layouts cannot be told apart, so only what holds for every file is kept.
            return {k: v for k, v in first.items() if all(other.get(k) == v for other in rest)}
    return keys


def _without_conflicts(layouts: list[Layout]) -> Layout:
    """Return the keys of some files with one header, but for those on which they differ."""
    whole = {key: value for layout in layouts for key, value in layout.items()}
    return {
        key: value
        for key, value in whole.items()
        if all(layout.get(key, value) == value for layout in layouts)
    }


def _other_layout(table: Table, source: IncidentSource) -> Layout | None:
    """Return the entry of `other_layouts` that uses most of a file, if it beats the first keys."""
    fitting = [layout for layout in source.other_layouts or [] if not _lacking(table, layout)]
    if source.settled and not _lacking(table, dict(source)):
        most = len(_named_columns(dict(source)))
        fitting = [layout for layout in fitting if len(_named_columns(layout)) > most]
    return max(fitting, key=lambda layout: len(_named_columns(layout)), default=None)


def _named_columns(layout: Layout) -> dict[str, list[str]]:
    """Return the column or columns that each key names."""
    values = {key: layout.get(key) for key in COLUMN_KEYS}
    return {
        key: value if isinstance(value, list) else [value]
        for key, value in values.items()
        if value and value != "none"
    }


def _lacking(table: Table, layout: Layout) -> list[tuple[str, str]]:
    """Return each key that names a column which a table lacks, with that name."""
    named = _named_columns(layout)
    return [(key, name) for key in named for name in named[key] if not table.find(name)]
