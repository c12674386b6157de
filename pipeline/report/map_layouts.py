"""List the layouts that the what-if map can start from, with the replay's figures for each."""

from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.messages import listed
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.report.findings import Findings
from pipeline.scenarios.conversion import trucks_in
from pipeline.scenarios.lookup import find_site, position_of, station_references
from pipeline.scenarios.scenario import Change, Close, Move, NewUnit, Open, Place, Scenario
from pipeline.scenarios.summary import Option, ScenarioSummary
from pipeline.yaml_files import yaml_line


class Replayed(NamedTuple):
    """What the replay says of a layout in one year.

    Attributes:
        on_time: The share of calls on time.
        mean_s: The first unit's mean response.
        gained: How many more calls a year are on time than with today's stations.
    """

    on_time: float | None
    mean_s: float | None
    gained: float | None


@dataclass(frozen=True)
class MapLayout:
    """A layout in the map's list.

    Attributes:
        name: What the list calls it.
        site_ids: The site of each station, shape (stations,).
        station_names: The name of each station, which it keeps when it moves.
        references: The name by which a further change in a scenario file finds each station.
        file_lines: The lines of its scenario file that stand under `changes`.
        note: What the map cannot show of it, or no text.
        by_district: The replay's share on time in each district, for today's calls.
        figures: The replay's figures by year, where None is today's calls.
    """

    name: str
    site_ids: Ints
    station_names: list[str]
    references: list[str]
    file_lines: list[str] = field(default_factory=list)
    note: str = ""
    by_district: dict[str, float] = field(default_factory=dict)
    figures: dict[int | None, Replayed] = field(default_factory=dict)


@dataclass(frozen=True)
class MapLayouts:
    """The map's list.

    Attributes:
        listed: The layouts, with today's first if there are stations today.
        advised: The position of the advised one in each year, where None is now.
    """

    listed: list[MapLayout]
    advised: dict[int | None, int]


def map_layouts(findings: Findings) -> MapLayouts:
    """Return today's stations, every listed option, and the plan's stations of each year."""
    layouts = [_today(findings)] if len(findings.today) else []
    for option in findings.listed_options:
        if option.summary.changes or option.summary.source == "user":
            layouts.append(_of_option(findings, option))
    is_new = findings.advised_summary.changes and len(findings.today)
    advised: dict[int | None, int] = {None: 1 if is_new else 0}
    for year in findings.forecast.summary.years if findings.forecast else []:
        advised[year] = _add_year(findings, year, layouts, list(advised.values()))
    return MapLayouts(layouts, advised)


def _today(findings: Findings) -> MapLayout:
    layout = _at_sites(findings, "Today's stations", dict.fromkeys(findings.today.tolist(), 1))
    result = findings.advised_result
    figures = Replayed(result.summary.today, result.summary.today_mean_s, 0)
    return replace(layout, by_district=_shares(result, "today"), figures={None: figures})


def _at_sites(findings: Findings, name: str, trucks: dict[int, int]) -> MapLayout:
    """Return the layout of so many trucks by site id, with no figures, as `plan_scenario` does."""
    site_ids, changes = np.array(list(trucks), dtype=int), []
    todays, origins = station_references(findings.sites["name"][findings.today]), {}

    def place(site_id: int) -> dict[str, Any]:
        return {"name": findings.sites["name"][site_id], "at": position_of(site_id, findings.sites)}

    for opened, closed in pair_changes(findings.sites, findings.today, site_ids):
        change: Change
        if opened is None:
            change = Close(station=todays[closed])
        elif closed is None:
            is_counted = todays.empty and trucks[opened] != 1
            units = {"units": [NewUnit()] * trucks[opened]} if is_counted else {}
            change = Open.model_validate(place(opened) | units)
        else:
            origins[opened] = closed  # a station keeps its name when it moves
            change = Move(station=todays[closed], to=Place.model_validate(place(opened)))
        changes.append(change)
    names = list(findings.sites["name"][[origins.get(site, site) for site in site_ids]])
    references = list(station_references(pd.Series(names, site_ids)))
    return MapLayout(
        name, site_ids, names, references, _lines(Scenario(name, changes), findings.sites)
    )


