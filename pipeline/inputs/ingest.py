"""Bring a study's inputs into one CRS, area and run of months, accounting for every row."""

import logging
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from pipeline.errors import InputError
from pipeline.inputs.addresses.locator import Locator, match_table, note_matches
from pipeline.inputs.area import (
    OUTSIDE,
    area_around,
    as_points,
    calls_near,
    check_extent,
    metric_crs,
    project,
    within,
)
from pipeline.inputs.growth import read_developments, read_growth, with_new_land
from pipeline.inputs.incidents.data_quality import (
    check_extent_of_calls,
    coverage_warnings,
    record_faults,
)
from pipeline.inputs.incidents.dispatch_log import (
    DispatchLog,
    code_prefix,
    own_prefix,
    read_unit_names,
)
from pipeline.inputs.incidents.intervals import (
    Intervals,
    in_the_studys_months,
    keep_whole_intervals,
    stray_dates,
)
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.people import density_zones, ingest_people_and_risks
from pipeline.inputs.places import read_places
from pipeline.inputs.positions import Box, in_box, unwrap_longitudes
from pipeline.inputs.records import FILTERED, Records
from pipeline.inputs.roads.sources import road_extent
from pipeline.inputs.settings import (
    DistrictSource,
    GrowthSource,
    Inputs,
    PointSource,
    StudySettings,
)
from pipeline.inputs.shapes import read_districts, read_polygons, shapes_extent
from pipeline.inputs.summary import InputAccount, StudySummary
from pipeline.inputs.tables import AID_GIVEN
from pipeline.messages import Fact, listed
from pipeline.settings import suggest_choice

_MOST_NAMED = 8
log = logging.getLogger(__name__)
# A station just over the boundary still serves the area.
_STATION_MARGIN_M = 2000
_NEIGHBOUR_MARGIN_M = 10_000
_INCIDENT_COLUMNS = ["row", "time", "has_clock", "month", "held_out", "units"]
_RESPONSE_COLUMNS = ["kind", "station", "response_s", "travel_s"]
_SITE_COLUMNS = ["row", "name", "id", "station_cost", "max_trucks", "status"]
_OTHER_STATION_COLUMNS = ["row", "name", "id", "agency", "opened", "closed"]


def mark_neighbours(
    stations: Records, calls: pd.DataFrame, sent: pd.DataFrame, own: list[str] | None
) -> None:
    """Blank the `agency` of the department's own stations, and give one to each of the others.

    A station is a neighbour's if its agency is not the department's. It is also one if the units'
    names begin like some stations' codes, as WFE1 and WF1 do, and its code begins otherwise.

    Args:
        stations: The stations, with x, y, id and agency. They are changed in place.
        calls: The study's calls, with x and y.
        sent: The units that were sent, with `row` and `unit`.
        own: The agencies or prefixes that the user names as the department's, if any.

    Raises:
        InputError: `own` names an agency that no station has.
    """
    rows = stations.kept
    agency, prefix = rows["agency"].fillna("").str.strip(), code_prefix(rows["id"])
    plain = agency.str.normalize("NFKC").str.casefold().str.replace(r"\W", "", regex=True)
    agency = agency.groupby(plain).transform("first")  # "Town FD" and "TOWN F.D." are one
    is_sure = True
    if own:
        known = sorted({*agency, *prefix} - {""})
        for name in own:
            if name.casefold() not in map(str.casefold, known):
                advice = suggest_choice(name, known) if known else "Name its column in `agency`."
                raise InputError(f"inputs.stations.own: no station is of '{name}'. {advice}")
        wanted = [name.casefold() for name in own]
        is_own = agency.str.casefold().isin(wanted) | prefix.str.casefold().isin(wanted)
        is_own |= (agency == "") & ((agency != "").any() | (prefix == ""))
        evidence = ""
    elif (ours := own_prefix(read_unit_names(sent))) and (prefix == ours).any():
        is_own = (prefix == ours) | (prefix == "")
        is_own &= agency.isin(["", *agency[prefix == ours]])
        evidence = f"most units' names begin with {ours}"
    else:
        is_sure = False
        nearest = KDTree(rows[["x", "y"]]).query(calls[["x", "y"]])[1]
        commonest = agency.iloc[nearest].mode()[0]
        is_own = agency.isin(["", commonest])
        evidence = f"most calls are nearest to those of {commonest or 'no named agency'}"
    # A column that says "FD" of all alike does not name the neighbours.
    name = agency.mask((agency == "") | agency.isin(agency[is_own]), prefix)
    rows["agency"] = name.mask(is_own)
    if evidence and not is_own.all():
        names = rows.loc[is_own, "id"].fillna(rows["name"]).dropna()
        which = listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} stations"
        note = (
            f"the department's own are taken to be {which}, since {evidence}. The others are "
            "neighbours', which are never moved or closed; `own` sets which are yours"
        )
        stations.notes.append(Fact(note) if is_sure else note)


