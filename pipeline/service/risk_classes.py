"""Make the accreditor's table: response times by kind of call, class of risk, zone and year."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.messages import Note, listed
from pipeline.replay.metrics import ANY_UNIT, PARTS
from pipeline.replay.own_standards import is_structure_fire, label_words, medical_types
from pipeline.replay.standards import Standard, assembling_forces
from pipeline.service.labels import ALL_YEARS, EVERYWHERE, FIRST, FORCE
from pipeline.service.response_times import RecordedRuns, as_force, response_figures
from pipeline.service.settings import RiskClass
from pipeline.settings import suggest_choice

_PART_TARGETS = [f"{part}_target_s" for part in PARTS]
_HOUSE = ("Fire", "moderate")
_NO_ZONE = "Outside the zones"
_HIGH_RISE = re.compile(r"high ?rise")
_LARGE_BUILDING = re.compile(r"apartment|commercial|multi ?family|industrial")
_LIFE_AT_RISK = re.compile(r"arrest|\bcpr\b|unconscious|not breathing|stroke|\bals\b|life threat")
_NOT_AT_RISK = re.compile(r"\b(non?|not) life")
_FIRE = re.compile(r"fire|alarm|smoke|incendie|\bfeu\b|^[17]\d\d\b")
# The people of NFPA 1710 for a high-rise and for a large building, from secondary sources.
_HIGH_RISE_PEOPLE, _LARGE_BUILDING_PEOPLE = 42, 27
_ONE_CREW, _MEDICAL_CREW, _TWO_MEDICAL_CREWS = 3, 2, 4


def assumed_classes(call_types: Sequence[str], house_people: int) -> list[RiskClass]:
    """Return classes for a department that states none, from the names of its types of call."""
    medical, classes = set(medical_types(call_types)), dict[tuple[str, str, int], list[str]]()
    for name in sorted(call_types):
        words = label_words(name)
        if is_structure_fire(name) and _HIGH_RISE.search(words):
            key = ("Fire", "maximum", _HIGH_RISE_PEOPLE)
        elif is_structure_fire(name) and _LARGE_BUILDING.search(words):
            key = ("Fire", "high", _LARGE_BUILDING_PEOPLE)
        elif is_structure_fire(name):
            key = (*_HOUSE, house_people)
        elif name in medical and _LIFE_AT_RISK.search(words) and not _NOT_AT_RISK.search(words):
            key = ("Medical", "moderate", _TWO_MEDICAL_CREWS)
        elif name in medical:
            key = ("Medical", "low", _MEDICAL_CREW)
        else:
            key = ("Fire" if _FIRE.search(words) else "Other", "low", _ONE_CREW)
        classes.setdefault(key, []).append(name)
    in_order = sorted(classes, key=lambda key: (key[0], key[2]))
    return [
        RiskClass.model_validate(
            dict(zip(("kind", "risk", "people"), key, strict=True), call_type=classes[key])
        )
        for key in in_order
    ]


def risk_class_table(
    runs: RecordedRuns, stated: list[RiskClass] | None
) -> tuple[pd.DataFrame | None, list[Note]]:
    """Return the accreditor's table, or None if no emergency is in a class, with its notes.

    A row has the `kind`, `risk`, `people`, `zone`, `year` and `arrival`; the `emergencies`; those
    `timed` and `not_timed`; the share of the timed that were `on_time`; `within_s`, which is blank
    if the calls' limits differ; the `target` share; the 90th percentile of the response on the
    standard's clock; and each part's 90th percentile, count and target.

    Raises:
        InputError: A class names a type of call, a priority or a zone that the study lacks.
    """
    calls = runs.calls
    counted = (calls["followed"] & calls["emergency"]).to_numpy(bool)
    types = list(calls.loc[counted, "call_type"].fillna("").unique())
    classes = stated or assumed_classes(types, runs.standard.force_people)
    number = np.where(counted, _class_numbers(calls, classes), -1)
    zone = calls.get("zone", pd.Series(EVERYWHERE, calls.index)).replace("", _NO_ZONE)
    notes = list(_notes(stated is None, classes, int((counted & (number < 0)).sum()), zone))
    if (number < 0).all():
        return None, notes
    people = _people(runs, classes, number, stated is None)
    arrivals = _arrivals(runs, classes, number, people, zone)
    groups = pd.DataFrame({"number": number, "people": people, "zone": zone})
    groups["year"] = calls["time"].dt.year
    groups["year"] = groups["year"].astype("category").cat.rename_categories(str).astype(str)
    divisions = [groups.assign(year=ALL_YEARS)] + [groups] * (groups["year"].nunique() > 1)
    table = pd.concat(
        _figures(rows, division[number >= 0]).assign(arrival=arrival)
        for division in divisions
        for arrival, rows in arrivals.items()
    )
    by_size = zone[counted].value_counts().index
    order = np.lexsort([by_size.get_indexer(table["zone"]), table["number"]])
    about = pd.DataFrame([one.model_dump(include={"kind", "risk"}) for one in classes])
    table = table.iloc[order].join(about, on="number").drop(columns="number")
    leading = ["kind", "risk", "people", "zone", "year", "arrival"]
    return table[[*leading, *table.columns.drop(leading)]].reset_index(drop=True), notes


def _class_numbers(calls: pd.DataFrame, classes: list[RiskClass]) -> Ints:
    """Return the position of the first class that each call fits, or -1."""
    number = np.full(len(calls), -1)
    labels = {key: calls[key].fillna("").astype("category") for key in ("call_type", "priority")}
    for position, one in enumerate(classes):
        fits = number < 0
        for key, label in labels.items():
            if (wanted := getattr(one, key)) is not None:
                known = list(label.cat.categories)
                fits &= label.isin(_spelled_as(wanted, known, key)).to_numpy()
        number[fits] = position
    return number


def _spelled_as(wanted: Sequence[str], known: list[str], key: str) -> list[str]:
    """Return the known names that some typed ones mean, whatever their case."""
    found = []
    for name in wanted:
        alike = [one for one in known if one.strip().casefold() == name.strip().casefold()]
        if not alike:
            raise InputError(
                f"service.risk_classes: the study has no {key} '{name}'. "
                f"{suggest_choice(name, known)}"
            )
        found += [name] if name in alike else alike
    return found


def _people(runs: RecordedRuns, classes: list[RiskClass], number: Ints, are_assumed: bool) -> Ints:
    """Return the force that each call needs. An assumed house fire's is that of its standard."""
    people = np.array([one.people for one in classes])[number]
    is_house = np.array([(one.kind, one.risk) == _HOUSE for one in classes])[number]
    force = runs.standards.criterion_of["force"]
    of_standard = np.array([criterion.people or 0 for criterion in runs.standard.criteria])[force]
    return np.where(are_assumed & is_house & (force >= 0), of_standard, people)


