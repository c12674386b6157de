"""Incidents from a plain URL, Socrata, an ArcGIS feature layer or CKAN.

Every portal may shorten a page in silence, so paging advances by the rows received, and the
total is checked against the portal's own count.
"""

import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import requests
from tqdm import tqdm

from pipeline.acquire.settings import IncidentDownload
from pipeline.errors import InputError, ServiceError
from pipeline.reading.settings import Source
from pipeline.reading.table import open_table
from pipeline.settings import nearest
from pipeline.size_limits import check_limit
from pipeline.web import (
    USER_AGENT,
    PassingFault,
    address,
    get,
    guarded,
    json_body,
    raise_if_busy,
    refusal,
    retrying,
)

log = logging.getLogger(__name__)

Rows = list[dict[str, Any]]
_ADVICE = "Nothing was kept. Try again later, or download the file by hand and give its path."
_NARROW = "Narrow it with acquire.incidents.query."
_PAGE = 20_000
_IDS_A_CALL = 200
_ARCGIS_FILTERS = (
    *("objectIds", "time", "geometry", "geometryType", "inSR", "spatialRel", "relationParam"),
    *("distance", "units", "gdbVersion", "historicMoment"),
)


def fetch_incidents(source: IncidentDownload, target: Path) -> None:
    """Download every row to `target`, page by page where the portal needs that."""
    fetch = {"url": _plain, "socrata": _socrata, "arcgis": _arcgis, "ckan": _ckan}[source.portal]
    with requests.Session() as session:
        session.headers["User-Agent"] = USER_AGENT
        try:
            fetch(session, source, target)
        except (KeyError, TypeError, IndexError, AttributeError):
            raise ServiceError(
                f"{address(source.url)} does not answer as a {source.portal} service does. Check "
                "acquire.incidents.url and portal."
            ) from None


