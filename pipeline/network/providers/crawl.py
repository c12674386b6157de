"""Fetch from a routing service the travel times that the store lacks.

The requests keep to a rate limit and a budget, and for live traffic to the period's own hours.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from tqdm import tqdm

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError, ServiceError
from pipeline.geometry import coordinates
from pipeline.messages import announce
from pipeline.network.periods import next_start, week_minutes
from pipeline.network.providers.request import TravelRequest
from pipeline.network.providers.store import Store, key_degrees, place_keys
from pipeline.web import RetriesExhausted, retrying

log = logging.getLogger(__name__)

RESUME_ADVICE = "Every answer so far is kept, and the next `dvc repro` resumes."
# The snap_m that is stored when Amap answers "no route". Release 0.1.0 stored 0 both for that and
# for a fault of the key, so a "no route" with 0 is doubtful, and is asked for again.
NO_ROUTE_SNAP_M = -1.0
_NEAREST_STATIONS = 3  # of today's, which are asked for besides a cell's nearest sites
_MAX_FAILING_CELLS = 5  # after this many cells fail in a row, the service is at fault


@dataclass(frozen=True)
class Service:
    """A routing service, and the size of the largest request that it accepts.

    Attributes:
        max_origins: The most origins in one request.
        max_destinations: The most destinations in one request.
        live: Whether its times reflect the traffic at the moment of asking.
        ask: Makes one request. It takes origins and destinations as rows of (lon, lat). It returns
            the seconds (NaN for no route) and the metres by which a pair's ends were moved to reach
            a road, both of shape (origins, destinations).
    """

    max_origins: int
    max_destinations: int
    live: bool
    ask: Callable[[Floats, Floats], tuple[Floats, Floats]]


def wall_clock(zone: str) -> pd.Timestamp:
    """Return the current local time in `zone`, with no time zone attached."""
    return pd.Timestamp.now(zone).tz_localize(None)


def crawl(request: TravelRequest, connect: Callable[[], Service]) -> pd.DataFrame:
    """Return one period's travel times, asking the service only for pairs that the store lacks.

    Args:
        request: The period, sites and cells.
        connect: Returns the service. It is called only if something must be asked, so a full store
            needs no API key.

    Returns:
        A table with cell_id, site_id and minutes. Pairs that have no route, or are too far from the
        service's roads, are left out.

    Raises:
        InputError: The key or the time zone that the service needs is not set.
        ServiceError: The service refuses or keeps failing, the budget is spent, or it gives live
            traffic and the period is not now.
    """
    settings, wanted = request.settings, _wanted_pairs(request)
    with closing(Store(request.store, settings.provider, settings.edition, request.name)) as store:
        answers = wanted.merge(store.answers(), how="left")
        lacking = answers["snap_m"].isna()
        doubtful = (
            answers["seconds"].isna() & (answers["snap_m"] == 0) & (settings.provider == "amap")
        )
        missing = answers.loc[lacking | doubtful, ["origin", "destination"]].drop_duplicates()
        stored = answers["snap_m"].count()
        log.info(f"For {request.name}, {stored:,} of {len(answers):,} pairs are in the store.")
        if len(missing) and (service := _try_to_connect(connect, request, needed=lacking.any())):
            _fetch_pairs(missing, request, service, store)
            answers = wanted.merge(store.answers(), how="left")
    far = answers["snap_m"] > request.max_snap_m
    if far.any():
        places = [
            f"{kind} {_list_ids(ids)}"
            for kind in ("site", "cell")
            if len(
                ids := far.groupby(answers[f"{kind}_id"]).all().loc[lambda all_far: all_far].index
            )
        ]
        log.warning(
            f"{far.sum():,} pairs are left out: the service has no road within "
            f"{request.max_snap_m:g} m of {' or '.join(places)}. Check that its map covers the "
            "area."
        )
    if unrouted := answers["seconds"].isna().sum():
        announce(f"{unrouted:,} pairs have no route, and are left out.")
    usable = answers[~far & answers["seconds"].notna()]
    return usable.assign(minutes=usable["seconds"] / 60)


def _list_ids(ids: Ints | pd.Index) -> str:
    listed = ", ".join(map(str, ids[:8]))
    return f"{listed} and more" if len(ids) > 8 else listed


def _try_to_connect(
    connect: Callable[[], Service], request: TravelRequest, needed: bool
) -> Service | None:
    """Return the service, or None if there is no key and only doubtful answers are to be asked."""
    try:
        service = connect()
    except InputError as error:
        if needed:
            raise
        log.warning(
            f'Some stored answers of "no route" may be a fault of the key. To ask again: {error}'
        )
        return None
    limited_hours = (
        not week_minutes(request.period).all() and request.settings.outside_period != "allow"
    )
    if service.live and limited_hours and request.timezone == "UTC":
        raise InputError(
            f"{request.settings.provider} gives live traffic, and study.timezone is still UTC, so "
            f"{request.name} would be crawled in the wrong hours. Set it, as to Asia/Shanghai."
        )
    return service


def _location_keys(places: gpd.GeoDataFrame) -> Ints:
    points = places.centroid.to_crs(4326)
    return place_keys(points.x.to_numpy(), points.y.to_numpy())


def _wanted_pairs(request: TravelRequest) -> pd.DataFrame:
    """Return the pairs to find times for, with the store's keys of their origin and destination."""
    sites, cells, nearest = request.sites, request.cells, request.settings.nearest_sites
    all_sites, stations = np.arange(len(sites)), np.flatnonzero(sites["existing"])
    if nearest is None:
        chosen = np.tile(all_sites, (len(cells), 1))
    else:
        xy, centres = coordinates(sites), coordinates(cells)
        chosen = np.hstack([
            group[KDTree(xy[group]).query(centres, k=range(1, min(count, len(group)) + 1))[1]]
            for group, count in ((all_sites, nearest), (stations, _NEAREST_STATIONS))
            if len(group)
        ])  # fmt: skip
    cell, site = np.repeat(np.arange(len(cells)), chosen.shape[1]), chosen.ravel()
    pairs = {
        "cell_id": cells["cell_id"].to_numpy()[cell],
        "site_id": sites["site_id"].to_numpy()[site],
        "origin": _location_keys(sites)[site],
        "destination": _location_keys(cells)[cell],
    }
    return pd.DataFrame(pairs).drop_duplicates(["cell_id", "site_id"])


