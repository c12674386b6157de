"""Download each input once, from a plain URL, Socrata, ArcGIS, CKAN or OpenStreetMap.

Any portal may shorten a page without saying so. Paging therefore advances by the rows received, and
the total is checked against the portal's own count.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import pandas as pd
import requests
from tqdm import tqdm

from pipeline.errors import InputError, ServiceError, check_limit
from pipeline.files import atomic, read_json, write_json
from pipeline.inputs.settings import AcquireSettings, IncidentDownload, Source
from pipeline.inputs.tables import open_table
from pipeline.messages import announce
from pipeline.settings import suggest_choice
from pipeline.url_secrets import with_secrets
from pipeline.web import (
    USER_AGENT,
    TransientError,
    get,
    hide_request_errors,
    json_body,
    raise_if_busy,
    redact_url,
    refusal,
    retrying,
)

log = logging.getLogger(__name__)
Rows = list[dict[str, Any]]
_RETRY_ADVICE = "Nothing was kept. Try again later, or download the file by hand and give its path."
_NARROW_ADVICE = "Narrow it with acquire.incidents.query."
_PAGE_ROWS = 20_000
_IDS_PER_REQUEST = 200
_ARCGIS_FILTERS = (
    *("objectIds", "time", "geometry", "geometryType", "inSR", "spatialRel", "relationParam"),
    *("distance", "units", "gdbVersion", "historicMoment"),
)
_INDEX = "downloads.json"


def fetch_incidents(source: IncidentDownload, target: Path) -> None:
    """Download every row to `target`, page by page where the portal needs that."""
    fetch = {
        "url": _fetch_url,
        "socrata": _fetch_socrata,
        "arcgis": _fetch_arcgis,
        "ckan": _fetch_ckan,
    }[source.portal]
    with requests.Session() as session:
        session.headers["User-Agent"] = USER_AGENT
        try:
            fetch(session, source, target)
        except (KeyError, TypeError, IndexError, AttributeError):
            raise ServiceError(
                f"{redact_url(source.url)} does not answer as a {source.portal} service does. "
                "Check acquire.incidents.url and portal."
            ) from None


def _fetch_url(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    _fetch_file(session, source.url, target)


def _fetch_socrata(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    if token := os.environ.get("SOCRATA_APP_TOKEN"):
        session.headers["X-App-Token"] = token
    url = re.sub(r"(\.(json|csv|geojson))?$", ".json", source.url.partition("?")[0], count=1)
    if "?" in source.url:
        raise InputError(
            "For Socrata, give the address without `?...`, and the filter in "
            "acquire.incidents.query."
        )
    (total,) = _get_json(session, url, {"$select": "count(*)", "$where": source.query})[0].values()

    def flatten_point(value: Any) -> Any:
        if isinstance(value, dict) and value.get("type") == "Point":
            return "POINT ({} {})".format(*value["coordinates"])
        if isinstance(value, dict) and "latitude" in value:
            return "({latitude}, {longitude})".format(**value)
        return value

    def page(offset: int) -> Rows:
        query = {"$select": "*,:id", "$where": source.query, "$order": ":id"}
        rows = _get_json(session, url, query | {"$limit": _PAGE_ROWS, "$offset": offset})
        return [{name: flatten_point(value) for name, value in row.items()} for row in rows]

    _collect_pages(page, int(total), ":id", target)


def _fetch_arcgis(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    """Download an ArcGIS layer by pages or, if it cannot page, by batches of object ids."""
    layer = source.url.partition("?")[0].rstrip("/").removesuffix("/query")
    filters = _arcgis_filter(source)
    metadata = _get_json(session, layer, {"f": "json", "token": filters["token"]})
    # Such a layer gives its wall-clock times as if they were UTC.
    dates = [
        field["name"]
        for field in metadata.get("fields") or []
        if field["type"] == "esriFieldTypeDate"
    ]
    local_dates = dates if metadata.get("datesInUnknownTimezone") else []
    by_type = {field["type"]: field["name"] for field in metadata.get("fields") or []}
    key = metadata.get("objectIdField") or by_type["esriFieldTypeOID"]

    def query(**options: Any) -> Any:
        return _get_json(session, f"{layer}/query", filters | options)

    def rows(**options: Any) -> Rows:
        features = query(outFields="*", outSR=4326, **options)["features"]
        places = [feature.get("geometry") or {} for feature in features]
        return [
            {
                "shape_longitude": place.get("x"),
                "shape_latitude": place.get("y"),
                **feature["attributes"],
                **{name: _local_time_text(feature["attributes"].get(name)) for name in local_dates},
            }
            for feature, place in zip(features, places, strict=True)
        ]

    if metadata.get("advancedQueryCapabilities", {}).get("supportsPagination"):
        size, total = metadata.get("maxRecordCount", 1000), query(returnCountOnly="true")["count"]
        _collect_pages(
            lambda offset: rows(orderByFields=key, resultOffset=offset, resultRecordCount=size),
            total,
            key,
            target,
        )
        return
    ids = sorted(query(returnIdsOnly="true")["objectIds"] or [])
    size = min(_IDS_PER_REQUEST, metadata.get("maxRecordCount", _IDS_PER_REQUEST))
    _collect_pages(
        lambda offset: rows(objectIds=",".join(map(str, ids[offset : offset + size]))),
        len(ids),
        key,
        target,
    )


def _arcgis_filter(source: IncidentDownload) -> dict[str, Any]:
    """Return the parameters of every ArcGIS query: the URL's own filters and `source.query`."""
    url_query = {key.lower(): value for key, value in parse_qsl(urlsplit(source.url).query)}
    token = os.environ.get("ARCGIS_TOKEN")
    if "token" in url_query and (os.environ.get("FIRESITE_TOKEN") or not token):
        token = unquote(with_secrets(url_query["token"]))
    known = {"where", "token", *(key.lower() for key in _ARCGIS_FILTERS)}
    if others := [key for key in url_query if key not in known and url_query[key] != "false"]:
        log.info(f"Of the address, these are not used, since all is fetched: {', '.join(others)}.")
    clauses = list(filter(None, [url_query.get("where"), source.query])) or ["1=1"]
    where = " AND ".join(f"({clause})" for clause in clauses) if len(clauses) > 1 else clauses[0]
    return {key: url_query.get(key.lower()) for key in _ARCGIS_FILTERS} | {
        "where": where,
        "token": token,
        "timeReferenceUnknownClient": "true",
        "f": "json",
    }


