"""Build the data of the live what-if map, which the scripts in `templates` read as JSON."""

import base64
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline.advice.records import ChanceCurve
from pipeline.arrays import Floats, Ints, even_sample, order_within_groups
from pipeline.evaluation.study_data import area_shapes, cell_areas
from pipeline.gis.catalog import CATEGORICAL, CHANGE_COLOURS
from pipeline.gis.geometry import coordinates
from pipeline.model.question.objectives.service import chance_late
from pipeline.report.basemap import polyline
from pipeline.report.findings import Findings
from pipeline.report.map_layouts import MapLayouts, map_layouts
from pipeline.report.maps import chance_change_scale, chance_scale, demand_scale, time_scale
from pipeline.travel.statistics import PAIR

MOST_PAIRS = 750_000  # with six periods; about 7 MB in the page
_MAX_EXCLUDED_CORNERS = 12_000
_STATIONS_TRIED = 3  # must equal STATIONS_TRIED in travel.js
_CURVE_MINUTES = np.arange(601) / 10  # every tenth of a minute, up to an hour


def map_data(findings: Findings) -> dict[str, Any]:
    """Return the live map's data, ready to be written as JSON.

    A listed layout carries the replay's own figures. The rest lets the page estimate an edit.
    Coordinates are in metres from the map's south-west corner, and a site is referred to by its
    position in the lists under "sites".
    """
    curve = _chance_curve(findings)
    calls = np.array(curve.calls) / sum(curve.calls)
    data, basemap = findings.study_data.data, findings.basemap
    layouts, areas = map_layouts(findings), _areas(findings)
    origin, corner = np.reshape(basemap.bounds, (2, 2))
    years, year_shares = _slider_years(findings, layouts, calls)
    pairs, nearest_limit = _nearest_pairs(findings, [layout.site_ids for layout in layouts.listed])
    period_names = data.periods.columns.drop(PAIR)
    # Rounded up to hundredths, a time is within the standard exactly when it was before.
    hundredths = np.minimum(np.ceil(pairs[period_names].to_numpy().T * 100 - 1e-9), 65_000)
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
    density = data.cells["mean"].to_numpy() / cell_area * 1e6
    position = findings.sites.index.get_indexer

    def page_coordinates(xy: Floats) -> dict[str, list[Any]]:
        rounded = pd.DataFrame(xy - origin, columns=["x", "y"]).round().astype("Int64")
        return {axis: rounded[axis].to_numpy(object, na_value=None).tolist() for axis in "xy"}

    lines = {name: getattr(basemap, name) for name in ("streets", "main_roads", "outline")}
    lines["districts"] = polyline(districts.boundary.to_numpy(), cell_area**0.5 / 20)
    return {
        # The browser keeps saved layouts under this, so that no other city's page shows them.
        "key": f"{zlib.crc32(coordinates(data.sites).round().tobytes()):08x}",
        "isFitted": findings.curve is not None,
        "callsAYear": findings.advised_summary and findings.advised_summary.calls_a_year,
        "aspect": round(basemap.aspect, 3),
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
        | {
            "calls": calls.round(10).tolist(),
            "density": density.round(4).tolist(),
            "area": pd.Index(areas["district"]).get_indexer(cell_areas(data)).tolist(),
        },
        "sites": page_coordinates(coordinates(data.sites))
        | {
            "id": data.sites["site_id"].tolist(),
            "name": data.sites["name"].tolist(),
        },
        "unstaffed": position(curve.unstaffed).tolist(),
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
            "chance": asdict(chance_scale()),
            "change": asdict(chance_change_scale()),
            "time": asdict(time_scale(findings.model.response_standard_min)),
            "demand": asdict(demand_scale(density, findings.interval)),
        },
        "colours": {"changes": CHANGE_COLOURS, "categories": CATEGORICAL},
    }


def _areas(findings: Findings) -> pd.DataFrame:
    """Return the table of districts, with `x` and `y` of a point in each that has an outline."""
    shapes = area_shapes(findings.study_data.data, findings.districts)
    points = pd.DataFrame(coordinates(shapes.representative_point()), shapes.index, ["x", "y"])
    table = (
        findings.district_table
        if findings.advised_result
        else shapes.index.to_frame(name="district")
    )
    return table.reindex(columns=["district", "calls"]).join(points, on="district")


def _nullable(values: pd.Series) -> list[Any]:
    return list(values.astype(object).where(values.notna(), None))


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


def _slider_years(
    findings: Findings, layouts: MapLayouts, calls: Floats
) -> tuple[list[dict[str, Any]], Floats]:
    """Return the data that years.js reads.

    Args:
        findings: The study's results.
        layouts: The listed layouts.
        calls: Each cell's share of today's calls, shape (cells,).

    Returns:
        A record for now and for each year of any forecast, with the replay's figures for each
        layout or None. Then each cell's share of the calls in each coming year, flattened from
        shape (years, cells), and stored as 65,000 times the square root of its ratio to that
        year's largest.
    """

    def record(name: str, year: int | None, volume: float, largest: float) -> dict[str, Any]:
        figures = [layout.figures.get(year) for layout in layouts.listed]
        return {
            "name": name,
            "volume": volume,
            "largest": largest,
            "plan": layouts.advised[year],
            "replays": [each and each._asdict() for each in figures],
        }

    years = [record("Now", None, 1, 0)]
    if (forecast := findings.forecast) is None:
        return years, np.zeros(0)
    summary = forecast.summary
    shares = forecast.project(calls, 1 / findings.study_data.data.cells["incidents"].sum())
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-12)
    largest, latest_calls = shares.max(axis=1).clip(1e-12), list(summary.past_calls.values())[-1]
    for year, total, most in zip(summary.years, summary.calls(), largest, strict=True):
        years.append(record(str(year), year, total / latest_calls, most))
    return years, (65_000 * np.sqrt(shares / largest[:, None])).round().ravel()


def _nearest_pairs(findings: Findings, layouts: list[Ints]) -> tuple[pd.DataFrame, int | None]:
    """Return the site-cell pairs that the page carries, sorted by cell and then by mean time.

    A study with too many pairs keeps only each cell's nearest sites, and its nearest stations in
    each of `layouts`.

    Returns:
        The pairs, and the number of nearest sites kept for each cell, or None if all are kept.
    """
    data = findings.study_data.data
    pairs = data.periods.iloc[
        order_within_groups(*(data.travel[key].to_numpy() for key in ("cell_id", "mean")))
    ]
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
