"""Get live driving times from the /v3/distance service of Amap (Gaode)."""

import hashlib
import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import requests

from pipeline.arrays import Floats
from pipeline.errors import InputError, ServiceError
from pipeline.inputs.positions import convert_datum
from pipeline.network.providers.crawl import NO_ROUTE_SNAP_M, RESUME_ADVICE, Service, crawl
from pipeline.network.providers.request import TravelRequest
from pipeline.web import TransientError, get, json_body, raise_if_busy

DEFAULT_URL = "https://restapi.amap.com"
# Amap's `infocode` values, separated by spaces.
_NO_ROUTE_CODES = "20800 20801 20802 20803"
_TRANSIENT_CODES = "10014 10015 10016 10017 10019 10020 10021 10022 10023 20003"
_PER_MINUTE_LIMIT_CODE = "10004"
_FIX_BY_CODES = {
    "10001 10009 10013": "Put a valid Web Service key in AMAP_KEY",
    "10002 10012 10041": "The key may not use this service; check it in Amap's console",
    "10005 10006 10008": "Check the key's allow-list and security settings",
    "10007": "Put the key's signing secret in AMAP_SECRET",
    "10010 10026": "The address or account is blocked; ask Amap's support",
    "10003 10029 10044 10045": "The daily quota is spent; come back tomorrow",
    "20011": "The key has no right to routes outside China; check the positions, or the key",
    "40000 40002 40003": "The paid balance or plan has run out",
}


def minutes(request: TravelRequest) -> pd.DataFrame:
    """Return the stored travel times, and ask Amap for any others, which needs AMAP_KEY."""
    url = f"{(request.settings.base_url or DEFAULT_URL).rstrip('/')}/v3/distance"

    def connect() -> Service:
        if not (key := os.environ.get("AMAP_KEY", "").strip()):
            raise InputError(
                "Provider amap needs a Web Service key in the environment variable AMAP_KEY."
            )
        return Service(100, 1, True, partial(_request_times, session, url, key))

    with requests.Session() as session:
        return crawl(request, connect)


def signature(query: dict[str, str], secret: str) -> str:
    """Return Amap's `sig` parameter: the MD5 of the sorted query followed by the secret."""
    text = "&".join(f"{name}={query[name]}" for name in sorted(query)) + secret
    return hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()


def _gcj02(points: Floats) -> str:
    """Format WGS84 points as Amap takes them, in China's GCJ-02 datum."""
    lon, lat = convert_datum(points[:, 0], points[:, 1], "wgs84", "gcj02")
    return "|".join(f"{x:.6f},{y:.6f}" for x, y in zip(lon, lat, strict=True))


def _request_times(
    session: requests.Session, url: str, key: str, origins: Floats, destination: Floats
) -> tuple[Floats, Floats]:
    """Ask for the times from several origins to one destination, as `Service.ask` does."""
    query = {
        "key": key,
        "origins": _gcj02(origins),
        "destination": _gcj02(destination),
        "type": "1",
    }
    if secret := os.environ.get("AMAP_SECRET", "").strip():
        query["sig"] = signature(query, secret)
    response = get(session, url, params=query, allow_redirects=False)
    body = json_body(response)
    if not isinstance(body, dict) or "status" not in body:
        raise_if_busy(response)
        raise ServiceError("The server does not answer as Amap does. Check travel.base_url.")
    seconds, code = np.full((len(origins), 1), np.nan), str(body.get("infocode"))
    if str(body["status"]) == "1":
        seconds[:, 0] = _durations(body.get("results"), len(origins))
    elif code not in _NO_ROUTE_CODES.split():
        message = f"Amap answered {code} ({body.get('info')})"
        for credential in filter(None, (key, secret)):
            message = message.replace(credential, "***")
        if (
            code == _PER_MINUTE_LIMIT_CODE
            or code in _TRANSIENT_CODES.split()
            or code.startswith("3")
        ):
            pause_s = 60 if code == _PER_MINUTE_LIMIT_CODE else 0
            raise TransientError(message, pause_s, code.startswith("3"))
        fix = next(
            (fix for codes, fix in _FIX_BY_CODES.items() if code in codes.split()),
            "Check travel.base_url",
        )
        raise ServiceError(f"{message}. {fix}. {RESUME_ADVICE}")
    return seconds, np.where(np.isnan(seconds), NO_ROUTE_SNAP_M, 0.0)


def _durations(results: Any, count: int) -> list[float]:
    """Return the seconds in order of origin_id. A result with a code has failed, and is NaN."""
    try:
        by_origin = {int(result["origin_id"]): result for result in results}
        return [
            np.nan
            if result.get("code") or result.get("duration") in (None, [], "")
            else float(result["duration"])
            for result in (by_origin[number] for number in range(1, count + 1))
        ]
    except (KeyError, TypeError, ValueError):
        raise TransientError("Amap left some origins out of its answer") from None
