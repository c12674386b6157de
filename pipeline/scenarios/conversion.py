"""Turn a layout of stations, a fleet file or a solver's plan into a scenario.

A layout says where stations stand, and not which one moved where. So closures are paired with
openings here, and the scenario then states each move.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.area import as_points
from pipeline.inputs.names import POSTED, match_code, station_labels
from pipeline.inputs.places import NOT_IN_SERVICE, read_places
from pipeline.inputs.settings import Source, StationSource
from pipeline.inputs.shapes import shapes_extent
from pipeline.messages import counted, plural, warn
from pipeline.model.evaluation.layouts import StationChange, pair_changes, with_places
from pipeline.model.plan import Plan, trucks_in
from pipeline.replay.department import Department
from pipeline.replay.fleet import Crewing, Unit
from pipeline.replay.fleet_file import hours_text, read_fleet
from pipeline.scenarios.lookup import SAME_SITE_M, locate_sites, position_of, station_references
from pipeline.scenarios.scenario import (
    AddUnit,
    Change,
    Close,
    Move,
    NewUnit,
    Open,
    Place,
    RemoveUnit,
    Scenario,
    SetUnit,
)
from pipeline.settings import parse_settings, suggest_choice


@dataclass(frozen=True)
class LayoutFile:
    """A user's file of stations, matched to the study's sites.

    Attributes:
        sites_by_id: The study's sites, with a new one for each row that is at none of them.
        rows: The file's rows, with id, name, max_trucks and site_id.
    """

    sites_by_id: gpd.GeoDataFrame
    rows: pd.DataFrame

    @property
    def site_ids(self) -> Ints:
        """The ids of its sites, each once."""
        return np.unique(self.rows["site_id"])


def read_layout(
    path: Path | None,
    crs: str | None,
    department: Department,
    max_snap_m: float,
    neighbours: gpd.GeoDataFrame,
) -> LayoutFile:
    """Read a file of stations. With no file, the layout is today's.

    Args:
        path: The file, in any format that a stations file may have.
        crs: Its CRS, if it does not state one.
        department: Today's department.
        max_snap_m: The furthest that a station may be from a street, in metres.
        neighbours: The neighbours' stations. A row at one of them is left out.
    """
    sites, router = department.sites_by_id, department.router
    if path is None:
        return LayoutFile(sites, sites[sites["existing"]])
    source = parse_settings(StationSource, {"path": str(path), "crs": crs}, "The layout")
    records = read_places(source, shapes_extent(router.cells), with_proposed=True)
    dropped = records.dropped()
    dropped.pop(NOT_IN_SERVICE, None)  # the reader's notes name those
    if dropped:
        raise InputError(f"{path}: rows with {counted(dropped)}. Mend or remove them.")
    columns = ["row", "name", "id", "station_cost", "max_trucks", "status"]
    places = as_points(records.kept, columns, sites.crs)
    # A copy of the stations file also lists closed stations, and the neighbours'.
    is_other = records.kept["closed"].notna().to_numpy(copy=True)
    if len(neighbours):
        is_other |= KDTree(coordinates(neighbours)).query(coordinates(places))[0] <= SAME_SITE_M
    if is_other.any():
        warn(
            str(path),
            [f"{is_other.sum()} rows are closed or neighbours' stations, and are left out"],
        )
    # A row with no room opens nothing, so it must not take a site id before those that do.
    places = places[~is_other].sort_values(
        "max_trucks", key=lambda trucks: trucks == 0, kind="stable", ignore_index=True
    )
    places["label"] = "Row " + places["row"].astype(str)
    sites, site_ids = locate_sites(places, sites, router, max_snap_m, department.former_sites.index)
    if repeated := len(places) - len(set(site_ids)):
        warn(str(path), [f"{repeated} rows repeat a site and count once"])
    warn(str(path), [*records.notes, *records.faults])
    return LayoutFile(sites, places.assign(site_id=site_ids))


def layout_scenario(
    name: str, department: Department, layout: LayoutFile, fleet_file: Path | None
) -> Scenario:
    """Return the scenario that leads to a layout, with the units of a fleet file if there is one.

    A closed station is paired with the opening that has its name, or else most of its units, or
    else is nearest. Each pair is logged as a warning, since its units move.
    """
    sites, today = layout.sites_by_id, department.today.stations.index.to_numpy()
    has_no_room = layout.rows.loc[layout.rows["max_trucks"] == 0, "site_id"]
    staffed = np.setdiff1d(layout.site_ids, has_no_room)
    fleet = _read_fleet(fleet_file, department, layout) if fleet_file else None
    housed = [unit.site_id for unit in fleet or []]

    moves = _moves_by_name(layout, today, staffed)
    reasons = dict.fromkeys(moves, "which has its name")
    for old, new in _moves_by_units(department, fleet or [], staffed):
        if old not in moves and new not in moves.values():
            moves[old], reasons[old] = new, "where the fleet file puts its units"
    # A new site that the fleet file fills with other units is an opening, and no move.
    unpaired = np.setdiff1d(staffed, [*moves.values(), *np.setdiff1d(housed, today)])
    changes = [StationChange(new, old) for old, new in moves.items()]
    changes += pair_changes(sites, np.setdiff1d(today, list(moves)), unpaired)
    filled = np.setdiff1d(staffed, [*today, *moves.values(), *unpaired])
    changes += [StationChange(int(site_id), None) for site_id in filled]
    # A scenario numbers its new places as it comes to them, so they keep the order of the rows.
    changes.sort(key=lambda change: change.opened or 0)

    for opened, closed in changes:
        if opened is not None and closed is not None:
            units = sum(unit.site_id == closed for unit in department.today.fleet)
            km = sites.geometry[closed].distance(sites.geometry[opened]) / 1000
            pairing = (
                f"{sites['name'][closed]} is paired with {sites['name'][opened]}, "
                f"{reasons.get(closed, 'by distance')}, so its {plural(units, 'unit')} "
                f"move{'s' if units == 1 else ''} {km:.1f} km. To close one and open the other "
                "instead, write a scenario, which pairs nothing"
            )
            warn(name, [pairing])
    units_at_opening = {int(site_id): 0 for site_id in np.intersect1d(housed, staffed)}
    entries = list(_station_changes(changes, department, sites, units_at_opening))
    closures = [entry for entry in entries if isinstance(entry, Close)]
    others = [entry for entry in entries if not isinstance(entry, Close)]
    if fleet is not None:
        others += _fleet_changes(department, sites, changes, fleet)
    return Scenario(name, [*others, *closures])


def plan_scenario(
    name: str, department: Department, plan: Plan, max_snap_m: float, year: int | None = None
) -> Scenario:
    """Return the scenario that opens and closes what a plan does, by its end or by one year.

    The plan's sites are found by their places, so it may be older than the study's own sites. A
    station that it never knew of stays. Today's units move with their stations, and an added
    station gets one unit. Only a city with no stations today takes the plan's numbers of trucks.
    """
    sites, today = department.sites_by_id, department.today.stations
    if not plan.places:
        stood = plan.stations.loc[plan.stations["existing"], "site_id"]
        ever = department.sites_ever
        plan = with_places(plan, ever.assign(existing=ever["existing"] | ever.index.isin(stood)))
    places = pd.DataFrame(plan.places).set_index("site_id")
    points = gpd.points_from_xy(places["longitude"], places["latitude"], crs=4326)
    places = gpd.GeoDataFrame(places.assign(label=places["name"]), geometry=points).to_crs(
        sites.crs
    )
    trucks = trucks_in(plan, places.index[places["existing"]].to_numpy(), year)

    is_staffed = places.index.isin(list(trucks))
    opened, closed = (
        places[rows]
        for rows in (is_staffed & ~places["existing"], ~is_staffed & places["existing"])
    )
    sites, opened_ids = locate_sites(opened, sites, department.router, max_snap_m)
    # A station that the plan closes may have been renamed since, or its position corrected.
    is_closed = today["name"].isin(set(closed["name"]) - set(places.loc[is_staffed, "name"]))
    is_closed |= (cdist(coordinates(today), coordinates(closed)) < 1).any(axis=1)
    layout = np.r_[today.index[~is_closed], opened_ids].astype(int)
    changes = pair_changes(sites, today.index.to_numpy(), pd.unique(layout))
    units = {new: trucks[old] for old, new in zip(opened.index, opened_ids, strict=True)}
    return Scenario(name, _station_changes(changes, department, sites, {} if len(today) else units))


def _station_changes(
    changes: list[StationChange],
    department: Department,
    sites: gpd.GeoDataFrame,
    units_at_opening: Mapping[int, int],
) -> Iterator[Change]:
    def place(site_id: int) -> dict[str, object]:
        if site_id in department.sites_by_id.index:
            return {"site": int(site_id)}
        return {"name": sites["name"][site_id], "at": position_of(site_id, sites)}

    references = _references(department, sites, changes)
    for new, old in changes:
        station = "" if old is None else references[old]
        if new is None:
            yield Close(station=station)
        elif old is not None:
            yield Move(station=station, to=Place.model_validate(place(new)))
        elif (count := units_at_opening.get(new, 1)) == 1:
            yield Open.model_validate(place(new))
        else:
            unit = NewUnit(type=department.behaviour.main_type)
            yield Open.model_validate(place(new) | {"units": [unit] * count})


def _references(
    department: Department, sites: pd.DataFrame, changes: list[StationChange]
) -> pd.Series:
    """Return a name that no other shares for today's stations and the opened ones, by site id."""
    opened = [new for new, old in changes if old is None]
    return station_references(sites["name"].loc[[*department.today.stations.index, *opened]])


