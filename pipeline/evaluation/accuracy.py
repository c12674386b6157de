"""How well the driving model predicts held-out arrival times, beside its rivals."""

import numpy as np
import pandas as pd

from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.metrics import ArrivalErrors
from pipeline.travel.calibration import Fit, predict
from pipeline.travel.roads import Driving
from pipeline.travel.summaries import CalibrationSummary
from pipeline.travel.trips import route_metres

MODELS = list(ArrivalErrors.model_fields)
_METRES_A_MILE = 1609.344


def predictions(
    evidence: Evidence, trips: pd.DataFrame, calibration: CalibrationSummary
) -> pd.DataFrame:
    """Observed and predicted minutes. Turnout is added only where the record includes it."""
    roads, travel = evidence.roads, evidence.travel
    default = Fit(
        Driving(travel.startup_min, travel.access_speed_kmh), calibration.default_turnout_min or 0
    )
    iso = 0.65 + 1.7 * route_metres(trips, roads) / _METRES_A_MILE
    return pd.DataFrame(
        {
            "observed": trips["minutes"],
            "in_use": predict(
                Fit(evidence.driving, calibration.turnout_min or 0), trips, roads, travel.periods
            ),
            "uncalibrated": predict(default, trips, roads, travel.periods),
            "iso_formula": iso + default.turnout_min * trips["includes_turnout"],
        }
    )


def median_errors(table: pd.DataFrame) -> ArrivalErrors:
    """Of each model in a table of `predictions`."""
    errors = {name: np.median(np.abs(table[name] - table["observed"])) for name in MODELS}
    return ArrivalErrors(**errors)