def _local_time_text(epoch_ms: float | None) -> str | None:
    """Format epoch milliseconds as a time with no zone, so that it is read as local time."""
    return None if epoch_ms is None else f"{pd.Timestamp(epoch_ms, unit='ms'):%Y-%m-%d %H:%M:%S}"


def _fetch_ckan(session: requests.Session, source: IncidentDownload, target: Path) -> None:
    """Download a CKAN resource from the datastore, or as a file if that has only some or none."""
    actions = f"{source.url.rstrip('/')}/api/3/action"
    resource = {"id": source.resource, "datastore_active": True}
    if source.dataset:
        package = _get_json(session, f"{actions}/package_show", {"id": source.dataset})
        listed = package["result"]["resources"]
        if source.resource:
            fitting = [
                entry for entry in listed if source.resource in (entry["id"], entry.get("name"))
            ]
        else:
            fitting = [entry for entry in listed if entry.get("datastore_active")] or listed
        if len(fitting) != 1:
            advice = suggest_choice(
                source.resource, [entry.get("name") or entry["id"] for entry in listed]
            )
            raise InputError(
                f"Name one resource of {source.dataset} in acquire.incidents.resource. {advice}"
            )
        resource = fitting[0]
    else:
        with suppress(ServiceError):  # a site may keep this closed, and its datastore open
            reply = _get_json(session, f"{actions}/resource_show", {"id": source.resource})
            resource |= reply["result"]
    # The loader of a file that is too large keeps only its first rows.
    whole = str(resource.get("datastore_contains_all_records_of_source_file")).lower() != "false"
    has_file = resource.get("url") and resource.get("url_type") != "datastore"
    if not resource.get("datastore_active") or (has_file and not whole):
        _fetch_file(session, str(resource["url"]), target)
        return

    def search(offset: int, limit: int) -> Any:
        query = {"resource_id": resource["id"], "sort": "_id", "limit": limit, "offset": offset}
        return _get_json(session, f"{actions}/datastore_search", query)["result"]

    _collect_pages(
        lambda offset: search(offset, _PAGE_ROWS)["records"], search(0, 1)["total"], "_id", target
    )


def _fetch_file(session: requests.Session, url: str, target: Path) -> None:
    """Download a file with retries, and check that it is complete and opens as a table."""
    sizes: list[int] = []

    def attempt() -> None:
        with get(session, url, stream=True) as response:
            raise_if_busy(response)
            if response.status_code != 200:
                raise refusal(response)
            sizes.append(hide_request_errors(url, lambda: _save(response, target)))
        # With no stated length, only a second, equal download shows that the first was not cut.
        delimited = "Content-Length" in response.headers or response.raw.chunked
        if (not delimited and sizes.count(max(sizes)) < 2) or sizes[-1] < max(sizes):
            raise TransientError(f"{redact_url(url)} does not say how long its file is")

    retrying(attempt, _RETRY_ADVICE)
    try:
        open_table(Source(path=str(target)))
    except InputError as error:
        if "several tables" not in str(error):
            raise ServiceError(f"{redact_url(url)}: {error}") from None