def _request_blocks(missing: pd.DataFrame, service: Service) -> list[tuple[Ints, Ints]]:
    """Group the missing pairs into requests of (origins, destinations) that hold no other pair.

    Destinations that lack the same origins go together.
    """
    by_origins: dict[bytes, list[int]] = {}
    for destination, origins in missing.groupby("destination")["origin"]:
        by_origins.setdefault(np.sort(origins).tobytes(), []).append(destination)

    def chunks(keys: Ints, size: int) -> list[Ints]:
        return np.split(keys, range(size, len(keys), size))

    return [
        (origins, destinations)
        for origin_bytes, group in by_origins.items()
        for destinations in chunks(np.array(group, dtype=np.int64), service.max_destinations)
        for origins in chunks(np.frombuffer(origin_bytes, dtype=np.int64), service.max_origins)
    ]


def _fetch_pairs(
    missing: pd.DataFrame, request: TravelRequest, service: Service, store: Store
) -> None:
    """Ask the service for the missing pairs, and store each answer as it arrives."""
    settings, blocks = request.settings, _request_blocks(missing, service)
    minutes = len(blocks) / settings.requests_per_second / 60
    announce(
        f"{request.name} needs {len(blocks):,} calls to {settings.provider} for {len(missing):,} "
        f"pairs. At {settings.requests_per_second:g} a second, that takes {minutes:,.1f} min or "
        "more."
    )
    calls, next_call_at, failing = 0, 0.0, set[int]()
    unanswered: list[int] = []

    def attempt(origins: Ints, destinations: Ints) -> tuple[Floats, Floats]:
        nonlocal calls, next_call_at
        if calls == settings.max_calls:
            raise ServiceError(
                f"The budget of {calls:,} calls (travel.max_calls) is spent. {RESUME_ADVICE}"
            )
        time.sleep(max(next_call_at - time.monotonic(), 0))
        if service.live:
            _await_period(request)
        calls, next_call_at = calls + 1, time.monotonic() + 1 / settings.requests_per_second
        return service.ask(key_degrees(origins), key_degrees(destinations))

    for origins, destinations in tqdm(blocks, desc=request.name, unit=" calls", delay=3):
        try:
            seconds, snap_m = retrying(partial(attempt, origins, destinations), RESUME_ADVICE)
        except RetriesExhausted as fault:
            failing.add(int(destinations[0]))
            if not fault.location_specific or len(failing) >= _MAX_FAILING_CELLS:
                raise
            unanswered += destinations.tolist()  # the other cells are asked for first
        else:
            store.keep(origins, destinations, seconds, snap_m)
            failing.clear()
    if unanswered:
        cells = request.cells["cell_id"][np.isin(_location_keys(request.cells), unanswered)]
        raise ServiceError(
            f"{settings.provider} kept failing for cell {_list_ids(cells.to_numpy())} of "
            f"grid.gpkg. {RESUME_ADVICE} If it never answers there, leave that place out of "
            "inputs.boundary."
        )


def _await_period(request: TravelRequest) -> None:
    """Outside the period's hours, wait, refuse or go on, as travel.outside_period says."""
    policy, announced = request.settings.outside_period, False
    while policy != "allow" and (
        start := next_start(request.period, now := wall_clock(request.timezone))
    ):
        when = f"{start:%A %Y-%m-%d %H:%M} ({request.timezone})"
        if policy == "refuse":
            raise ServiceError(
                f"{request.settings.provider} gives live traffic, and it is not {request.name} "
                f"now. Come back at {when}, or set travel.outside_period to wait or allow. "
                f"{RESUME_ADVICE} `dvc repro --keep-going` runs whichever period it is now."
            )
        if not announced:
            announce(f"Waiting until {when}, when {request.name} begins.")
        announced = True
        time.sleep(min((start - now).total_seconds(), 60))
