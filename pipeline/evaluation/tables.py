"""The tables behind the travel figures: coverage, workload, late areas and prediction errors."""

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.evaluation.layouts import CandidateLayout
from pipeline.evaluation.metrics import ArrivalErrors
from pipeline.evaluation.study_data import StudyData
from pipeline.evaluation.travel_matrix import TravelMatrix
from pipeline.gis.geometry import coordinates
from pipeline.study.model_data import ModelData
from pipeline.study.summary import intervals_a_month
from pipeline.travel.calibration import ResponseTimeModel, predict
from pipeline.travel.nearest import NearestStations
from pipeline.travel.roads import DrivingModel
from pipeline.travel.summaries import CalibrationSummary
from pipeline.travel.trips import route_metres

_SQUARE_SIDE_M = 1500
_WORST_AREAS = 10
_PREDICTORS = list(ArrivalErrors.model_fields)
_METRES_A_MILE = 1609.344


def coverage_curves(
    arrivals: dict[str, NearestStations], weight: Floats, standard_min: float
) -> pd.DataFrame:
    """Return the share of incidents that each layout reaches within each quarter of a minute.

    Args:
        arrivals: The stations nearest to each visit, by the layout's name.
        weight: Each visit's weight, shape (visits,).
        standard_min: The response standard. The table runs to twice this, or at least 15 minutes.
    """
    minutes = np.arange(0, max(15, 2 * standard_min) + 0.1, 0.25)
    table = pd.DataFrame({"minutes": minutes})
    for name, nearest in arrivals.items():
        in_step = np.bincount(np.searchsorted(minutes, nearest.first), weight, len(minutes) + 1)
        table[name] = in_step[:-1].cumsum() / weight.sum()
    return table


def workload(
    data: ModelData, layout: CandidateLayout, matrix: TravelMatrix, arrivals: NearestStations
) -> pd.DataFrame:
    """Return each station's incidents and calls a month, its trucks and its calls per truck.

    Each incident goes to the nearest staffed station, and counts as one call for each truck sent.
    """
    monthly_weight = matrix.sample.weight * np.isfinite(arrivals.first) / matrix.sample.months
    visits = pd.DataFrame(
        {"incidents_a_month": monthly_weight, "calls_a_month": monthly_weight * matrix.units}
    )
    loads = visits.groupby(arrivals.station).sum().reindex(layout.site_ids, fill_value=0.0)
    table = pd.DataFrame(data.sites_by_id.loc[layout.site_ids, ["site_id", "name"]]).join(loads)
    fleet = layout.plan.stations.set_index("site_id")["trucks"] if layout.plan else {}
    trucks = table["site_id"].map(fleet).astype("Int64")
    # This is per interval of the study, like the setting `calls_per_truck`, so it is not rescaled.
    table = table.assign(
        trucks=trucks, calls_per_truck=table["calls_a_month"] / trucks.replace(0, None)
    )
    table[list(loads)] *= intervals_a_month(data.interval)
    return table


def worst_areas(
    study_data: StudyData,
    matrix: TravelMatrix,
    arrivals: dict[str, NearestStations],
    subject: str,
    standard_min: float,
) -> pd.DataFrame:
    """Return the ten 1.5 km squares with the most incidents that layout `subject` reaches late.

    Each row gives the square's incidents, how many of them each layout reaches late, its centre,
    and the name of the site nearest to that. The incidents' mean position would locate a lone one.
    """
    sites, weight = study_data.data.sites, matrix.sample.weight
    xy = coordinates(study_data.test_incidents)[matrix.incident]
    late = {
        f"late_{name}": weight * (nearest.first > standard_min)
        for name, nearest in arrivals.items()
    }
    visits = pd.DataFrame({"incidents": weight, **late})
    squares = visits.groupby(list((xy // _SQUARE_SIDE_M).T)).sum()
    worst = squares[squares[f"late_{subject}"] > 0].nlargest(_WORST_AREAS, f"late_{subject}")
    centre = (worst.index.to_frame().to_numpy() + 0.5) * _SQUARE_SIDE_M
    lon, lat = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True).transform(*centre.T)
    near = sites["name"].to_numpy()[KDTree(coordinates(sites)).query(centre)[1]]
    return worst.assign(near=near, lon=lon.round(5), lat=lat.round(5))


def predicted_arrivals(
    study_data: StudyData, trips: pd.DataFrame, calibration: CalibrationSummary
) -> pd.DataFrame:
    """Return each trip's observed minutes, and a prediction for each field of `ArrivalErrors`.

    Turnout is added only where the recorded time includes it.
    """
    roads, travel = study_data.roads, study_data.travel
    default = ResponseTimeModel(
        DrivingModel(travel.startup_min, travel.access_speed_kmh),
        calibration.default_turnout_min or 0,
    )
    iso = 0.65 + 1.7 * route_metres(trips, roads) / _METRES_A_MILE
    return pd.DataFrame(
        {
            "observed": trips["minutes"],
            "in_use": predict(
                ResponseTimeModel(study_data.driving, calibration.turnout_min or 0),
                trips,
                roads,
                travel.periods,
            ),
            "uncalibrated": predict(default, trips, roads, travel.periods),
            "iso_formula": iso + default.turnout_min * trips["includes_turnout"],
        }
    )


def median_errors(table: pd.DataFrame) -> ArrivalErrors:
    """Return the median absolute error of each prediction in a result of `predicted_arrivals`."""
    errors = {name: np.median(np.abs(table[name] - table["observed"])) for name in _PREDICTORS}
    return ArrivalErrors(**errors)