@dataclass(frozen=True)
class Ingested:
    """A study's inputs, in its own CRS, area and months.

    Attributes:
        layers: The layers of study.gpkg, by name.
        log: The calls to replay, whether planned for or not, and the units sent to them.
        remainder: The same for the partial months and the gaps, which only the records' own tables
            count.
        summary: The CRS, area and months, and what became of each input's rows.
        population: The residents in the area, as polygons or points. It may have no rows.
        address_matches: How each row that had only an address was matched.
    """

    layers: dict[str, gpd.GeoDataFrame]
    log: DispatchLog
    remainder: DispatchLog
    summary: StudySummary
    population: gpd.GeoDataFrame
    address_matches: pd.DataFrame


def ingest(inputs: Inputs, study: StudySettings, max_units: int, cell_m: float = 500) -> Ingested:
    """Read a study's inputs, and keep the rows that lie in its area and months.

    Args:
        inputs: The study's files.
        study: The settings for the CRS, time zone and months.
        max_units: The most trucks that one incident counts as.
        cell_m: The side of a grid cell in metres, which sets the margin around new developments.

    Raises:
        InputError: A file cannot be used, the files are not of one place, or no training incident
            is left.
    """
    boundary = read_polygons(inputs.boundary) if inputs.boundary else None
    expected_extent = road_extent(inputs.roads) if boundary is None else shapes_extent(boundary)
    if boundary is not None:
        check_extent(expected_extent)
    log.info(f"Reading {listed(inputs.incidents.paths)}.")
    locate = Locator(inputs.roads, inputs.addresses, inputs.address_corrections)
    sources: dict[str, PointSource | None] = {"stations": inputs.stations, "sites": inputs.sites}
    sources |= {f"pois[{number}]": poi for number, poi in enumerate(inputs.pois)}
    places = {
        key: read_places(source, expected_extent, locate)
        for key, source in sources.items()
        if source
    }
    stations = places["stations"].kept[["lon", "lat"]].to_numpy() if inputs.stations else None
    file = read_incident_file(inputs.incidents, study.timezone, expected_extent, locate, stations)
    incidents = file.records
    if boundary is None:
        check_extent_of_calls(incidents.kept, inputs.incidents)
    incidents.faults += record_faults(file, study)
    months = keep_whole_intervals(incidents, study)
    training = _training_incidents_near(incidents, expected_extent, months)
    extent = expected_extent if boundary is not None else _central_extent(training)
    crs = metric_crs(study.crs, extent)
    for records in (incidents, *places.values()):
        project(records, crs)

    if boundary is None:
        area = area_around(incidents.kept.loc[training.index, ["x", "y"]].to_numpy())
        check_extent(shapes_extent(gpd.GeoSeries([area], crs=crs)))
    else:
        area = boundary.to_crs(crs).make_valid().union_all()
    incidents.reject(~within(incidents.kept, area), OUTSIDE)
    if incidents.kept["held_out"].all():
        raise _outside_area_error(training, extent)
    if inputs.stations:
        mark_neighbours(places["stations"], incidents.kept, file.log.sent, inputs.stations.own)
    _keep_places_near(places, inputs, area)

    incidents.notes += coverage_warnings(incidents, study)
    if capped := int((incidents.kept["units"] > max_units).sum()):
        incidents.notes.append(Fact(f"{capped:,} incidents are capped at {max_units} trucks"))
    incidents.kept["units"] = incidents.kept["units"].clip(upper=max_units)
    files = {"incidents": incidents} | places
    for records in files.values():
        note_matches(records)
    served = ingest_people_and_risks(inputs, area, crs, expected_extent)
    summary = StudySummary(
        crs=crs.to_string(),
        timezone=file.zone,
        area_km2=area.area / 1e6,
        area_source="the training incidents" if boundary is None else "the boundary file",
        interval=months.interval,
        training_months=months.training,
        held_out_months=months.held_out,
        inputs={key: _account(records) for key, records in files.items()}
        | ({"growth": _growth_account(inputs.growth)} if inputs.growth else {})
        | served.accounts,
    )
    partial = incidents.rejected[incidents.rejected["reason"].isin(months.left_out_reasons)]
    planned = pd.concat([incidents.kept["row"], _rows_within(partial, area, crs)])
    aid_given = incidents.rejected.loc[incidents.rejected["reason"] == AID_GIVEN, "row"]
    near = calls_near(file.log, planned, area, crs, max_units, aid_given)
    is_whole, times = months.holds(near.calls["time"]), near.calls["time"]
    calls = near.subset(months.labelled(near.calls[is_whole]))
    is_wanted = in_the_studys_months(times, study) & ~stray_dates(times)
    remainder = near.subset(near.calls[~is_whole & is_wanted])
    if inputs.growth:
        area = with_new_land(area, read_developments(inputs.growth, crs), cell_m)
    layers = _layers(area, incidents, places, inputs, crs) | {"risks": served.risks}
    layers["districts"] = _named_areas("districts", inputs.districts, area, crs)
    layers["zones"] = _named_areas("zones", inputs.zones, area, crs)
    if inputs.population and not inputs.zones:
        layers["zones"] = density_zones(served.population, inputs.population)
    return Ingested(layers, calls, remainder, summary, served.population, match_table(files))