def _moves_by_name(layout: LayoutFile, today: Ints, staffed: Ints) -> dict[int, int]:
    """Return the old and new site ids of the stations that are listed by name in a new place."""
    gone = layout.sites_by_id.loc[np.setdiff1d(today, layout.site_ids)]
    new = layout.rows[layout.rows["site_id"].isin(np.setdiff1d(staffed, today))]
    names = [rows.assign(key=match_code(rows["name"])).dropna(subset="key") for rows in (gone, new)]
    pairs = pd.merge(*names, on="key").drop_duplicates("site_id_x").drop_duplicates("site_id_y")
    return dict(zip(pairs["site_id_x"], pairs["site_id_y"], strict=True))


def _moves_by_units(
    department: Department, fleet: list[Unit], staffed: Ints
) -> list[tuple[int, int]]:
    """Return the closed stations and new sites that a fleet file moves units between."""
    homes = {unit.name.casefold(): unit.site_id for unit in department.today.fleet}
    today = department.today.stations.index
    closed, opened = set(today) - set(staffed), set(staffed) - set(today)
    journeys = Counter((homes.get(unit.name.casefold(), POSTED), unit.site_id) for unit in fleet)
    return [pair for pair, _ in journeys.most_common() if pair[0] in closed and pair[1] in opened]


