"""The catalog of the GeoPackage layers that firesite writes, with their columns and styles.

`CATALOG` holds a `Layer` by the stem of the file's name, and then by the layer's name.
"""

from dataclasses import dataclass

SEQUENTIAL = ("#fff7e0", "#fed98e", "#fe9929", "#cc4c02", "#662506")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
CATEGORICAL = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#999999",
    "#f0e442",
)
RANKED = ("#4393c3", "#d1e5f0", "#fdb863", "#e66101", "#7f3b08")
CHANGE_COLOURS = {"keep": "#222222", "open": "#0072b2", "close": "#d55e00", "lose": "#e69f00"}
# Values that have the same colour in every layer.
NAMED_COLOURS = CHANGE_COLOURS | {
    "move": "#009e73",
    "within": "#0072b2",
    "beyond": "#d55e00",
    "true": "#222222",
    "false": "#0072b2",
    "motorway": "#d55e00",
    "ramp": "#e69f00",
    "trunk": "#cc79a7",
    "primary": "#0072b2",
    "secondary": "#009e73",
    "tertiary": "#56b4e9",
    "residential": "#b5b5b5",
    "service": "#dddddd",
}


@dataclass(frozen=True)
class Layer:
    """A layer's description, the meaning of its columns, and its default style.

    Attributes:
        description: What the layer holds.
        shape: Its geometry type: Point, LineString or MultiPolygon.
        columns: Each column's description, by name.
        colour: The colour of every feature, unless `by` sets it.
        by: The column whose values set the colour.
        size_mm: The size of a marker or the width of a line, in millimetres.
        opacity: The opacity, from 0 to 1.
        label: The column whose values label the features.
        optional: The columns that only some studies have.
        is_ranked: Whether the values of `by` begin with a rank from 1, which sets their colour.
    """

    description: str
    shape: str
    columns: dict[str, str]
    colour: str = "#555555"
    by: str | None = None
    size_mm: float = 1.6
    opacity: float = 1.0
    label: str | None = None
    optional: tuple[str, ...] = ()
    is_ranked: bool = False


# Descriptions of the columns that several layers share.
_ROW = {"row": "Row of the input file, from 1 below the header, not counting empty rows"}
_SITE = {"site_id": "Site number; today's stations come first"}
_CELL = {"cell_id": "Cell number"}
_NAME = {"name": "Name"}
_EXISTING = {"existing": "Whether a station stands here today"}
_REASON = {"reason": "Why it was left out"}
_INPUT = {"input": "The key under inputs that it came from"}
_BUFFER = {"buffer_m": "Distance kept clear, metres"}
_SNAP = {"node_id": "Nearest street node", "road_m": "Distance to that node, metres"}
_PART = {"part": "Part of the network; no road joins two parts, and 0 is the largest"}
_SITE_RULES = {
    "station_cost": "Its own cost, if any, in the model's money",
    "max_trucks": "Its own fleet limit, if any, trucks",
    "status": "required or forbidden, if either",
}
_OPENED = {"opened": "The day on which it opened, if known"}
_LIMIT = {"within_s": "Its limit on the standard's clock, seconds"}
_EXTENT = {"people": "Its residents, if inputs.population is given", "km2": "Its area, square km"}
_PLACE = _ROW | _NAME | {"id": "Its number or code in the input"} | _SITE_RULES


def _coverage_layers(side: str, words: str) -> dict[str, Layer]:
    """Return the three layers of what is covered, today or after."""
    return {
        f"drive_time_{side}": Layer(
            f"The usual travel of the nearest engine, {words}",
            "MultiPolygon",
            {"band": "The band of travel time", "minutes": "Its upper end; blank for the last"}
            | _EXTENT,
            by="band",
            opacity=0.6,
            is_ranked=True,
        ),
        f"first_due_{side}": Layer(
            f"The area that each station's engine reaches first, {words}",
            "MultiPolygon",
            _SITE | _NAME | _EXTENT,
            by="name",
            opacity=0.4,
        ),
        f"force_{side}": Layer(
            f"How much of the force can assemble in time with every unit free, {words}",
            "MultiPolygon",
            {"force": "The part of the first force in `standards` that is for the place"} | _EXTENT,
            by="force",
            opacity=0.6,
            is_ranked=True,
        ),
    }


