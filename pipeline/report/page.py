"""Show the report as one HTML file that needs no network, with the data of its what-if map."""

import base64
import zlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, even_sample, order_within_groups, turns_in_runs
from pipeline.geometry import coordinates
from pipeline.layer_catalog import CATEGORICAL, CHANGE_COLOURS
from pipeline.messages import listed
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.plan import trucks_in
from pipeline.network.travel_stats import PAIR
from pipeline.report.basemap import polyline
from pipeline.report.content import Report, Section
from pipeline.report.findings import Findings
from pipeline.report.markup import html_templates
from pipeline.report.scales import demand_scale, time_change_scale, time_scale
from pipeline.scenarios.lookup import find_site, position_of, station_references
from pipeline.scenarios.scenario import Change, Close, Move, NewUnit, Open, Place, Scenario
from pipeline.scenarios.summary import Option, ScenarioSummary
from pipeline.yaml_files import yaml_line

MOST_PAIRS = 750_000  # with six periods; about 7 MB in the page
_MAX_EXCLUDED_CORNERS = 12_000
_NEAREST_STATIONS = 4  # kept for each cell in a large study, so that some can be closed
_XLSX_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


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


def map_data(findings: Findings) -> dict[str, Any]:
    """Return the live map's data, ready to be written as JSON.

    A listed layout carries the replay's own figures. For an edit, the page has only travel times.
    Coordinates are in metres from the map's south-west corner, and a site is referred to by its
    position in the lists under "sites".
    """
    data, basemap = findings.study_data.data, findings.basemap
    layouts, areas = map_layouts(findings), _areas(findings)
    origin, corner = np.reshape(basemap.bounds, (2, 2))
    pairs, nearest_limit = _nearest_pairs(findings, [layout.site_ids for layout in layouts.listed])
    period_names = data.periods.columns.drop(PAIR)
    hundredths = np.minimum(np.rint(pairs[period_names].to_numpy().T * 100), 65_000)
    cell_area = float(data.cells.area.iloc[0])
    excluded = findings.excluded.iloc[even_sample(_MAX_EXCLUDED_CORNERS, len(findings.excluded))]
    reason_codes, reasons = pd.factorize(excluded["reason"], sort=True)
    streets, districts = findings.street_names, findings.districts.dissolve("name")
    crossroads = findings.streets.crossroads.query("name < other").drop_duplicates(
        ["name", "other"]
    )
    street_names = pd.Index(
        pd.concat([streets["name"], crossroads["name"], crossroads["other"]]).unique()
    )
    density, degrees = findings.demand_by_year, data.sites.geometry.to_crs(4326)
    demand_colours = demand_scale(density[0], findings.interval)
    position = findings.sites.index.get_indexer

    def page_coordinates(xy: Floats) -> dict[str, list[Any]]:
        rounded = pd.DataFrame(xy - origin, columns=["x", "y"]).round().astype("Int64")
        return {axis: rounded[axis].to_numpy(object, na_value=None).tolist() for axis in "xy"}

    lines = {name: getattr(basemap, name) for name in ("streets", "main_roads", "outline")}
    lines["districts"] = polyline(districts.boundary.to_numpy(), cell_area**0.5 / 20)
    return {
        # The browser keeps saved layouts under this, so that no other city's page shows them.
        "key": f"{zlib.crc32(coordinates(data.sites).round().tobytes()):08x}",
        "aspect": round(basemap.aspect, 3),
        "size": (corner - origin).round().tolist(),
        "periods": list(period_names),
        "periodShares": findings.period_shares.round(6).tolist(),
        "years": _slider_years(findings, layouts),
        "demandClasses": _pack(np.digitize(density.ravel(), demand_colours.breaks)),
        "nearestOnly": nearest_limit,
        "cellSize": cell_area**0.5,
        "cells": page_coordinates(coordinates(data.cells)),
        "sites": page_coordinates(coordinates(data.sites))
        | {
            "id": data.sites["site_id"].tolist(),
            "name": data.sites["name"].tolist(),
            "longitude": degrees.x.round(6).tolist(),
            "latitude": degrees.y.round(6).tolist(),
        },
        "unstaffed": position(_unstaffed(findings)).tolist(),
        "layouts": [
            {
                "name": layout.name,
                "sites": position(layout.site_ids).tolist(),
                "stationNames": layout.station_names,
                "references": layout.references,
                "fileLines": layout.file_lines,
                "note": layout.note,
                "areas": _nullable(areas["district"].map(layout.by_district)),
            }
            for layout in layouts.listed
        ],
        "hasToday": bool(len(findings.today)),
        "areas": page_coordinates(areas[["x", "y"]].to_numpy())
        | {
            "word": "district" if len(districts) else "station area",
            "name": areas["district"].tolist(),
            "calls": _nullable(areas["calls"]),
        },
        "excluded": page_coordinates(coordinates(excluded))
        | {"reason": reason_codes.tolist(), "reasons": list(reasons)},
        "lines": {name: page_coordinates(xy) for name, xy in lines.items()},
        "streets": page_coordinates(streets[["x", "y"]].to_numpy())
        | {
            "name": street_names.get_indexer(streets["name"]).tolist(),
            "names": list(street_names),
            "degrees": streets["degrees"].round().astype(int).tolist(),
            "main": int(streets["main"].sum()),
        },
        "crossroads": page_coordinates(crossroads[["x", "y"]].to_numpy())
        | {side: street_names.get_indexer(crossroads[side]).tolist() for side in ("name", "other")},
        "pairCounts": pairs["cell_id"]
        .value_counts()
        .reindex(data.cells["cell_id"], fill_value=0)
        .tolist(),
        "pairSites": _pack(position(pairs["site_id"])),
        "pairMinutes": _pack(hundredths.ravel()),
        "scales": {
            "change": asdict(time_change_scale("in the other layout")),
            "time": asdict(time_scale(findings.model.response_standard_min)),
            "demand": asdict(demand_colours),
        },
        "colours": {"changes": CHANGE_COLOURS, "categories": CATEGORICAL},
    }


