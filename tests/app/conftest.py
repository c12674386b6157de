import html
import re
import time

import pytest

from firesite.app.server import create_app
from firesite.app.workspace import Workspaces

JSON = {"Accept": "application/json"}


class App:
    """One study's pages, asked for as the browser's scripts ask, but in this process."""

    def __init__(self, folder):
        self.workspaces = Workspaces()
        self.study = self.workspaces.add(folder)
        flask = create_app(self.workspaces)
        flask.testing = True
        self.client = flask.test_client()

    def page(self, path=""):
        return self.client.get(f"/study/1/{path}", headers={"Accept": "text/html"})

    def get(self, path, **query):
        return self.client.get(f"/study/1/{path}", query_string=query, headers=JSON).json

    def post(self, path, **form):
        return self.client.post(f"/study/1/{path}", data=form, headers=JSON).json

    def change(self, form, **values):
        """Submit a change's form, in which every day is ticked at first."""
        days = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
        return self.post("change", form=form, **{"days": days} | values)

    def upload(self, kind, *files, then=None, piece=None):
        """Send some files in pieces, and return the last reply."""
        sizes = [file.stat().st_size for file in files]
        begun = self.post(f"uploads/{kind}", name=[file.name for file in files], size=sizes)
        if "error" in begun:
            return begun
        for file in files:
            data, step = file.read_bytes(), piece or begun["piece"]
            for offset in range(0, len(data), step):
                query = {"upload": begun["upload"], "name": file.name, "offset": offset}
                body = data[offset : offset + step]
                reply = self.client.put(f"/study/1/uploads/{kind}", query_string=query, data=body)
                assert reply.status_code == 200
        return self.post(then or f"files/{kind}/chosen", upload=begun["upload"])

    @property
    def changes(self):
        return self.study.scenarios.history.draft.changes

    @property
    def strip(self):
        return text_of(self.get("status")["parts"]["strip"])


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def wait_until(is_so):
    deadline = time.monotonic() + 300
    while not is_so():
        assert time.monotonic() < deadline, "the app did not get there"
        time.sleep(0.05)


@pytest.fixture
def open_app(tmp_path, monkeypatch):
    """Open the app on a folder, from a working directory that is not the study's."""
    apps = []

    def opened(folder):
        (tmp_path / "elsewhere").mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / "elsewhere")
        apps.append(App(folder))
        return apps[-1]

    yield opened
    for one in apps:
        one.workspaces.close()


@pytest.fixture
def app(town, open_app):
    return open_app(town)


@pytest.fixture
def no_runs(monkeypatch):
    """Keep a saved setting from starting DVC. The test then runs the stages that it needs."""
    monkeypatch.setattr("firesite.app.workspace.Workspace.start_run", lambda _: None)