CATALOG: dict[str, dict[str, Layer]] = {
    "study": {
        "area": Layer("The study area", "MultiPolygon", {}, "#d9d9d9", opacity=0.4),
        "incidents": Layer(
            "Incidents in use",
            "Point",
            _ROW
            | {
                "time": "Alarm time on the study's wall clock",
                "has_clock": "Whether the record gave a time of day",
                "month": "Local month, or the first day of its week or other interval",
                "held_out": "Whether the month is kept for judging the plan",
                "units": "Trucks sent, capped at demand.max_units",
                "kind": "Kind of place, if recorded",
                "station": "Responding station, if recorded",
                "response_s": "Alarm to arrival, seconds",
                "travel_s": "Driving time, seconds",
            },
            "#cc4c02",
            size_mm=0.8,
            opacity=0.4,
        ),
        "stations": Layer(
            "The department's stations today",
            "Point",
            _PLACE | _OPENED,
            "#222222",
            size_mm=3,
            label="name",
        ),
        "other_stations": Layer(
            "Neighbours' stations, and those that have closed",
            "Point",
            _ROW
            | _NAME
            | {"id": _PLACE["id"], "agency": "Whose it is, if a neighbour's"}
            | _OPENED
            | {"closed": "The day on which it closed, if it has"},
            "#999999",
            size_mm=3,
            label="name",
        ),
        "listed_sites": Layer("Sites from inputs.sites", "Point", _PLACE, "#0072b2", size_mm=2.4),
        "pois": Layer("Points of interest", "Point", _INPUT | _ROW | _NAME | _BUFFER, by="input"),
        "districts": Layer("Districts", "MultiPolygon", _NAME, opacity=0.25, label="name"),
        "zones": Layer(
            "Zones, from inputs.zones or by the density of people",
            "MultiPolygon",
            _NAME,
            by="name",
            opacity=0.3,
        ),
        "risks": Layer(
            "Places that must be reached in time",
            "Point",
            _ROW | _NAME | _LIMIT,
            "#cc79a7",
            size_mm=2.4,
            label="name",
        ),
        "exclusions": Layer("Where no new station may stand", "MultiPolygon", {}, opacity=0.4),
        "rejected": Layer(
            "Incident rows left out", "Point", _ROW | {"time": "Alarm time"} | _REASON, by="reason"
        ),
        "rejected_places": Layer(
            "Other rows left out", "Point", _INPUT | _ROW | _NAME | _REASON, by="reason"
        ),
    },
    "network": {
        "edges": Layer(
            "Drivable road, one row for each direction",
            "LineString",
            {
                "u": "From node",
                "v": "To node",
                "length_m": "Length, metres",
                "road_class": "Class of road",
                "source_class": "Class in the input",
                **_NAME,
                "structure": "Whether it is a bridge or tunnel",
                "speed_kmh": "Speed before period factors, km/h",
                "speed_imputed": "Whether the speed comes from network.speeds_kmh",
            },
            by="road_class",
            size_mm=0.3,
        ),
        "nodes": Layer(
            "Junctions, and points about 100 m apart between them",
            "Point",
            {
                "node_id": "Node number",
                "roads": "Roads that meet here",
                "access": "Whether a station or cell may be tied to it",
            }
            | _PART,
            size_mm=0.3,
        ),
    },
    "grid": {
        "cells": Layer(
            "Demand cells", "MultiPolygon", _CELL | _SNAP | _PART, by="road_m", opacity=0.8
        ),
        "unreached": Layer(
            "Cells too far from a street", "MultiPolygon", _CELL | _SNAP, opacity=0.5
        ),
    },
    "demand": {
        "cells": Layer(
            "Demand over the training months",
            "MultiPolygon",
            _CELL
            | {
                "min": "Quietest month, trucks sent",
                "max": "Busiest month, trucks sent",
                "mean": "Mean, trucks sent a month",
                "mad": "Mean absolute deviation about the mean, trucks sent a month",
                "incidents": "Mean incidents a month, each counted once",
                "district": "The district that holds its centre, or else most of it",
                "people": "With inputs.population: its residents",
            }
            | _PART,
            by="mean",
            opacity=0.85,
            optional=("people",),
        ),
    },
    "candidates": {
        "buffers": Layer(
            "Zones kept clear", "MultiPolygon", _REASON | _BUFFER, by="reason", opacity=0.3
        ),
        "excluded": Layer(
            "Corners not on offer",
            "Point",
            {"node_id": "Node number"} | _REASON,
            by="reason",
            size_mm=0.8,
        ),
        "sites": Layer(
            "Sites on offer, and today's stations",
            "Point",
            _SITE | _EXISTING | _NAME | _SNAP | _SITE_RULES | _PART,
            by="existing",
            size_mm=2.4,
        ),
    },
    "plan": {
        "districts": Layer(
            "The cells that each station serves most",
            "MultiPolygon",
            _SITE | _NAME | {"calls": "Calls provided for, a month"},
            by="site_id",
            opacity=0.35,
        ),
        "stations": Layer(
            "The plan's stations",
            "Point",
            _SITE
            | _NAME
            | _EXISTING
            | {
                "change": "keep or open",
                "trucks": "Trucks",
                "opens": "With model.phases: the year in which a new station opens",
                "calls": "Calls provided for, a month",
            },
            by="change",
            size_mm=3.2,
            label="trucks",
            optional=("opens",),
        ),
        "closed": Layer(
            "Stations that the plan closes",
            "Point",
            _SITE | _NAME | {"closes": "With model.phases: the year"},
            "#d55e00",
            size_mm=3.2,
            optional=("closes",),
        ),
    },
    "recommended": {
        **_coverage_layers("today", "today"),
        **_coverage_layers("after", "with the recommended changes"),
        "districts": Layer(
            "The share of calls on time in each district, or else each station area, by the replay",
            "MultiPolygon",
            {
                "district": "Its name",
                "calls": "The replayed calls that are timed there",
                "recorded": "The share on time in the records",
                "today": "The share on time in the replay of today",
                "after": "The same with the recommended changes",
                "change": "The difference",
                "calls_a_year": "The timed calls in a year",
                "recorded_calls": "The calls behind the recorded share",
                "differs": "Whether the records and the replay of today differ beyond chance",
                "loses": "The stations and units that leave it",
            },
            by="change",
            opacity=0.6,
        ),
        "stations": Layer(
            "The recommended stations",
            "Point",
            _SITE
            | _NAME
            | {
                "change": "keep, move, open, or lose if it stays and loses a unit",
                "place": "The name of its site, which for a moved station is not its own",
                "units": "Units of all types",
                "loses": "The units that leave it, or keep fewer hours",
            },
            by="change",
            size_mm=3.2,
            label="name",
        ),
        "closed": Layer(
            "Today's sites that are given up",
            "Point",
            _SITE | _NAME | {"change": "move, if its station goes to another site, or close"},
            "#d55e00",
            size_mm=3.2,
        ),
        "risks": Layer(
            "The places of inputs.risks, with the usual response of the first engine",
            "Point",
            _NAME
            | _LIMIT
            | {
                "today_s": "Its seconds today",
                "after_s": "Its seconds with the recommended changes",
                "status": "within or beyond its limit, with those changes",
            },
            by="status",
            size_mm=2.6,
            label="name",
        ),
    },
    "road_change": {
        "cells": Layer(
            "Travel from the nearest station, with roads closed or added by `firesite evaluate`",
            "MultiPolygon",
            _CELL
            | {
                "before_min": "Minutes on today's roads",
                "after_min": "Minutes with the change; blank if no station reaches it",
                "change_min": "The difference",
                "second_change_min": "The same for the second nearest station",
            },
            by="change_min",
            opacity=0.8,
        ),
        "roads": Layer(
            "The edges that were closed or added",
            "LineString",
            _NAME | {"change": "closed or added"},
            by="change",
        ),
    },
}