def _save(response: requests.Response, target: Path) -> int:
    """Stream a response to a file, and return its size in bytes."""
    with target.open("wb") as file, tqdm(unit="B", unit_scale=True, delay=3) as bar:
        for chunk in response.iter_content(1 << 20):
            bar.update(file.write(chunk))
            check_limit("bytes in a file", file.tell(), "Fetch a smaller export.")
        return file.tell()


def _get_json(session: requests.Session, url: str, query: dict[str, Any]) -> Any:
    """Return a portal's JSON answer, retrying temporary errors. None values are not sent."""

    def attempt() -> Any:
        response = get(
            session, url, params={name: value for name, value in query.items() if value is not None}
        )
        raise_if_busy(response)
        body = json_body(response)
        # All three portals can put an error inside an HTTP 200.
        if isinstance(body, dict) and (body.get("error") or body.get("success") is False):
            error = body["error"] if isinstance(body.get("error"), dict) else body
            details = error.get("details")
            explanations = [
                error.get("message") or error,
                *(details if isinstance(details, list) else [details]),
            ]
            explanation = "; ".join(map(str, filter(None, explanations)))
            message = f"{redact_url(url)} reported an error: {explanation}"
            message = message.replace(query["token"], "***") if query.get("token") else message
            if error.get("code") in (429, 500, 502, 503, 504):
                raise TransientError(message)
            raise ServiceError(f"{message}. Check acquire.incidents.")
        if response.status_code != 200:
            raise refusal(response)
        return body

    return retrying(attempt, _RETRY_ADVICE)


def _collect_pages(page: Callable[[int], Rows], total: int, key: str, target: Path) -> None:
    """Write all `total` rows to a CSV file, calling `page(offset)` for each page.

    The column `key` identifies a row, so it shows whether any were repeated or left out.
    """
    check_limit("rows in a file", total, _NARROW_ADVICE)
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
            f"The portal counts {total:,} rows but sent {distinct:,} different ones. "
            f"{_RETRY_ADVICE}"
        )
    table.to_csv(target, index=False, lineterminator="\n")


def download_missing(settings: AcquireSettings, folder: Path) -> None:
    """Download the files that a folder lacks, or that came from another request or edition.

    Args:
        settings: What to download.
        folder: Where the files go. Its downloads.json records the request behind each one.

    Raises:
        ServiceError: A server refused, kept failing, or sent something unusable.
        InputError: The request is ambiguous, or its result is past a size limit.
    """
    index_path = folder / _INDEX
    index = read_json(index_path) if index_path.exists() else {"format_version": 1}
    osm, missing = None, missing_downloads(settings, folder)
    for key, name in settings.files().items():
        if key not in missing:
            announce(f"{name} is here already. To fetch it again, change acquire.edition.")
            continue
        announce(f"Fetching {name}.")
        with atomic(folder / name) as draft:
            if settings.incidents and key == "incidents":
                fetch_incidents(settings.incidents, draft)
            elif settings.osm:
                from pipeline.inputs.openstreetmap import OpenStreetMap

                osm = osm or OpenStreetMap(settings.osm)
                osm.fetch(key, draft)
        index[name] = _request_digest(settings, key)
        write_json(index, index_path)


def missing_downloads(settings: AcquireSettings, folder: Path) -> list[str]:
    """Return the keys of the inputs that `download_missing` would fetch."""
    index = read_json(folder / _INDEX) if (folder / _INDEX).exists() else {}
    return [
        key
        for key, name in ({} if settings.simulate else settings.files()).items()
        if index.get(name) != _request_digest(settings, key) or not (folder / name).exists()
    ]


def carry_over_downloads(old: AcquireSettings, new: AcquireSettings, folder: Path) -> None:
    """Have the files in `folder` that `old` fetched count as fetched by `new`, its equivalent."""
    if not (folder / _INDEX).exists():
        return
    index = read_json(folder / _INDEX)
    for key, name in new.files().items():
        if index.get(name) == _request_digest(old, key):
            index[name] = _request_digest(new, key)
    write_json(index, folder / _INDEX)


def _request_digest(settings: AcquireSettings, key: str) -> str:
    """Return a digest of what is asked for to get the input with this key."""
    source = settings.incidents if key == "incidents" else settings.osm
    assert source is not None
    request = json.dumps(
        [source.model_dump(exclude={"layers"}, exclude_none=True), settings.edition]
    )
    if key == "incidents" and settings.incidents and settings.incidents.filters_in_address:
        request += " with its filter"  # 0.1.0 fetched such an address without it
    return hashlib.sha256(request.encode()).hexdigest()[:16]
