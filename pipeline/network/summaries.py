"""The summaries that the stages `calibrate` and `travel_stats` write."""

from pipeline.stored import Stored

MIN_TRIPS = 100  # that calibration needs


class CalibrationSummary(Stored):
    """The outcome of calibration, stored as calibration.json.

    The last three fields are set only if there were enough trips to try a fit.

    Attributes:
        fitted: Whether the fitted speeds are used in place of the defaults.
        trips: The number of usable recorded trips.
        reason: Why the fit is or is not used, in words.
        turnout_min: The turnout time that suits the speeds in use.
        default_turnout_min: The turnout time that suits the default speeds.
        scatter: Equally likely multipliers on a trip's time, with a mean of one.
    """

    fitted: bool
    trips: int
    reason: str
    turnout_min: float | None = None
    default_turnout_min: float | None = None
    scatter: list[float] | None = None

    @classmethod
    def of_too_few(cls, trips: int) -> "CalibrationSummary":
        """Return the summary for a number of trips that is too small to try a fit."""
        reason = f"there are {trips} usable arrival times, and a fit needs {MIN_TRIPS}"
        return cls(fitted=False, trips=trips, reason=reason)


class TravelSummary(Stored):
    """The summary of the travel times, stored as travel.json.

    Attributes:
        pairs: The number of pairs of cell and site that have times.
        partial_pairs: The number of pairs that some period lacked.
        scatter: The multipliers on each time that the statistics were computed with.
    """

    pairs: int
    partial_pairs: int
    scatter: list[float]
