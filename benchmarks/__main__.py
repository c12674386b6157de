"""`python -m benchmarks [NAME ...]` prints the tables of docs/performance.md."""

import sys
import tempfile
from pathlib import Path

from benchmarks import solver, studies
from benchmarks.instances import SHARED

SELF_CONTAINED = (studies.cities, studies.tenfold, studies.ingest)
ON_OUTSIDE_DATA = (solver.cases, solver.rivals, solver.spopt, solver.published, studies.osrm)
BY_NAME = {benchmark.__name__: benchmark for benchmark in (*SELF_CONTAINED, *ON_OUTSIDE_DATA)}

if unknown := set(sys.argv[1:]) - set(BY_NAME):
    raise SystemExit(f"No benchmark {unknown.pop()}. There are: {', '.join(BY_NAME)}.")
for name in sys.argv[1:] or BY_NAME:
    print(f"\n## {name}", flush=True)
    if BY_NAME[name] in ON_OUTSIDE_DATA and not SHARED.is_dir():
        print("Skipped: the outside data in ../shared is absent.")
        continue
    with tempfile.TemporaryDirectory() as folder:
        BY_NAME[name](Path(folder))
