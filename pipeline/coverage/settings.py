"""The distances and drive times by which coverage is given."""

from typing import Annotated

from pydantic import Field

from pipeline.settings import Settings


class CoverageSettings(Settings):
    """The distances and drive times by which coverage is given."""

    engine_miles: float = Field(1.5, gt=0)
    """ISO's distance by road from an engine."""
    ladder_miles: float = Field(2.5, gt=0)
    """ISO's distance by road from a ladder."""
    station_miles: float = Field(5, gt=0)
    """ISO's distance by road from any station."""
    remote_miles: float = Field(8, gt=0)
    """A place this far by road from all of today's stations is in the zone remote."""
    drive_min: list[Annotated[int, Field(ge=1)]] = Field([4, 6, 8], min_length=1, max_length=4)
    """The minutes of travel at which the drive-time areas end."""