def _read_fleet(path: Path, department: Department, layout: LayoutFile) -> list[Unit]:
    sites, today, known = layout.sites_by_id, department.today.stations, department.unit_types
    others = sites[~sites["existing"]]
    by_site_name = others["site_id"].set_axis(match_code(others["name"]))
    neighbours, crew = department.neighbour_stations, department.settings.assumed.crew
    labels = pd.concat([*map(station_labels, (today, layout.rows, neighbours)), by_site_name])
    labels = labels[~labels.index.duplicated()]
    fleet = read_fleet(Source(path=str(path)), labels, crew, neighbours["agency"])
    aiding = {unit.name.casefold(): unit.site_id for unit in department.behaviour.neighbours}
    for unit in fleet:
        if aiding.get(unit.name.casefold()) != (unit.site_id if unit.agency else None):
            raise InputError(
                f"{path}: {unit.name} would go to or from a neighbour's station, which no scenario "
                "can change. To correct today's fleet, name the file in inputs.fleet."
            )
    fleet = [unit for unit in fleet if not unit.agency]
    spelling = {name.casefold(): name for name in known}
    for unit in fleet:
        if unit.type.casefold() not in spelling:
            raise InputError(
                f"{path}: no call is sent a unit of type '{unit.type}'. "
                f"{suggest_choice(unit.type, known)}"
            )
        if unit.site_id not in (POSTED, *layout.site_ids, *today.index):
            raise InputError(
                f"{path}: unit {unit.name} stands at {sites.loc[unit.site_id, 'name']}, which is "
                "no station of this layout. Give a LAYOUT that has it."
            )
    return [unit.model_copy(update={"type": spelling[unit.type.casefold()]}) for unit in fleet]


def _fleet_changes(
    department: Department, sites: pd.DataFrame, changes: list[StationChange], fleet: list[Unit]
) -> list[Change]:
    """Return what turns today's units into these, once the stations are moved and opened."""
    moved = {old: new for new, old in changes if old is not None and new is not None}
    moved_from = {new: old for old, new in moved.items()}
    references = _references(department, sites, changes)

    def station(unit: Unit) -> str:
        if unit.site_id == POSTED:
            return "posted"
        site_id = moved_from.get(unit.site_id, unit.site_id)
        name = str(references[site_id])
        return f"site {moved[site_id]}" if site_id in moved and name.startswith("site ") else name

    def times(duty: Unit | Crewing) -> dict[str, object]:
        return {"hours": hours_text(duty.hours) or None, "days": duty.days and ", ".join(duty.days)}

    def settings(unit: Unit) -> dict[str, object]:
        figures = {"crew", "turnout_s", "no_answer"}
        crewing = [
            {
                key: value
                for key, value in (times(c) | c.model_dump(include=figures)).items()
                if value is not None
            }
            for c in unit.crewing
        ]
        return {"station": station(unit), "crew": unit.crew, **times(unit), "crewing": crewing}

    wanted = {(unit.name.casefold(), unit.type): unit for unit in fleet}
    removed: list[Change] = []
    changed: list[Change] = []
    for old in department.today.fleet:
        if (new := wanted.pop((old.name.casefold(), old.type), None)) is None:
            removed.append(RemoveUnit(unit=old.name))
        elif edits := {k: v for k, v in settings(new).items() if v != settings(old)[k]}:
            changed.append(SetUnit.model_validate({"unit": old.name, **edits}))
    for unit in wanted.values():
        given = {key: value for key, value in settings(unit).items() if value not in (None, [])}
        changed.append(AddUnit.model_validate({"type": unit.type, "name": unit.name, **given}))
    return removed + changed
