"""How well the driving model predicts held-out arrival times, beside its rivals."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.metrics import ArrivalErrors
from pipeline.travel.calibration import Fit, predict
from pipeline.travel.routing import Driving
from pipeline.travel.trips import route_metres

MODELS = list(ArrivalErrors.model_fields)
_METRES_A_MILE = 1609.344


def predictions(
    evidence: Evidence, trips: pd.DataFrame, calibration: dict[str, Any]
) -> pd.DataFrame:
    """Observed and predicted minutes. Turnout is added only where the record includes it."""
    edges, travel = evidence.network.edges, evidence.travel
    default = Fit(
        Driving(travel.startup_min, travel.access_speed_kmh), calibration["default_turnout_min"]
    )
    iso = 0.65 + 1.7 * route_metres(trips, edges) / _METRES_A_MILE
    return pd.DataFrame(
        {
            "observed": trips["minutes"],
            "in_use": predict(
                Fit(evidence.driving, calibration["turnout_min"]), trips, edges, travel.periods
            ),
            "uncalibrated": predict(default, trips, edges, travel.periods),
            "iso_formula": iso + default.turnout_min * trips["includes_turnout"],
        }
    )


def median_errors(table: pd.DataFrame) -> ArrivalErrors:
    """Of each model in a table of `predictions`."""
    errors = {name: np.median(np.abs(table[name] - table["observed"])) for name in MODELS}
    return ArrivalErrors(**errors)
