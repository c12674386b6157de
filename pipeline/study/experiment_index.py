"""Keep an index of the experiments that have been run, and of the data they were run on."""

import hashlib
from pathlib import Path

import pandas as pd

from pipeline.files import read_json, write_json
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.settings import ModelSettings

_INDEX_FILE = "about.json"
CAPTIONS = {
    "relocation": "What moving or adding stations gains.",
    "site_frequency": "How often each site is chosen as the assumptions change. One that always "
    "wins is the safe one to buy.",
    "costs": "The effect of the two penalties, the calls a truck can take and the horizon.",
    "standard": "The effect of the response standard and the fleet limit.",
    "dro_vs_sp": "The robust model against the stochastic one in the paper's Aver, Qua and "
    "Wor, where only shortage meets the held-out months. Below zero, the robust one is better.",
    "neighbors": "The paper's plain form as each cell sees more sites.",
    "methods": "The time taken by the three robust methods.",
}


def fingerprint(data: ModelData, model: ModelSettings | None = None) -> str:
    """Return a digest that tells results of the current study from stale ones.

    Args:
        data: The study's tables. The sites, travel times, scatter and monthly demand are digested.
        model: The model's settings, if they should count too.

    Returns:
        Sixteen hexadecimal digits.
    """
    digest = hashlib.sha256(repr((model, data.scatter)).encode())
    sites = pd.DataFrame(data.sites.drop(columns="geometry"))
    for table in (sites, data.periods, data.monthly):
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()[:16]


def record_experiment(folder: Path, name: str, study: str, quick: bool) -> None:
    """Note in the index that an experiment has been run.

    Args:
        folder: The experiments' output folder.
        name: The experiment's name.
        study: The `fingerprint` of the data and settings that it was run on.
        quick: Whether it was the quick version.
    """
    index = (
        read_json(folder / _INDEX_FILE)
        if (folder / _INDEX_FILE).exists()
        else {"format_version": 1}
    )
    write_json(index | {name: {"study": study, "quick": quick}}, folder / _INDEX_FILE)


def finished_figures(folder: Path, study: str) -> list[tuple[bytes, str]]:
    """Return the PNG bytes and the caption of each finished experiment's figure.

    Args:
        folder: The experiments' output folder.
        study: The current `fingerprint`. The caption of a figure made from another says so.
    """
    index = read_json(folder / _INDEX_FILE) if (folder / _INDEX_FILE).exists() else {}
    return [
        (
            (folder / f"{name}.png").read_bytes(),
            caption
            + (" This is the quick version." if index[name]["quick"] else "")
            + ("" if index[name]["study"] == study else " It was run on earlier data or settings."),
        )
        for name, caption in CAPTIONS.items()
        if name in index and (folder / f"{name}.png").exists()
    ]
