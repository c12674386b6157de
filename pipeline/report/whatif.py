"""Build the data of the live what-if map, which the scripts in `templates` read as JSON."""

import base64
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, even_sample, order_within_groups
from pipeline.geometry import coordinates
from pipeline.layer_catalog import CATEGORICAL, CHANGE_COLOURS
from pipeline.model.evaluation.study_data import area_shapes
from pipeline.network.travel_stats import PAIR
from pipeline.report.basemap import polyline
from pipeline.report.findings import Findings
from pipeline.report.map_layouts import MapLayouts, map_layouts
from pipeline.report.maps import demand_scale, time_change_scale, time_scale

MOST_PAIRS = 750_000  # with six periods; about 7 MB in the page
_MAX_EXCLUDED_CORNERS = 12_000
_NEAREST_STATIONS = 4  # kept for each cell in a large study, so that some can be closed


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
    shapes = area_shapes(findings.study_data.data, findings.districts)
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
    pairs = data.periods.iloc[
        order_within_groups(*(data.travel[key].to_numpy() for key in ("cell_id", "mean")))
    ]
    # A pair takes one value for its site and one for each period.
    max_pairs = MOST_PAIRS * 7 // (pairs.shape[1] - 1)
    if len(pairs) <= max_pairs:
        return pairs, None
    limit = max(max_pairs // len(data.cells) - 2 * _NEAREST_STATIONS, 4)
    keep = pairs.groupby("cell_id").cumcount() < limit
    for layout in layouts:
        layout_pairs = pairs.loc[pairs["site_id"].isin(layout), ["cell_id"]]
        keep[layout_pairs.groupby("cell_id").head(_NEAREST_STATIONS).index] = True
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