def _areas(findings: Findings) -> pd.DataFrame:
    """Return the table of districts, with `x` and `y` of a point in each that has an outline."""
    shapes = findings.area_shapes
    points = pd.DataFrame(coordinates(shapes.representative_point()), shapes.index, ["x", "y"])
    return findings.district_table[["district", "calls"]].join(points, on="district")


def _nullable(values: pd.Series) -> list[Any]:
    return list(values.astype(object).where(values.notna(), None))


def _unstaffed(findings: Findings) -> Ints:
    """Return the ids of today's stations that have no unit which the standard times."""
    replay, units = findings.metrics.replay, findings.tables.get("units")
    if replay is None or units is None:
        return findings.today[:0]
    timed = units[(units["layout"] == "today") & units["type"].isin(replay.standard.unit_types)]
    return np.asarray(
        findings.today[~findings.sites["name"][findings.today].isin(timed["station"])]
    )


def _slider_years(findings: Findings, layouts: MapLayouts) -> list[dict[str, Any]]:
    """Return now and each year of any forecast, with the replay's figures for each layout."""
    years = []
    for year, advised in layouts.advised.items():
        figures = [layout.figures.get(year) for layout in layouts.listed]
        replays = [each and each._asdict() for each in figures]
        years.append({"name": str(year or "Now"), "plan": advised, "replays": replays})
    return years


def _nearest_pairs(findings: Findings, layouts: list[Ints]) -> tuple[pd.DataFrame, int | None]:
    """Return the site-cell pairs that the page carries, sorted by cell and then by mean time.

    A study with too many pairs keeps only each cell's nearest sites, and its nearest stations in
    each of `layouts`.

    Returns:
        The pairs, and the number of nearest sites kept for each cell, or None if all are kept.
    """
    data = findings.study_data.data
    order = order_within_groups(*(data.travel[key].to_numpy() for key in ("cell_id", "mean")))
    # A pair takes one value for its site and one for each period.
    max_pairs = MOST_PAIRS * 7 // (data.periods.shape[1] - 1)
    if len(order) <= max_pairs:
        return data.periods.iloc[order], None
    limit = max(max_pairs // len(data.cells) - 2 * _NEAREST_STATIONS, 4)
    cell, site = (data.periods[key].to_numpy()[order] for key in ("cell_id", "site_id"))
    keep = turns_in_runs(cell) < limit
    for layout in layouts:
        rows = np.flatnonzero(np.isin(site, layout))
        keep[rows[turns_in_runs(cell[rows]) < _NEAREST_STATIONS]] = True
    return data.periods.iloc[order[keep]], limit


def _pack(values: Floats | Ints) -> str:
    """Compress whole numbers from 0 to 65,535 into base64 text, for `unpack` in travel.js.

    The differences between successive values are stored in 16 bits, all the low bytes before all
    the high bytes, and then deflated.
    """
    # The 128 gives small steps either way the same high byte.
    steps = np.asarray(np.diff(values, prepend=0) + 128, dtype=np.int64)
    planes = (steps % 65_536).astype("<u2").view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def render_page(report: Report, live_map: dict[str, Any], workbook: bytes) -> str:
    """Return the whole report as HTML, with its pictures, data and scripts embedded.

    Args:
        report: The content, from `outline.as_page`.
        live_map: The what-if map's data, from `map_data`.
        workbook: The bytes of report.xlsx, which the page offers as a download.
    """
    return (
        html_templates("pipeline.report")
        .get_template("report.html")
        .render(
            report=report,
            workbook=f"data:{_XLSX_MEDIA_TYPE};base64,{base64.b64encode(workbook).decode()}",
            data=live_map,
        )
    )


def render_annex(place: str | None, sections: list[Section]) -> str:
    """Return the technical annex as HTML, with its pictures embedded."""
    title = f"Technical annex: {place}" if place else "Technical annex"
    return (
        html_templates("pipeline.report")
        .get_template("annex.html")
        .render(title=title, sections=sections)
    )