def _arrivals(
    runs: RecordedRuns, classes: list[RiskClass], number: Ints, people: Ints, zone: pd.Series
) -> dict[str, pd.DataFrame]:
    """Return the runs that are first, and those that complete each class's force."""
    trips, standard = runs.trips, runs.standard
    arriving = trips.in_arrival_order(number >= 0)
    needed = people[trips.call[arriving]]
    completing, seconds = assembling_forces(
        trips, arriving, needed, trips.crew[arriving], standard.clock
    )
    force = as_force(runs.sent.iloc[completing], seconds, runs.sent)
    # A force of one crew is a first arrival, and is held to the first unit's limit.
    is_one_crew = people <= _ONE_CREW
    of_first, of_force = (runs.standards.criterion_of[name] for name in ("first", "force"))
    criteria = {FIRST: of_first, FORCE: np.where(is_one_crew, of_first, of_force)}
    limits_s = np.array([*(c.within_s or np.nan for c in standard.criteria), np.nan])
    targets = np.array([*(c.share for c in standard.criteria), standard.criteria[0].share])
    turnouts_s = pd.Series([*(c.turnout_s for c in standard.criteria), None], dtype=float)
    turnouts_s = turnouts_s.fillna(standard.turnout_s).to_numpy()
    # An ambulance may be first too, unless the department's own standards name the types.
    first = runs.first if standard.is_own else runs.arrivals.get(ANY_UNIT, runs.first)
    found = {}
    for name, rows, key in ((FIRST, first, "first_s"), (FORCE, force, "force_s")):
        own_s = _stated_limits([getattr(one, key) for one in classes], number, zone)
        limit_s = np.where(np.isnan(own_s), limits_s[criteria[name]], own_s)
        rows = rows.dropna(subset="response")
        call = rows["call"].to_numpy()
        criterion = criteria[name][call]
        of_parts = _targets_of_parts(standard, limit_s[call], turnouts_s[of_first[call]])
        found[name] = rows.assign(limit_s=limit_s[call], target=targets[criterion], **of_parts)
    return found


