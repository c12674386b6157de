"""The published figures of the demo and two real places, against those pinned in pinned.json.

`python -m benchmarks.pinned PLACE STUDY` checks a study that has been run. With `--pin` it pins
that study's figures, for a change that is meant to move them.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

import firesite
from benchmarks.instances import SHARED
from benchmarks.measure import DVC, measured, print_table
from benchmarks.studies import EXAMPLES, new_study

PINS = Path(__file__).with_name("pinned.json")
PLACES = ("demo", "san_francisco", "wake_forest")
_HEADER = "Place | Figure | Pinned | Now"
_RESULT = ("today", "recorded", "on_time", "change", "low", "high", "calls_a_year")
_METRICS = (
    *(f"{side}.{key}" for side in ("today", "plan") for key in ("within_standard", "mean_min")),
    *("today.cost.aver", "plan.cost.aver", "replay.plan.first.on_time"),
    *(f"replay.today.{arrival}.on_time" for arrival in ("first", "second", "force")),
)


def published_figures(folder: Path) -> dict[str, object]:
    """Return the plan, the advice, the records' own share and two what-ifs, to five digits."""
    results, study = folder / "data/processed", firesite.open_study(folder)
    advised = json.loads((results / "recommended/summary.json").read_text(encoding="utf-8"))
    metrics = pd.json_normalize(json.loads((results / "metrics.json").read_text(encoding="utf-8")))
    figures = {
        "plan.objective": study.plan.objective,
        "plan.new_sites": study.plan.stations.query("not existing")["site_id"].tolist(),
        "records.on_time": pd.read_csv(results / "today/standards.csv")["on_time"][0],
        "recommended.changes": advised["changes"],
        **{f"recommended.{key}": advised[key] for key in _RESULT},
        **{key: metrics[key][0] for key in _METRICS},
    }
    for change in ({"close": study.sites["name"][0]}, {"turnout": {"by_s": -15}}):
        figures[f"what_if.{next(iter(change))}"] = study.evaluate({"changes": [change]}).change
    return {
        name: float(f"{value:.5g}") if isinstance(value, float) else value
        for name, value in figures.items()
    }


def _moved(place: str, folder: Path) -> list[list[object]]:
    pins, now = json.loads(PINS.read_text())[place], published_figures(folder)
    rows = [[place, name, pins[name], now[name]] for name in pins if pins[name] != now[name]]
    return rows or [[place, f"All {len(pins)} hold", "", ""]]


def pinned(folder: Path) -> None:
    """Run each place from nothing, and list the figures that have moved."""
    rows = []
    for place in PLACES if SHARED.is_dir() else PLACES[:1]:
        study = new_study(folder, place, {} if place == "demo" else EXAMPLES / f"{place}.yaml")
        measured([*DVC, "repro"], study)
        rows += _moved(place, study)
    print_table(_HEADER, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("place", choices=PLACES)
    parser.add_argument("study", type=Path)
    parser.add_argument("--pin", action="store_true")
    options = parser.parse_args()
    if options.pin:
        pins = json.loads(PINS.read_text()) | {options.place: published_figures(options.study)}
        PINS.write_text(json.dumps(pins, indent=2) + "\n")
    print_table(_HEADER, _moved(options.place, options.study))