def _of_option(findings: Findings, result: Option) -> MapLayout:
    summary = result.summary
    stations = pd.Series(summary.stations, dtype=str)
    site_ids, stood_in = _nearest_sites(findings, summary)
    notes = []
    if stood_in:
        notes.append(f"The map draws {listed(stood_in)} at the nearest possible site.")
    if any(change.keys() - {"open", "move", "close"} for change in result.scenario.changes):
        notes.append("The map's colours show only where the stations stand, not its other changes.")
    return MapLayout(
        name=f"{summary.name} (advised)" if result is findings.advised_result else summary.name,
        site_ids=site_ids,
        station_names=list(stations),
        references=list(station_references(stations)),
        file_lines=_lines(result.scenario, findings.sites),
        note=" ".join(notes),
        by_district=_shares(result, "after"),
        figures={None: Replayed(summary.on_time, summary.mean_s, summary.calls_gained_a_year)},
    )


def _nearest_sites(findings: Findings, summary: ScenarioSummary) -> tuple[Ints, list[str]]:
    """Return the stations' sites, and the names of those for which a site has to stand in.

    The map has travel times from the study's sites alone, and a scenario may build elsewhere.
    """
    sites, site_ids = findings.sites, list(summary.stations)
    elsewhere = [site for site in summary.new_sites if site.site_id not in sites.index]
    for site in elsewhere:
        point = gpd.points_from_xy([site.longitude], [site.latitude], crs=4326).to_crs(sites.crs)
        if len(free := sites[~sites.index.isin(site_ids)]):
            site_ids[site_ids.index(site.site_id)] = free.distance(point[0]).idxmin()
    return np.array(site_ids, dtype=int), [summary.stations[site.site_id] for site in elsewhere]


def _add_year(findings: Findings, year: int, layouts: list[MapLayout], earlier: list[int]) -> int:
    """Give the plan's layout of a year its figures, and return its position. It may be new."""
    trucks = trucks_in(findings.plan, findings.today, year)
    same = [n for n in (*earlier, 0) if set(layouts[n].site_ids) == set(trucks)]
    position = same[0] if same else len(layouts)
    if not same:
        layouts.append(_at_sites(findings, f"The plan from {year}", trucks))
    for replay in findings.outlook.years if findings.outlook else []:
        if (replay.year, replay.growth) == (year, "middle"):
            plan, nothing = replay.plan, replay.nothing
            figures = Replayed(plan.on_time, plan.mean_s, replay.calls_gained_a_year)
            layouts[position].figures[year] = figures
            if nothing:
                layouts[0].figures[year] = Replayed(nothing.on_time, nothing.mean_s, 0)
    return position


def _shares(result: Option, column: str) -> dict[str, float]:
    return dict(zip(result.districts["district"], result.districts[column], strict=True))


def _lines(scenario: Scenario, sites: gpd.GeoDataFrame) -> list[str]:
    """Return a line for each change, in a form that means the same wherever the page is mailed.

    A file of roads loses its folder, and a numbered site is given by its position.
    """
    changes = scenario.changes
    for change in changes:
        if roads := change.get("roads"):
            roads.update({key: PureWindowsPath(roads[key]).name for key in roads.keys() - {"crs"}})
        if "open" in change:
            change["open"] = _by_position(change["open"], sites)
        if "move" in change:
            change["move"]["to"] = _by_position(change["move"]["to"], sites)
    return [f"  - {yaml_line(change)[1:-1]}" for change in changes]


def _by_position(place: Any, sites: gpd.GeoDataFrame) -> dict[str, Any]:
    """Return a scenario's place, which may be a bare site, with `at` instead of `site`."""
    fields = dict(place) if isinstance(place, dict) else {"site": place}
    if (site := fields.pop("site", None)) is not None:
        fields["at"] = position_of(find_site(site, sites), sites)
    return fields
