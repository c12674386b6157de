import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from pipeline.study.folder import Paths
from tests.servers import loopback
from tests.studies import TOWN, make_study, run_stages

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ["FIRESITE_VERBOSE"] = "1"  # many tests read the stages' details
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, as the `firesite` command sets it

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "bench").is_dir():
        pytest.skip("the outside data in ../shared is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def one_core():
    """The tests themselves fill the cores, so pools and threads would only add to the work."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.parallel._MAX_WORKERS", 1)
        yield


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("pipeline.parallel._MAX_WORKERS", 2)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("pipeline.web.FIRST_PAUSE_S", 0.0)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("DVC_NO_ANALYTICS", "1")


@pytest.fixture
def serve():
    """Start a server on loopback that answers with `answer(path, query)`."""
    with ExitStack() as stack:
        yield lambda answer: stack.enter_context(loopback(answer))


@pytest.fixture(scope="session")
def finished_town(tmp_path_factory):
    """The small simulated town with every stage run. One worker builds it for all of them."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "town"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "study" / Paths.report).exists():
            folder.mkdir()
            make_study(folder / "study", TOWN, with_dvc=True)
            run_stages(folder / "study", with_pictures=True)
    return folder / "study"


@pytest.fixture
def town(finished_town, tmp_path, monkeypatch):
    """A copy of the small simulated town with every stage run, as the working directory."""
    shutil.copytree(finished_town, tmp_path / "town")
    monkeypatch.chdir(tmp_path / "town")
    return tmp_path / "town"
