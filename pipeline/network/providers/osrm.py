"""Get travel times from the table service of the user's own OSRM server."""

from functools import partial

import numpy as np
import pandas as pd
import requests

from pipeline.arrays import Floats
from pipeline.errors import ServiceError
from pipeline.network.providers.crawl import RESUME_ADVICE, Service, crawl
from pipeline.network.providers.request import TravelRequest
from pipeline.web import TransientError, get, json_body, raise_if_busy, redact_url

# A server on its defaults takes 100 x 100, and drops the connection on a much longer URL.
_MAX_TABLE_SIZE = 100


def minutes(request: TravelRequest) -> pd.DataFrame:
    """Return the stored travel times, and ask the period's server for any others."""
    base = str(request.period.base_url or request.settings.base_url).rstrip("/")
    with requests.Session() as session:
        return crawl(
            request,
            lambda: Service(
                _MAX_TABLE_SIZE, _MAX_TABLE_SIZE, False, partial(_request_table, session, base)
            ),
        )


def _request_table(
    session: requests.Session, base: str, origins: Floats, destinations: Floats
) -> tuple[Floats, Floats]:
    """Ask for the times from several origins to several destinations, as `Service.ask` does."""
    points = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in np.vstack([origins, destinations]))
    numbers = [str(number) for number in range(len(origins) + len(destinations))]
    starts, ends = ";".join(numbers[: len(origins)]), ";".join(numbers[len(origins) :])
    query = f"sources={starts}&destinations={ends}"
    response = get(session, f"{base}/table/v1/driving/{points}?{query}&annotations=duration")
    raise_if_busy(response)
    body = json_body(response)
    if not isinstance(body, dict) or body.get("code") != "Ok":
        fault = (
            f"{body.get('code')} {body.get('message', '')}" if isinstance(body, dict) else "no code"
        )
        raise ServiceError(
            f"OSRM at {redact_url(base)} refused the table ({fault.strip()}). Check that it serves "
            f"this city, with --max-table-size {_MAX_TABLE_SIZE} or more. {RESUME_ADVICE}"
        )
    try:
        seconds = np.array(body["durations"], dtype=float).reshape(len(origins), len(destinations))
        # OSRM snaps from any distance, so how far it moved each point has to be checked.
        origin_snap_m, destination_snap_m = (
            [point["distance"] for point in body[key]] for key in ("sources", "destinations")
        )
        snap_m = np.maximum.outer(origin_snap_m, destination_snap_m).reshape(seconds.shape)
    except (KeyError, TypeError, ValueError):
        raise TransientError(f"OSRM at {redact_url(base)} sent an incomplete table") from None
    return np.where(seconds >= 0, seconds, np.nan), snap_m
