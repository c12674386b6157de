"""This checkout against release 0.3.0, taken from git, in one run on the same inputs."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import firesite
from benchmarks.instances import SHARED
from benchmarks.measure import DVC, FIRESITE, measured, print_table
from benchmarks.studies import EXAMPLES, new_study

RELEASE = "a93cdae"
ROOT = Path(__file__).parents[1]
Environment = dict[str, str]
# The simulated city at ten times its area.
TENFOLD = {
    "acquire": {"simulate": {"radius_km": 10.25 * 10**0.5, "stations": 320}},
    "travel": {"cutoff_min": 15},
    "model": {"question": "design"},
    "solver": {"gap": 0.02, "time_limit_s": 180},
}
_HEADER = "Work | 0.3.0 | Now | Ratio | Target | Met"
_COMPILE = (
    "from pipeline.model.warm_up import warm_up; warm_up(); "
    "from tests.replay.toys import random_city, send; send(*random_city(0, 9, 4, 1, 3, 0.3))"
)


@cache
def _sides(folder: Path) -> tuple[Environment, Environment]:
    """The environments in which `python -m stages` is the release, and this checkout."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    sides = []
    for root in (folder / "release", ROOT):
        sides.append(side := os.environ | {"PYTHONPATH": str(root)})
        for package in ("pipeline", "stages"):
            compileall.compile_dir(root / package, quiet=1)
        measured([sys.executable, "-c", _COMPILE], folder, side)
    return sides[0], sides[1]


def _row(title: str, old: float, new: float, target: float, unit: str = "s") -> list[object]:
    met = "yes" if new / old <= target else "no"
    return [
        title,
        f"{old:.1f} {unit}",
        f"{new:.1f} {unit}",
        f"{new / old:.2f}",
        f"{target:.2f}",
        met,
    ]


def _ask_for_three_changes(study: Path) -> None:
    yaml = YAML()
    params = yaml.load(study / "params.yaml")
    params["model"]["count"] = 3
    yaml.dump(params, study / "params.yaml")


def _closures(study: Path) -> tuple[Path, list[Path]]:
    """The layout without its first station, and scenarios that each close one of the first ten."""
    stations = firesite.open_study(study).sites.query("existing").to_crs(4326)
    stations = stations[["name"]].assign(lon=stations.geometry.x, lat=stations.geometry.y)
    layout = study / "layout.csv"
    stations.iloc[1:].to_csv(layout, index=False)
    scenarios = [study / f"close_{number}.yaml" for number in range(10)]
    for file, name in zip(scenarios, cycle(stations["name"]), strict=False):
        file.write_text(json.dumps({"changes": [{"close": name}]}))
    return layout, scenarios


def _city_rows(folder: Path, city: str) -> Iterator[list[object]]:
    sides, params = _sides(folder), {} if city == "demo" else EXAMPLES / f"{city}.yaml"
    studies, spares, unsolved = (
        [new_study(folder, f"{city}_{use}{n}", params, side) for n, side in enumerate(sides)]
        for use in ("first", "second", "solve")
    )

    def both(*command: str | Path, among: list[Path] = studies, step: int = 1) -> list[float]:
        pairs = list(zip(among, sides, strict=True))[::step]
        return [measured([*command], *pair).seconds for pair in pairs][::step]

    # The second runs go in the other order, so that a drift in the host's load cancels.
    whole = np.mean([both(*DVC, "repro"), both(*DVC, "repro", among=spares, step=-1)], axis=0)
    yield _row(f"{city}: `dvc repro` from nothing", *whole, 0.75)
    layout, scenarios = _closures(studies[1])
    old_s, new_s = both(*FIRESITE, "evaluate", scenarios[0])
    yield _row(f"{city}: `firesite evaluate`, one scenario", old_s, new_s, 1)
    new_s = measured([*FIRESITE, "evaluate", layout], studies[1], sides[1]).seconds
    yield _row(f"{city}: a file of stations, against that scenario in 0.3.0", old_s, new_s, 1)
    yield _row(f"{city}: ten scenarios", *both(*FIRESITE, "evaluate", *scenarios), 1)
    for study in studies:
        _ask_for_three_changes(study)
    yield _row(f"{city}: after changing the question", *both(*DVC, "repro"), 0.6)
    solved = both(*DVC, "repro", "solve", among=unsolved)
    yield _row(f"{city}: `dvc repro solve` from nothing", *solved, 0.7)


def release(folder: Path) -> None:
    """Whole runs, and `firesite evaluate`, in the demo and in San Francisco."""
    cities = ("demo", "san_francisco") if SHARED.is_dir() else ("demo",)
    print_table(_HEADER, (row for city in cities for row in _city_rows(folder, city)))


def release_replay(folder: Path) -> None:
    """A million calls through today's units and a plan's, with the draws, check and tables."""
    seconds, result = [], folder / "whole.npz"
    for side in _sides(folder):
        command = [sys.executable, "-m", "benchmarks.replay", "whole", "1000000", result]
        measured(command, folder, side)
        with np.load(result) as saved:
            seconds.append(float(saved["seconds"]))
    print_table(_HEADER, [_row("A million calls, the whole replay", *seconds, 1)])


def release_tenfold(folder: Path) -> None:
    """`dvc repro` from nothing, at ten times the demo's size."""
    old, new = (
        measured([*DVC, "repro"], new_study(folder, f"tenfold{n}", TENFOLD, side), side)
        for n, side in enumerate(_sides(folder))
    )
    old_gb, new_gb = old.megabytes / 1000, new.megabytes / 1000
    rows = [
        _row("Ten times the size: the whole run", old.seconds, new.seconds, 0.75),
        _row("Its peak memory, against 3 GB", old_gb, new_gb, 3 / old_gb, "GB"),
    ]
    print_table(_HEADER, rows)


def release_tests(folder: Path) -> None:
    """Each version's own tests, as `make test` runs them."""
    sides, roots = _sides(folder), (folder / "release", ROOT)
    if SHARED.is_dir() and not (folder / "shared").exists():
        (folder / "shared").symlink_to(SHARED)
    seconds = []
    for root, side in zip(roots, sides, strict=True):
        pytest = [sys.executable, "-m", "pytest", "--numprocesses", "2", "--dist", "worksteal"]
        start = time.monotonic()
        subprocess.run(pytest, cwd=root, env=side, check=True, stdout=subprocess.DEVNULL)
        seconds.append(time.monotonic() - start)
    print_table(_HEADER, [_row("`make test`", *seconds, 0.5)])
