"""Run a study as on Windows and macOS, where processes are spawned: `python -m tests.spawned`.

Every job that can go to another process does, however short. The results must equal those of one
core, byte for byte. This script has no `__main__` guard, as few users' scripts have.
"""

import tempfile
from pathlib import Path

import pytest

from pipeline import parallel
from pipeline.files import files_in
from pipeline.study.folder import Paths
from tests.studies import TOWN, make_study, run_stages

pools = []


def counted_pool(workers, function, start=parallel._process_pool):
    pools.append(function)
    return start(workers, function)


def results(folder):
    make_study(folder, TOWN)
    (folder / Paths.scenarios).mkdir(exist_ok=True)
    for number in (1, 2, 3):
        (folder / Paths.scenarios / f"{number}.yaml").write_text(f"changes: [{{close: {number}}}]")
    run_stages(folder, with_pictures=True)
    files = files_in(folder / Paths.processed)
    return {file.relative_to(folder): file.read_bytes() for file in files}


with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
    patch.setattr(parallel, "_MAX_WORKERS", 1)
    alone = results(Path(name, "alone"))
    patch.setattr(parallel, "_MAX_WORKERS", 2)
    patch.setattr(parallel, "_can_fork", lambda: False)
    patch.setattr(parallel, "_MIN_SECONDS_TO_SPAWN", 1e-9)
    patch.setattr(parallel, "_process_pool", counted_pool)
    spawned = results(Path(name, "spawned"))
assert pools, "no work went to another process, so this needs a second core"
different = [str(file) for file in alone | spawned if alone.get(file) != spawned.get(file)]
assert not different, different
print(f"{len(pools)} pools of spawned processes gave the same {len(alone)} files as one core.")