def _rows_within(rows: pd.DataFrame, area: shapely.Geometry, crs: pyproj.CRS) -> pd.Series:
    return rows.loc[as_points(rows, ["row"], crs).within(area).to_numpy(), "row"]


def _named_areas(
    key: str, source: DistrictSource | None, area: shapely.Geometry, crs: pyproj.CRS
) -> gpd.GeoDataFrame:
    if source is None:
        return gpd.GeoDataFrame({"name": pd.Series(dtype=str)}, geometry=[], crs=crs)
    areas, column = read_districts(source, few_names=key == "zones")
    areas = areas.to_crs(crs)
    if not areas.intersects(area).any():
        raise InputError(
            f"No row of inputs.{key} lies in the study area. Check its `crs`, and that it is "
            "of the same city."
        )
    naming = f"named by {column}" if column else f"numbered by row; set inputs.{key}.name"
    log.info(f"There are {len(areas)} {key}, {naming}.")
    return areas


def _training_incidents_near(incidents: Records, extent: Box, months: Intervals) -> pd.DataFrame:
    training = incidents.kept[~incidents.kept["held_out"]]
    if training.empty:
        raise InputError(
            f"No incident falls in the training months, {months.training[0]} to "
            f"{months.training[-1]}. Check study.first_month, last_month and holdout_months."
        )
    nearby = training[in_box(training["lon"], training["lat"], extent, margin=0.02)]
    if nearby.empty:
        raise _outside_area_error(training, extent)
    return nearby


def _outside_area_error(incidents: pd.DataFrame, extent: Box) -> InputError:
    return InputError(
        f"No incident lies in the study area. They are around longitude "
        f"{incidents['lon'].median():.3f}, latitude {incidents['lat'].median():.3f}; the boundary "
        f"or roads are around {(extent[0] + extent[2]) / 2:.3f}, "
        f"{(extent[1] + extent[3]) / 2:.3f}. "
        "Check each file's `crs`, and that all are of the same city."
    )


