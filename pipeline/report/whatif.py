"""The data behind the live map."""

import base64
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline.advice.outlook import stations_in
from pipeline.advice.wording import label
from pipeline.arrays import Floats, Ints, at_most
from pipeline.gis.catalog import CATEGORICAL, CHANGE_COLOURS
from pipeline.gis.geometry import coordinates
from pipeline.report.basemap import polyline
from pipeline.report.chances import STATIONS_TRIED, Chances
from pipeline.report.findings import Findings
from pipeline.report.maps import chance_scale, demand_scale, points_scale, time_scale
from pipeline.travel.statistics import PAIR

MOST_PAIRS = 750_000  # about 7 MB in the page
_MOST_EXCLUDED = 12_000


def _named_layouts(findings: Findings) -> tuple[dict[str, Ints], int]:
    """Those that the map can load, by label and with today's first, and which is advised."""
    if (choices := findings.choices) is None:
        today = {"Today's stations": findings.staffed("today")} if len(findings.today) else {}
        return today | {"The plan": findings.staffed("plan")}, len(today)
    layouts = {
        label(choice.name).capitalize()
        + " (the plan)" * choice.is_plan
        + " (advised)" * (choice.name == choices.recommended): np.array(choice.site_ids)
        for choice in choices.choices
    }
    return layouts, [choice.name for choice in choices.choices].index(choices.recommended)


def payload(findings: Findings, chances: Chances) -> dict[str, Any]:
    """The JSON that whatif.js reads. Places are metres from the map's south-west corner."""
    data, basemap = findings.study_data.data, findings.basemap
    layouts, advised = _named_layouts(findings)
    origin, corner = np.reshape(basemap.bounds, (2, 2))
    years, year_shares = _years(findings, chances)
    built = [np.array(step.stations) for step in findings.plan.phases]
    pairs, limit = _nearest_pairs(findings, [*layouts.values(), *built])
    names = data.periods.columns.drop(PAIR)
    # Rounded up to hundredths, a time is within the standard exactly when it was before.
    hundredths = np.minimum(np.ceil(pairs[names].to_numpy().T * 100 - 1e-9), 65_000)
    cell_area, wgs84 = float(data.cells.area.iloc[0]), data.sites.geometry.to_crs(4326)
    excluded = findings.excluded.iloc[at_most(_MOST_EXCLUDED, len(findings.excluded))]
    reason, reasons = pd.factorize(excluded["reason"], sort=True)
    streets, districts = findings.street_names, findings.districts.dissolve("name")
    street, street_names = pd.factorize(streets["name"])
    density = data.cells["mean"].to_numpy() / cell_area * 1e6
    position = findings.sites.index.get_indexer  # the page refers to a site by its place in a list

    def places(xy: Floats) -> dict[str, list[Any]]:
        rounded = pd.DataFrame(xy - origin, columns=["x", "y"]).round().astype("Int64")
        return {axis: rounded[axis].to_numpy(object, na_value=None).tolist() for axis in "xy"}

    lines = {name: getattr(basemap, name) for name in ("streets", "main_roads", "outline")}
    lines["districts"] = polyline(districts.boundary.to_numpy(), cell_area**0.5 / 20)
    return {
        "standard": findings.model.response_standard_min,
        "interval": findings.interval,
        "size": (corner - origin).round().tolist(),
        "periods": list(names),
        "periodShares": chances.period_shares.tolist(),
        "onTimeByTenths": chances.on_time.round(5).tolist(),
        "busy": chances.busy,
        "callsAYear": findings.choices.calls_a_year if findings.choices else None,
        "years": years,
        "yearShares": _packed(year_shares),
        "nearestOnly": limit,
        "cellSize": cell_area**0.5,
        "cells": places(coordinates(data.cells))
        | {"calls": chances.calls.round(10).tolist(), "density": density.round(4).tolist()},
        "sites": places(coordinates(data.sites))
        | {
            "id": data.sites["site_id"].tolist(),
            "name": data.sites["name"].tolist(),
            "lon": wgs84.x.round(7).tolist(),
            "lat": wgs84.y.round(7).tolist(),
        },
        "unstaffed": position(chances.unstaffed).tolist(),
        "layouts": [
            {"name": name, "sites": position(own).tolist()} for name, own in layouts.items()
        ],
        "advised": advised,
        "compared": 0 if len(findings.today) else advised,
        "excluded": places(coordinates(excluded))
        | {"reason": reason.tolist(), "reasons": list(reasons)},
        "lines": {name: places(xy) for name, xy in lines.items()},
        "districts": places(coordinates(districts.representative_point()))
        | {"name": list(districts.index)},
        "streets": places(streets[["x", "y"]].to_numpy())
        | {
            "name": street.tolist(),
            "names": list(street_names),
            "degrees": streets["degrees"].round().astype(int).tolist(),
            "main": int(streets["main"].sum()),
        },
        "pairCounts": pairs["cell_id"]
        .value_counts()
        .reindex(data.cells["cell_id"], fill_value=0)
        .tolist(),
        "pairSites": _packed(position(pairs["site_id"])),
        "pairMinutes": _packed(hundredths.ravel()),
        "scales": {
            "chance": asdict(chance_scale()),
            "change": asdict(points_scale()),
            "time": asdict(time_scale(findings.model.response_standard_min)),
            "demand": asdict(demand_scale(density, findings.interval)),
        },
        "colours": {"changes": CHANGE_COLOURS, "categories": CATEGORICAL},
    }


def _years(findings: Findings, chances: Chances) -> tuple[list[dict[str, Any]], Floats]:
    """What years.js reads: now and each coming year, and those years' calls in each cell."""
    if (forecast := findings.forecast) is None:
        return [], np.zeros(0)
    summary, position = forecast.summary, findings.sites.index.get_indexer
    each_added = 1 / findings.study_data.data.cells["incidents"].sum()
    shares = forecast.grown(chances.calls, each_added)
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-12)
    largest, latest = shares.max(axis=1).clip(1e-12), list(summary.past_calls.values())[-1]
    years = [{"name": "Now", "volume": 1, "sites": position(findings.advised).tolist()}]
    for year, calls, most in zip(summary.years, summary.calls(), largest, strict=True):
        sites = position(stations_in(findings.plan, findings.today, year)).tolist()
        years.append({"name": str(year), "volume": calls / latest, "largest": most, "sites": sites})
    return years, (65_000 * np.sqrt(shares / largest[:, None])).round().ravel()


def _nearest_pairs(findings: Findings, layouts: list[Ints]) -> tuple[pd.DataFrame, int | None]:
    """Pairs by cell and then by time; in a large study, each cell's nearest sites and stations."""
    data = findings.study_data.data
    pairs = data.periods.iloc[np.lexsort((data.travel["mean"], data.travel["cell_id"]))]
    budget = MOST_PAIRS * 7 // (pairs.shape[1] - 1)
    if len(pairs) <= budget:
        return pairs, None
    limit = max(budget // len(data.cells) - 2 * STATIONS_TRIED, 4)
    keep = pairs.groupby("cell_id").cumcount() < limit
    for layout in layouts:
        own = pairs.loc[pairs["site_id"].isin(layout), ["cell_id"]]
        keep[own.groupby("cell_id").head(STATIONS_TRIED + 1).index] = True
    return pairs[keep], limit


def _packed(values: Floats | Ints) -> str:
    """16-bit steps from one value to the next, low bytes and then high, deflated."""
    # The 128 gives small steps either way the same high byte.
    steps = np.asarray(np.diff(values, prepend=0) + 128, dtype=np.int64)
    planes = (steps % 65_536).astype("<u2").view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()
