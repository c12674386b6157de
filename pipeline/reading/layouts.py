"""Match each file of incidents to its settings, and write down how the files were read.

A layout is the set of keys that reads one system's exports. The first is written beside `path`, and
any others in `other_layouts`. Once they are `settled`, a file that has lost or gained a column
stops the run. A file of a new system is read by its own columns.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pipeline.errors import InputError
from pipeline.messages import listed
from pipeline.reading.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.reading.positions import WGS84
from pipeline.reading.records import Records
from pipeline.reading.settings import COLUMN_KEYS, FORM_KEYS, IncidentSource
from pipeline.reading.table import Table
from pipeline.yaml_files import yaml_line

Layout = dict[str, Any]
# These are used only in the months that need them, so that their coming and going changes nothing.
_AS_NEEDED = ("address", "id")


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