def _central_extent(rows: pd.DataFrame) -> Box:
    """Return the box from the 5th to the 95th percentile of the rows' longitude and latitude."""
    (west, south), (east, north) = np.quantile(
        np.c_[unwrap_longitudes(rows["lon"]), rows["lat"]], [0.05, 0.95], axis=0
    )
    return west, south, east, north


def _keep_places_near(places: dict[str, Records], inputs: Inputs, area: shapely.Geometry) -> None:
    """Reject, in place, the places far outside the area, and stations that repeat a position."""
    poi_margin = max([_STATION_MARGIN_M, *(poi.buffer_m for poi in inputs.pois)])
    shapely.prepare(area)
    for key, records in places.items():
        margin = poi_margin if key.startswith("pois") else _STATION_MARGIN_M
        near = shapely.dwithin(area, shapely.points(records.kept[["x", "y"]].to_numpy()), margin)
        if key == "stations" and (neighbours := records.kept["agency"].notna().to_numpy()).any():
            near |= neighbours & within(records.kept, area.convex_hull.buffer(_NEIGHBOUR_MARGIN_M))
        records.reject(~near, OUTSIDE)
        if records.kept.empty and not key.startswith("pois"):
            raise InputError(
                f"No row of inputs.{key} lies in or near the study area. Check its `crs`, and "
                "that it is of the same city."
            )
        if key == "stations":
            repeats = records.kept.duplicated(["x", "y", "agency", "closed"])
            records.reject(repeats, "same place as an earlier row")
            if repeats.any():
                note = f"{repeats.sum()} rows repeat a station's position and count once"
                records.notes.append(Fact(note))


def _growth_account(source: GrowthSource) -> InputAccount:
    layer, rows, notes = read_growth(source)
    rejected = {FILTERED: rows - len(layer)} if len(layer) < rows else {}
    return InputAccount(rows=rows, kept=len(layer), rejected=rejected, read_as={}, notes=notes)


def _account(records: Records) -> InputAccount:
    return InputAccount(
        rows=records.rows,
        kept=len(records.kept),
        rejected=records.dropped(),
        read_as=records.settings,
        notes=records.notes,
        faults=records.faults,
        unused=records.unused,
    )


def _layers(
    area: shapely.Geometry,
    incidents: Records,
    places: dict[str, Records],
    inputs: Inputs,
    crs: pyproj.CRS,
) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers of study.gpkg by name, except the districts, zones and risks."""

    def points(frames: list[pd.DataFrame], columns: list[str]) -> gpd.GeoDataFrame:
        rows = pd.concat(frames) if frames else pd.DataFrame(columns=[*columns, "lon", "lat"])
        return as_points(rows, columns, crs)

    def kept(key: str) -> list[pd.DataFrame]:
        return [places[key].kept] if key in places else []

    pois = [
        places[f"pois[{number}]"].kept.assign(input=f"pois[{number}]", buffer_m=poi.buffer_m)
        for number, poi in enumerate(inputs.pois)
    ]
    todays = [rows[rows["agency"].isna() & rows["closed"].isna()] for rows in kept("stations")]
    others = [rows[rows["agency"].notna() | rows["closed"].notna()] for rows in kept("stations")]
    rejected_places = [records.rejected.assign(input=key) for key, records in places.items()]
    exclusions = [read_polygons(source).to_crs(crs).to_numpy() for source in inputs.exclusions]
    return {
        "area": gpd.GeoDataFrame(geometry=[area], crs=crs),
        "incidents": points([incidents.kept], _INCIDENT_COLUMNS + _RESPONSE_COLUMNS),
        "stations": points(todays, [*_SITE_COLUMNS, "opened"]),
        "other_stations": points(others, _OTHER_STATION_COLUMNS),
        "listed_sites": points(kept("sites"), _SITE_COLUMNS),
        "pois": points(pois, ["input", "row", "name", "buffer_m"]),
        "exclusions": gpd.GeoDataFrame(geometry=np.concatenate([[], *exclusions]), crs=crs),
        "rejected": points([incidents.rejected.sort_values("row")], ["row", "time", "reason"]),
        "rejected_places": points(rejected_places, ["input", "row", "name", "reason"]),
    }
