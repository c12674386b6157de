"""Whole studies: the three cities, and two million incidents."""

import json
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.instances import SHARED
from benchmarks.measure import DVC, FIRESITE, measured, print_table
from tests import osrm_server
from tests.browser import CHROMIUM, opened
from tests.studies import change_params

EXAMPLES = Path(__file__).parents[1] / "examples"
# The demo city with a row a fire and no medical calls, as every release can make it.
FIRES_ALONE = {"acquire": {"simulate": {"units": False}}}
_TIME_CLICKS = """async (sites) => {
  const times = [];
  for (const site of sites) {
    const start = performance.now();
    firesite.toggle(site);
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    times.push(performance.now() - start);
    await new Promise((done) => setTimeout(done, 200));
  }
  return times;
}"""


def new_study(
    folder: Path, name: str, params: dict[str, Any] | Path, env: dict[str, str] | None = None
) -> Path:
    """Run `firesite init` with these params, or this params file."""
    if isinstance(params, dict):
        (folder / "p.yaml").write_text(json.dumps(params))
    source = folder / "p.yaml" if isinstance(params, dict) else params
    measured([*FIRESITE, "init", name, "--params", source], folder, env)
    return folder / name


def _click_times(study: Path) -> str:
    if not CHROMIUM:
        return "no browser"
    with opened(study / "data/processed/report.html") as page:
        page.wait_for_timeout(1000)
        times = page.evaluate(_TIME_CLICKS, list(range(70, 270, 10)))
    return f"{statistics.median(times):.0f}, {max(times):.0f}"


def cities(folder: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name in ("demo", "pittsburgh", "montreal") if SHARED.is_dir() else ("demo",):
            study = new_study(folder, name, {} if name == "demo" else EXAMPLES / f"{name}.yaml")
            first, second = (measured([*DVC, "repro"], study) for _ in range(2))
            pairs = pd.read_parquet(study / "data/interim/travel_stats.parquet")
            yield [
                name,
                f"{pairs['cell_id'].nunique():,} x {pairs['site_id'].nunique()}",
                f"{first.seconds:.0f}",
                f"{first.megabytes:.0f}",
                f"{second.seconds:.1f}",
                f"{(study / 'data/processed/report.html').stat().st_size / 1e6:.1f}",
                _click_times(study),
            ]

    header = "City | Cells x sites | Repro, s | MB | Again, s | Report, MB | Click, ms"
    print_table(header, rows())


def ingest(folder: Path) -> None:
    """Two million simulated incidents, with ids, month-first times, arrivals and text."""
    study, count, random = (
        new_study(folder, "big", FIRES_ALONE),
        2_000_000,
        np.random.default_rng(0),
    )
    measured([*FIRESITE, "stage", "acquire"], study)
    rows = pd.read_csv(study / "data/raw/acquired/incidents.csv").sample(
        count, replace=True, random_state=0
    )
    rows["Incident Number"] = [f"F{number:09d}" for number in range(count)]
    rows[["Longitude", "Latitude"]] += random.normal(0, 3e-4, (count, 2)).round(6)
    shift = pd.to_timedelta(random.integers(0, 40_000, count), unit="s")
    for column in ("Alarm Time", "En Route Time", "Arrival Time"):
        rows[column] = (pd.to_datetime(rows[column]) + shift).dt.strftime("%m/%d/%Y %I:%M:%S %p")
    rows.to_csv(calls := study / "data/raw/calls.csv", index=False)
    del rows
    change_params({"inputs": {"incidents": {"path": "data/raw/calls.csv"}}}, study)
    usage = measured([*FIRESITE, "stage", "ingest"], study)
    row = [
        f"{count:,}",
        f"{calls.stat().st_size / 1e6:.0f}",
        f"{usage.seconds:.0f}",
        f"{usage.megabytes:,.0f}",
    ]
    print_table("Rows | File, MB | Seconds | MB", [row])


def osrm(folder: Path) -> None:
    """Provider network against a real OSRM server, on Pittsburgh off-peak."""
    if osrm_server.package() is None:
        print("Skipped: run `python -m tests.osrm_server` first.")
        return
    study, stage = (
        new_study(folder, "osrm", EXAMPLES / "pittsburgh.yaml"),
        "travel",
    )
    output = study / "data/interim/travel/weekday_offpeak.parquet"
    measured([*DVC, "repro", stage], study)
    ours = pd.read_parquet(shutil.copy(output, folder))
    with osrm_server.osrm_routed(SHARED / "cities/pittsburgh/roads.osm.pbf", folder) as url:
        change_params(
            {"travel": {"provider": "osrm", "base_url": url, "requests_per_second": 50}}, study
        )
        measured([*DVC, "repro", stage], study)
    both = ours.merge(pd.read_parquet(output), on=["cell_id", "site_id"], suffixes=("", "_osrm"))

    def row(name: str, pairs: pd.DataFrame) -> list[object]:
        ratio, apart = (
            pairs["minutes"] / pairs["minutes_osrm"],
            pairs["minutes"] - pairs["minutes_osrm"],
        )
        return [
            name,
            f"{len(pairs):,}",
            f"{pairs['minutes'].corr(pairs['minutes_osrm']):.3f}",
            f"{ratio.median():.2f} ({ratio.quantile(0.05):.2f} to {ratio.quantile(0.95):.2f})",
            f"{apart.median():+.2f}",
            f"{(apart.abs() > 3).mean():.1%}",
        ]

    header = "Pairs | Count | Correlation | Ours / OSRM | Ours - OSRM, min | Over 3 min apart"
    print_table(header, [row("All", both), row("Ours under 8 min", both[both["minutes"] < 8])])
