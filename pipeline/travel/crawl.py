"""Ask a routing service for the pairs that the store lacks, within a rate, budget and window."""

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
from pipeline.errors import ServiceError
from pipeline.gis.geometry import coordinates
from pipeline.travel.periods import next_start
from pipeline.travel.request import TravelRequest
from pipeline.travel.store import Store, key_degrees, place_keys
from pipeline.web import retrying

log = logging.getLogger(__name__)

RESUME = "Every answer so far is kept, and the next `dvc repro` resumes."
_NEAREST_STATIONS = 3


@dataclass(frozen=True)
class Service:
    """How to ask a routing service, and how much it takes in one call."""

    origins_a_call: int
    destinations_a_call: int
    live: bool  # whether it answers for the traffic of the moment
    # From (lon, lat) origins and destinations to seconds (NaN for no route) and snap distances.
    ask: Callable[[Floats, Floats], tuple[Floats, Floats]]


def wall_clock(zone: str) -> pd.Timestamp:
    """The time now in `zone`, with no zone attached."""
    return pd.Timestamp.now(zone).tz_localize(None)


def crawl(request: TravelRequest, connect: Callable[[], Service]) -> pd.DataFrame:
    """`connect` is called only if something must be asked, so a full store needs no key."""
    settings, wanted = request.settings, _wanted_pairs(request)
    with closing(Store(request.store, settings.provider, settings.edition, request.name)) as store:
        found = wanted.merge(store.answers(), how="left")
        missing = found.loc[found["snap_m"].isna(), ["origin", "destination"]].drop_duplicates()
        log.info(
            f"{request.name}: {found['snap_m'].count():,} of {len(found):,} pairs are in the store"
        )
        if len(missing):
            _ask_for(missing, request, connect(), store)
            found = wanted.merge(store.answers())
    far = found["snap_m"] > request.max_snap_m
    if far.any():
        places = [
            f"{kind} {', '.join(map(str, ids[:8]))}{' and more' if len(ids) > 8 else ''}"
            for kind in ("site", "cell")
            if len(ids := far.groupby(found[f"{kind}_id"]).all().loc[lambda all_far: all_far].index)
        ]
        log.warning(
            f"{far.sum():,} pairs are left out: the service has no road within "
            f"{request.max_snap_m:g} m of {' or '.join(places)}. Check that its map covers the "
            "area."
        )
    if unrouted := found["seconds"].isna().sum():
        log.warning(f"{unrouted:,} pairs have no route and are left out")
    usable = found[~far & found["seconds"].notna()]
    return usable.assign(minutes=usable["seconds"] / 60)


def _keys(places: gpd.GeoDataFrame) -> Ints:
    points = places.centroid.to_crs(4326)
    return place_keys(points.x.to_numpy(), points.y.to_numpy())


def _wanted_pairs(request: TravelRequest) -> pd.DataFrame:
    sites, cells, nearest = request.sites, request.cells, request.settings.nearest_sites
    everyone, today = np.arange(len(sites)), np.flatnonzero(sites["existing"])
    if nearest is None:
        chosen = np.tile(everyone, (len(cells), 1))
    else:
        xy, centres = coordinates(sites), coordinates(cells)
        chosen = np.hstack([
            group[KDTree(xy[group]).query(centres, k=range(1, min(count, len(group)) + 1))[1]]
            for group, count in ((everyone, nearest), (today, _NEAREST_STATIONS))
            if len(group)
        ])  # fmt: skip
    cell, site = np.repeat(np.arange(len(cells)), chosen.shape[1]), chosen.ravel()
    pairs = {
        "cell_id": cells["cell_id"].to_numpy()[cell],
        "site_id": sites["site_id"].to_numpy()[site],
        "origin": _keys(sites)[site],
        "destination": _keys(cells)[cell],
    }
    return pd.DataFrame(pairs).drop_duplicates(["cell_id", "site_id"])


def _blocks(missing: pd.DataFrame, service: Service) -> list[tuple[Ints, Ints]]:
    """Calls that hold missing pairs only: destinations that lack the same origins go together."""
    alike: dict[bytes, list[int]] = {}
    for destination, origins in missing.groupby("destination")["origin"]:
        alike.setdefault(np.sort(origins).tobytes(), []).append(destination)

    def cut(keys: Ints, size: int) -> list[Ints]:
        return np.split(keys, range(size, len(keys), size))

    return [
        (origins, destinations)
        for lacking, group in alike.items()
        for destinations in cut(np.array(group, dtype=np.int64), service.destinations_a_call)
        for origins in cut(np.frombuffer(lacking, dtype=np.int64), service.origins_a_call)
    ]


def _ask_for(missing: pd.DataFrame, request: TravelRequest, service: Service, store: Store) -> None:
    settings, blocks = request.settings, _blocks(missing, service)
    log.info(
        f"{request.name}: {len(blocks):,} calls to {settings.provider} for {len(missing):,} "
        "pairs, at least "
        f"{len(blocks) / settings.requests_per_second / 60:,.1f} min at "
        f"{settings.requests_per_second:g} a second"
    )
    calls, earliest = 0, 0.0

    def attempt(origins: Ints, destinations: Ints) -> tuple[Floats, Floats]:
        nonlocal calls, earliest
        if calls == settings.max_calls:
            raise ServiceError(
                f"The budget of {calls:,} calls (travel.max_calls) is spent. {RESUME}"
            )
        time.sleep(max(earliest - time.monotonic(), 0))
        if service.live:
            _await_period(request)
        calls, earliest = calls + 1, time.monotonic() + 1 / settings.requests_per_second
        return service.ask(key_degrees(origins), key_degrees(destinations))

    for origins, destinations in tqdm(blocks, desc=request.name, unit=" calls", delay=3):
        seconds, snap_m = retrying(partial(attempt, origins, destinations), RESUME)
        store.keep(origins, destinations, seconds, snap_m)


def _await_period(request: TravelRequest) -> None:
    policy, announced = request.settings.outside_period, False
    while policy != "allow" and (
        start := next_start(request.period, now := wall_clock(request.timezone))
    ):
        when = f"{start:%A %Y-%m-%d %H:%M} ({request.timezone})"
        if policy == "refuse":
            raise ServiceError(
                f"{request.settings.provider} gives live traffic, and it is not {request.name} "
                "now. "
                f"Come back at {when}, or set travel.outside_period to wait or allow. {RESUME} "
                "`dvc repro --keep-going` runs whichever period it is now."
            )
        if not announced:
            log.info(f"Waiting until {when}, when {request.name} begins")
        announced = True
        time.sleep(min((start - now).total_seconds(), 60))
