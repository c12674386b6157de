"""Build the data of the live what-if map, which the scripts in `templates` read as JSON."""

import base64
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.advice.records import ChanceCurve
from pipeline.advice.wording import choice_row
from pipeline.arrays import Floats, Ints, even_sample
from pipeline.gis.catalog import CATEGORICAL, CHANGE_COLOURS
from pipeline.gis.geometry import coordinates
from pipeline.model.question.objectives.service import chance_late
from pipeline.report.basemap import polyline
from pipeline.report.findings import Findings
from pipeline.report.maps import chance_change_scale, chance_scale, demand_scale, time_scale
from pipeline.scenarios.conversion import trucks_in
from pipeline.travel.statistics import PAIR

MOST_PAIRS = 750_000  # with six periods; about 7 MB in the page
_MAX_EXCLUDED_CORNERS = 12_000
_STATIONS_TRIED = 3  # must equal STATIONS_TRIED in travel.js
_CURVE_MINUTES = np.arange(601) / 10  # every tenth of a minute, up to an hour


@dataclass(frozen=True)
class _ListedLayout:
    """A layout that the map can load, with the replay's figures for it if there are any."""

    name: str
    site_ids: Ints
    on_time: float | None
    calls_gained_a_year: float | None


def map_data(findings: Findings) -> dict[str, Any]:
    """Return the live map's data, ready to be written as JSON.

    A listed layout carries the replay's own figures. The rest lets the page estimate an edit.
    Coordinates are in metres from the map's south-west corner, and a site is referred to by its
    position in the lists under "sites".
    """
    curve = _chance_curve(findings)
    calls = np.array(curve.calls) / sum(curve.calls)
    data, basemap = findings.study_data.data, findings.basemap
    layouts, advised = _listed_layouts(findings)
    origin, corner = np.reshape(basemap.bounds, (2, 2))
    years, year_shares = _slider_years(findings, calls)
    phase_layouts = [np.array(phase.stations) for phase in findings.plan.phases]
    pairs, nearest_limit = _nearest_pairs(
        findings, [*(layout.site_ids for layout in layouts), *phase_layouts]
    )
    period_names = data.periods.columns.drop(PAIR)
    # Rounded up to hundredths, a time is within the standard exactly when it was before.
    hundredths = np.minimum(np.ceil(pairs[period_names].to_numpy().T * 100 - 1e-9), 65_000)
    cell_area, wgs84 = float(data.cells.area.iloc[0]), data.sites.geometry.to_crs(4326)
    excluded = findings.excluded.iloc[even_sample(_MAX_EXCLUDED_CORNERS, len(findings.excluded))]
    reason_codes, reasons = pd.factorize(excluded["reason"], sort=True)
    streets, districts = findings.street_names, findings.districts.dissolve("name")
    street_codes, street_names = pd.factorize(streets["name"])
    density = data.cells["mean"].to_numpy() / cell_area * 1e6
    position = findings.sites.index.get_indexer

    def page_coordinates(xy: Floats) -> dict[str, list[Any]]:
        rounded = pd.DataFrame(xy - origin, columns=["x", "y"]).round().astype("Int64")
        return {axis: rounded[axis].to_numpy(object, na_value=None).tolist() for axis in "xy"}

    lines = {name: getattr(basemap, name) for name in ("streets", "main_roads", "outline")}
    lines["districts"] = polyline(districts.boundary.to_numpy(), cell_area**0.5 / 20)
    return {
        "standard": findings.model.response_standard_min,
        "interval": findings.interval,
        "size": (corner - origin).round().tolist(),
        "periods": list(period_names),
        "periodShares": curve.period_shares,
        "onTimeByTenths": (1 - np.interp(_CURVE_MINUTES, curve.minutes, curve.late))
        .round(5)
        .tolist(),
        "straightLine": {
            "share": curve.distance.straight_share,
            "startupMin": curve.startup_min,
            "minutesAMetre": curve.distance.seconds_a_metre / 60,
        },
        "busy": _busy_share(findings),
        "years": years,
        "yearShares": _pack(year_shares),
        "nearestOnly": nearest_limit,
        "cellSize": cell_area**0.5,
        "cells": page_coordinates(coordinates(data.cells))
        | {"calls": calls.round(10).tolist(), "density": density.round(4).tolist()},
        "sites": page_coordinates(coordinates(data.sites))
        | {
            "id": data.sites["site_id"].tolist(),
            "name": data.sites["name"].tolist(),
            "lon": wgs84.x.round(7).tolist(),
            "lat": wgs84.y.round(7).tolist(),
        },
        "unstaffed": position(curve.unstaffed).tolist(),
        "layouts": [
            {
                "name": layout.name,
                "sites": position(layout.site_ids).tolist(),
                "onTime": layout.on_time,
                "gained": layout.calls_gained_a_year,
            }
            for layout in layouts
        ],
        "advised": advised,
        "compared": 0 if len(findings.today) else advised,
        "excluded": page_coordinates(coordinates(excluded))
        | {"reason": reason_codes.tolist(), "reasons": list(reasons)},
        "lines": {name: page_coordinates(xy) for name, xy in lines.items()},
        "districts": page_coordinates(coordinates(districts.representative_point()))
        | {"name": list(districts.index)},
        "streets": page_coordinates(streets[["x", "y"]].to_numpy())
        | {
            "name": street_codes.tolist(),
            "names": list(street_names),
            "degrees": streets["degrees"].round().astype(int).tolist(),
            "main": int(streets["main"].sum()),
        },
        "pairCounts": pairs["cell_id"]
        .value_counts()
        .reindex(data.cells["cell_id"], fill_value=0)
        .tolist(),
        "pairSites": _pack(position(pairs["site_id"])),
        "pairMinutes": _pack(hundredths.ravel()),
        "scales": {
            "chance": asdict(chance_scale()),
            "change": asdict(chance_change_scale()),
            "time": asdict(time_scale(findings.model.response_standard_min)),
            "demand": asdict(demand_scale(density, findings.interval)),
        },
        "colours": {"changes": CHANGE_COLOURS, "categories": CATEGORICAL},
    }