def _plain(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    _fetch_file(session, source.url, target)


def _fetch_file(session: requests.Session, url: str, target: Path) -> None:
    sizes: list[int] = []

    def attempt() -> None:
        with get(session, url, stream=True) as response:
            raise_if_busy(response)
            if response.status_code != 200:
                raise refusal(response)
            sizes.append(guarded(url, lambda: _save(response, target)))
        # With no stated length, only a second, equal download shows that the first was not cut.
        delimited = "Content-Length" in response.headers or response.raw.chunked
        if (not delimited and sizes.count(max(sizes)) < 2) or sizes[-1] < max(sizes):
            raise PassingFault(f"{address(url)} does not say how long its file is")

    retrying(attempt, _ADVICE)
    try:
        open_table(Source(path=str(target)))
    except InputError as error:
        if "several tables" not in str(error):
            raise ServiceError(f"{address(url)}: {error}") from None


def _save(response: requests.Response, target: Path) -> int:
    with target.open("wb") as file, tqdm(unit="B", unit_scale=True, delay=3) as bar:
        for chunk in response.iter_content(1 << 20):
            bar.update(file.write(chunk))
            check_limit("bytes in a file", file.tell(), "Fetch a smaller export.")
        return file.tell()


def _ask(session: requests.Session, url: str, query: dict[str, Any]) -> Any:
    def attempt() -> Any:
        response = get(session, url, params={k: v for k, v in query.items() if v is not None})
        raise_if_busy(response)
        body = json_body(response)
        # All three portals can put an error inside an HTTP 200.
        if isinstance(body, dict) and (body.get("error") or body.get("success") is False):
            error = body["error"] if isinstance(body.get("error"), dict) else body
            details = error.get("details")
            said = [
                error.get("message") or error,
                *(details if isinstance(details, list) else [details]),
            ]
            message = f"{address(url)} reported an error: {'; '.join(map(str, filter(None, said)))}"
            message = message.replace(query["token"], "***") if query.get("token") else message
            if error.get("code") in (429, 500, 502, 503, 504):
                raise PassingFault(message)
            raise ServiceError(f"{message}. Check acquire.incidents.")
        if response.status_code != 200:
            raise refusal(response)
        return body

    return retrying(attempt, _ADVICE)


def _collect(page: Callable[[int], Rows], total: int, key: str, target: Path) -> None:
    check_limit("rows in a file", total, _NARROW)
    if not total:
        raise ServiceError("The portal has no rows for this request. Check acquire.incidents.")
    frames, received = [], 0
    with tqdm(total=total, unit=" rows", delay=3) as bar:
        while received < total and (rows := page(received)):
            frames.append(pd.DataFrame(rows, dtype=object))
            received += len(rows)
            bar.update(len(rows))
    table = pd.concat(frames) if frames else pd.DataFrame({key: []})
    if (distinct := table[key].nunique()) < max(total, received):
        raise ServiceError(
            f"The portal counts {total:,} rows but sent {distinct:,} different ones. {_ADVICE}"
        )
    table.to_csv(target, index=False, lineterminator="\n")


def _socrata(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    if token := os.environ.get("SOCRATA_APP_TOKEN"):
        session.headers["X-App-Token"] = token
    url = re.sub(r"(\.(json|csv|geojson))?$", ".json", source.url.partition("?")[0], count=1)
    if "?" in source.url:
        raise InputError(
            "For Socrata, give the address without `?...`, and the filter in "
            "acquire.incidents.query."
        )
    (total,) = _ask(session, url, {"$select": "count(*)", "$where": source.query})[0].values()

    def flat(value: Any) -> Any:
        if isinstance(value, dict) and value.get("type") == "Point":
            return "POINT ({} {})".format(*value["coordinates"])
        if isinstance(value, dict) and "latitude" in value:
            return "({latitude}, {longitude})".format(**value)
        return value

    def page(offset: int) -> Rows:
        query = {"$select": "*,:id", "$where": source.query, "$order": ":id"}
        rows = _ask(session, url, query | {"$limit": _PAGE, "$offset": offset})
        return [{name: flat(value) for name, value in row.items()} for row in rows]

    _collect(page, int(total), ":id", target)


def _arcgis_filter(source: IncidentDownload) -> dict[str, Any]:
    """The query of every call: what the address asks for, and `query` too."""
    given = {key.lower(): value for key, value in parse_qsl(urlsplit(source.url).query)}
    if "token" in given:
        log.warning("The token in the address is stored in params.yaml; ARCGIS_TOKEN keeps it out")
    known = {"where", "token", *(key.lower() for key in _ARCGIS_FILTERS)}
    if others := [key for key in given if key not in known and given[key] != "false"]:
        log.info(f"Of the address, these are not used, since all is fetched: {', '.join(others)}")
    clauses = list(filter(None, [given.get("where"), source.query]))
    return {key: given.get(key.lower()) for key in _ARCGIS_FILTERS} | {
        "where": " AND ".join(f"({own})" for own in clauses)
        if clauses[1:]
        else (clauses or ["1=1"])[0],
        "token": given.get("token") or os.environ.get("ARCGIS_TOKEN"),
        "timeReferenceUnknownClient": "true",
        "f": "json",
    }


def _unmarked(epoch_ms: float | None) -> str | None:
    return None if epoch_ms is None else f"{pd.Timestamp(epoch_ms, unit='ms'):%Y-%m-%d %H:%M:%S}"


def _arcgis(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    layer = source.url.partition("?")[0].rstrip("/").removesuffix("/query")
    asked = _arcgis_filter(source)
    about = _ask(session, layer, {"f": "json", "token": asked["token"]})
    # Such a layer gives its wall-clock times as if they were UTC.
    dates = [f["name"] for f in about.get("fields") or [] if f["type"] == "esriFieldTypeDate"]
    local = dates if about.get("datesInUnknownTimezone") else []
    by_type = {field["type"]: field["name"] for field in about.get("fields") or []}
    key = about.get("objectIdField") or by_type["esriFieldTypeOID"]

    def query(**more: Any) -> Any:
        return _ask(session, f"{layer}/query", asked | more)

    def rows(**more: Any) -> Rows:
        features = query(outFields="*", outSR=4326, **more)["features"]
        places = [feature.get("geometry") or {} for feature in features]
        return [
            {
                "shape_longitude": place.get("x"),
                "shape_latitude": place.get("y"),
                **feature["attributes"],
                **{name: _unmarked(feature["attributes"].get(name)) for name in local},
            }
            for feature, place in zip(features, places, strict=True)
        ]

    if about.get("advancedQueryCapabilities", {}).get("supportsPagination"):
        size, total = about.get("maxRecordCount", 1000), query(returnCountOnly="true")["count"]
        _collect(
            lambda at: rows(orderByFields=key, resultOffset=at, resultRecordCount=size),
            total,
            key,
            target,
        )
        return
    ids = sorted(query(returnIdsOnly="true")["objectIds"] or [])
    size = min(_IDS_A_CALL, about.get("maxRecordCount", _IDS_A_CALL))
    _collect(
        lambda at: rows(objectIds=",".join(map(str, ids[at : at + size]))), len(ids), key, target
    )


def _ckan(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    actions = f"{source.url.rstrip('/')}/api/3/action"
    resource = {"id": source.resource, "datastore_active": True}
    if source.dataset:
        listed = _ask(session, f"{actions}/package_show", {"id": source.dataset})["result"][
            "resources"
        ]
        if source.resource:
            fitting = [r for r in listed if source.resource in (r["id"], r.get("name"))]
        else:
            fitting = [r for r in listed if r.get("datastore_active")] or listed
        if len(fitting) != 1:
            advice = nearest(source.resource, [r.get("name") or r["id"] for r in listed])
            raise InputError(
                f"Name one resource of {source.dataset} in acquire.incidents.resource. {advice}"
            )
        resource = fitting[0]
    else:
        with suppress(ServiceError):  # a site may keep this closed, and its datastore open
            resource |= _ask(session, f"{actions}/resource_show", {"id": source.resource})["result"]
    # The loader of a file that is too large keeps only its first rows.
    whole = str(resource.get("datastore_contains_all_records_of_source_file")).lower() != "false"
    has_file = resource.get("url") and resource.get("url_type") != "datastore"
    if not resource.get("datastore_active") or (has_file and not whole):
        _fetch_file(session, str(resource["url"]), target)
        return

    def search(offset: int, limit: int) -> Any:
        query = {"resource_id": resource["id"], "sort": "_id", "limit": limit, "offset": offset}
        return _ask(session, f"{actions}/datastore_search", query)["result"]

    _collect(lambda offset: search(offset, _PAGE)["records"], search(0, 1)["total"], "_id", target)
