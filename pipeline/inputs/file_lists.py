"""Find the files that a path names: one file, a pattern such as exports/*.csv, or a folder."""

import glob
from collections.abc import Iterable
from pathlib import Path

from pipeline.errors import InputError

LAYER_SUFFIXES = (".gpkg", ".shp", ".fgb", ".gdb", ".kml", ".gml", ".tab")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
STREAM_SUFFIXES = (*WORKBOOK_SUFFIXES, ".csv", ".tsv", ".txt", ".json", ".geojson", ".parquet")
TAGGED_SUFFIXES = (".pbf", ".osm", ".osm.bz2", ".osm.gz", ".osm.xml", ".graphml")  # of roads
DATA_SUFFIXES = (*LAYER_SUFFIXES, *STREAM_SUFFIXES, ".jsonl", ".ndjson", ".dat", ".zip", ".gz")


def is_pattern(path: str, base: Path = Path()) -> bool:
    """Return whether a path has wildcards, and is not the name of a file such as calls[1].csv."""
    return any(mark in path for mark in "*?[") and not (base / path).exists()


def files_of(path: str, base: Path = Path()) -> list[Path]:
    """Return the files that a path names, by name. A plain file's is returned even if it is absent.

    A folder stands for the data files in it and below it. A relative path counts from `base`, and
    so do the results.
    """
    found: Iterable[Path]
    if is_pattern(path, base):
        found = map(Path, glob.glob(path, root_dir=base, recursive=True))  # noqa: PTH207
    elif (base / path).is_dir() and not path.lower().endswith(".gdb"):
        found = (Path(path, file.relative_to(base / path)) for file in (base / path).rglob("*"))
        found = (file for file in found if file.suffix.lower() in DATA_SUFFIXES)
    else:
        return [Path(path)]
    # Excel leaves ~$calls.xlsx beside an open workbook.
    unwanted = (".", "~$", "readme")
    return sorted(
        file
        for file in found
        if not file.name.lower().startswith(unwanted)
        and ((base / file).is_file() or file.suffix.lower() == ".gdb")
    )


def all_files(paths: list[str]) -> list[Path]:
    """Return the files of several paths, each once.

    Raises:
        InputError: A pattern or a folder has no file.
    """
    found = {path: files_of(path) for path in paths}
    if empty := [path for path, files in found.items() if not files]:
        raise InputError(f"{empty[0]}: there is no file there. It counts from the study folder.")
    return list(dict.fromkeys(file for files in found.values() for file in files))