def _listed_layouts(findings: Findings) -> tuple[list[_ListedLayout], int]:
    """Return the layouts that the map lists, with today's first, and the advised one's position."""
    if (choices := findings.choices) is None:
        summary = findings.plan_result.summary if findings.plan_result else None
        figures = (summary.on_time, summary.calls_gained_a_year) if summary else (None, None)
        plan = _ListedLayout("The plan", findings.staffed("plan"), *figures)
        if not len(findings.today):
            return [plan], 0
        on_time = summary.today if summary else None
        return [_ListedLayout("Today's stations", findings.staffed("today"), on_time, 0), plan], 1
    layouts = []
    for choice in choices.choices:
        name = choice_row(choice).label + (
            " (advised)" if choice.name == choices.recommended else ""
        )
        gained = choice.worth.calls_a_year if choice.worth else 0 if len(findings.today) else None
        layouts.append(_ListedLayout(name, np.array(choice.site_ids), choice.first.on_time, gained))
    return layouts, [choice.name for choice in choices.choices].index(choices.recommended)


def _chance_curve(findings: Findings) -> ChanceCurve:
    """Return the fitted chance of being late by travel time, or else that of an assumed scatter."""
    if findings.curve:
        return findings.curve
    cells = findings.study_data.data.cells
    return ChanceCurve(
        calls=cells.get("incidents", cells["mean"]).tolist(),
        period_shares=findings.period_shares.tolist(),
        minutes=_CURVE_MINUTES.tolist(),
        late=chance_late(_CURVE_MINUTES, findings.model).tolist(),
        unstaffed=[],
    )


def _busy_share(findings: Findings) -> float:
    """Return the share of calls for which the map takes a station to be busy."""
    replay = findings.metrics.replay
    return (next(iter(replay.layouts.values())).first_due_busy or 0) if replay else 0


def _slider_years(findings: Findings, calls: Floats) -> tuple[list[dict[str, Any]], Floats]:
    """Return the data that years.js reads. Both parts are empty without a forecast.

    Args:
        findings: The study's results.
        calls: Each cell's share of today's calls, shape (cells,).

    Returns:
        A record for now and for each coming year, and each cell's share of the calls in each coming
        year, flattened from shape (years, cells). A share is stored as 65,000 times the square root
        of its ratio to that year's largest.
    """
    if (forecast := findings.forecast) is None:
        return [], np.zeros(0)
    summary, position = forecast.summary, findings.sites.index.get_indexer
    each_added = 1 / findings.study_data.data.cells["incidents"].sum()
    shares = forecast.project(calls, each_added)
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-12)
    largest, latest_calls = shares.max(axis=1).clip(1e-12), list(summary.past_calls.values())[-1]
    years = [{"name": "Now", "volume": 1, "sites": position(findings.advised).tolist()}]
    outlook = findings.outlook.years if findings.outlook else []
    replays = {replay.year: replay for replay in outlook if replay.growth == "middle"}
    for year, year_calls, largest_share in zip(
        summary.years, summary.calls(), largest, strict=True
    ):
        sites = position(list(trucks_in(findings.plan, findings.today, year))).tolist()
        replayed = []
        if replay := replays.get(year):
            gained = replay.calls_gained_a_year
            replayed = [{"sites": sites, "onTime": replay.plan.on_time, "gained": gained}]
        if replay and replay.nothing:
            today = position(findings.today).tolist()
            replayed.append({"sites": today, "onTime": replay.nothing.on_time, "gained": 0})
        volume = {"volume": year_calls / latest_calls, "largest": largest_share}
        years.append({"name": str(year), **volume, "sites": sites, "replayed": replayed})
    return years, (65_000 * np.sqrt(shares / largest[:, None])).round().ravel()


def _nearest_pairs(findings: Findings, layouts: list[Ints]) -> tuple[pd.DataFrame, int | None]:
    """Return the site-cell pairs that the page carries, sorted by cell and then by mean time.

    A study with too many pairs keeps only each cell's nearest sites, and its nearest stations in
    each of `layouts`.

    Returns:
        The pairs, and the number of nearest sites kept for each cell, or None if all are kept.
    """
    data = findings.study_data.data
    pairs = data.periods.iloc[np.lexsort((data.travel["mean"], data.travel["cell_id"]))]
    # A pair takes one value for its site and one for each period.
    max_pairs = MOST_PAIRS * 7 // (pairs.shape[1] - 1)
    if len(pairs) <= max_pairs:
        return pairs, None
    limit = max(max_pairs // len(data.cells) - 2 * _STATIONS_TRIED, 4)
    keep = pairs.groupby("cell_id").cumcount() < limit
    for layout in layouts:
        layout_pairs = pairs.loc[pairs["site_id"].isin(layout), ["cell_id"]]
        keep[layout_pairs.groupby("cell_id").head(_STATIONS_TRIED + 1).index] = True
    return pairs[keep], limit


def _pack(values: Floats | Ints) -> str:
    """Compress whole numbers from 0 to 65,535 into base64 text, for `unpack` in travel.js.

    The differences between successive values are stored in 16 bits, all the low bytes before all
    the high bytes, and then deflated.
    """
    # The 128 gives small steps either way the same high byte.
    steps = np.asarray(np.diff(values, prepend=0) + 128, dtype=np.int64)
    planes = (steps % 65_536).astype("<u2").view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()
