"""What the stages `calibrate` and `travel_stats` say of their own work."""

from pipeline.stored import Stored

MIN_TRIPS = 100  # that calibration needs


class CalibrationSummary(Stored):
    """calibration.json. The last three are there only if there were trips enough to try a fit."""

    fitted: bool
    trips: int
    reason: str
    turnout_min: float | None = None
    default_turnout_min: float | None = None  # the turnout that suits the default speeds
    scatter: list[float] | None = None  # equally likely multipliers on a trip's time

    @classmethod
    def of_too_few(cls, trips: int) -> "CalibrationSummary":
        """No fit was tried."""
        reason = f"{trips} usable arrival times; a fit needs {MIN_TRIPS}"
        return cls(fitted=False, trips=trips, reason=reason)


class TravelSummary(Stored):
    """travel.json."""

    pairs: int
    partial_pairs: int  # those that some period lacked
    scatter: list[float]  # the multipliers in use