def _targets_of_parts(standard: Standard, limit_s: Floats, turnout_s: Floats) -> dict[str, Floats]:
    """Split each limit into the allowances for call handling and turnout, and the drive."""
    processing_s = np.full(len(limit_s), 0 if standard.from_alarm else standard.processing_s)
    on_the_clock = {"call": processing_s + turnout_s, "dispatch": turnout_s, "travel": 0}
    travel_s = limit_s - on_the_clock[standard.clock]
    seconds = (processing_s, turnout_s, travel_s, processing_s + turnout_s + travel_s)
    return dict(zip(_PART_TARGETS, seconds, strict=True))


def _stated_limits(
    limits: list[float | dict[str, float] | None], number: Ints, zone: pd.Series
) -> Floats:
    """Return the limit that each call's class states for its zone, or NaN."""
    found, zones = np.full(len(number), np.nan), list(zone.unique())
    for position, stated in enumerate(limits):
        if isinstance(stated, dict):
            for name, limit_s in stated.items():
                found[(number == position) & zone.isin(_spelled_as([name], zones, "zone"))] = (
                    limit_s
                )
        elif stated:
            found[number == position] = stated
    return found


def _figures(rows: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """Return the figures of one arrival, for each group of the calls that `groups` labels."""
    grouped = groups.groupby(list(groups))
    table = grouped.size().reset_index(name="emergencies")
    rows = rows[rows["call"].isin(groups.index)]
    label = rows["call"].map(grouped.ngroup())
    figures = response_figures(rows, label).reindex(table.index)
    counts = [column for column in figures if column.endswith("calls")]
    figures[counts] = figures[counts].fillna(0).astype(int)
    aims = rows[["limit_s", "target", *_PART_TARGETS]].groupby(label)
    aims = aims.min().where(aims.min() == aims.max())
    return table.assign(
        timed=figures["calls"],
        not_timed=table["emergencies"] - figures["calls"],
        on_time=figures["on_time"],
        within_s=aims["limit_s"],
        target=aims["target"],
        response_p90_s=rows["response"].groupby(label).quantile(0.9).round(1),
    ).join([figures.drop(columns=["calls", "on_time"]), aims[_PART_TARGETS]])


def _notes(
    are_assumed: bool, classes: list[RiskClass], unclassed: int, zone: pd.Series
) -> Iterator[Note]:
    if are_assumed:
        above_low = [
            f"{listed(one.call_type or [])} at {one.risk} risk"
            for one in classes
            if one.risk != "low"
        ]
        rest = f"{'; '.join(above_low)}; and all others" if above_low else "all calls"
        yield Note(
            "The classes of risk and their forces are assumed from the names of the types of "
            f"call, and are not the department's own: {rest} at low risk.",
            "State yours in service.risk_classes.",
        )
    if unclassed:
        yield Note(
            f"The classes of risk leave out {unclassed:,} emergencies.",
            "A last entry of service.risk_classes with no call_type would take them.",
        )
    if (zone == EVERYWHERE).all():
        yield Note(
            "The study has no zones, so urban and rural calls are not told apart.",
            "Give inputs.zones, or inputs.population for zones by density.",
        )
