"""`python -m benchmarks [NAME ...]` prints the docs' tables, and any targets beside them."""

import sys
import tempfile
from pathlib import Path

from benchmarks import (
    addresses,
    ahead,
    app,
    areas,
    interfaces,
    money,
    objectives,
    pinned,
    real_changes,
    records,
    release,
    replay,
    rivals,
    rolling,
    scenarios,
    solver,
    studies,
    watching,
)
from benchmarks.instances import SHARED

SELF_CONTAINED = (
    solver.awkward,
    studies.cities,
    studies.ingest,
    replay.replay,
    money.enumeration,
    pinned.pinned,
    release.release,
    release.release_replay,
    release.release_tenfold,
    release.release_tests,
    app.app_tenfold,
    interfaces.interfaces,
)
ON_OUTSIDE_DATA = (
    solver.cases,
    rivals.rivals,
    rivals.spopt,
    solver.published,
    studies.osrm,
    records.records,
    real_changes.real_changes,
    areas.areas,
    addresses.addresses,
    scenarios.scenarios,
    app.app,
    money.budget,
    money.busy_units,
    rolling.rolling,
    ahead.phases,
    ahead.forecasts,
    *(watching.slowdowns, watching.promise, watching.ambulances),
    *(objectives.covers, objectives.large_covers, objectives.objectives, objectives.disc_design),
)
BY_NAME = {benchmark.__name__: benchmark for benchmark in (*SELF_CONTAINED, *ON_OUTSIDE_DATA)}

if unknown := set(sys.argv[1:]) - set(BY_NAME):
    raise SystemExit(f"No benchmark {unknown.pop()}. There are: {', '.join(BY_NAME)}.")
with tempfile.TemporaryDirectory() as folder:
    for name in sys.argv[1:] or BY_NAME:
        print(f"\n## {name}", flush=True)
        if BY_NAME[name] in ON_OUTSIDE_DATA and not SHARED.is_dir():
            print("Skipped: the outside data in ../shared is absent.")
            continue
        BY_NAME[name](Path(folder))
