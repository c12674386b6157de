"""Download each input once, and put a file in place only when it is complete."""

import hashlib
import json
from pathlib import Path

from pipeline.acquire.portals import fetch_incidents
from pipeline.acquire.settings import AcquireSettings
from pipeline.files import atomic, read_json, write_json
from pipeline.messages import announce

_INDEX = "downloads.json"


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
    osm = None
    for key, name in settings.files().items():
        digest = _request_digest(settings, key)
        if index.get(name) == digest and (folder / name).exists():
            announce(f"{name} is here already. To fetch it again, change acquire.edition.")
            continue
        announce(f"Fetching {name}.")
        with atomic(folder / name) as draft:
            if settings.incidents and key == "incidents":
                fetch_incidents(settings.incidents, draft)
            elif settings.osm:
                from pipeline.acquire.openstreetmap import OpenStreetMap

                osm = osm or OpenStreetMap(settings.osm)
                osm.fetch(key, draft)
        index[name] = digest
        write_json(index, index_path)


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
