"""No incident record reaches git or a DVC remote by default, and no file keeps a token."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.files import files_in
from pipeline.study.folder import Paths
from pipeline.url_secrets import secrets_in, with_secrets, without_secrets
from stages.commands.cli import main
from tests.dvc_runs import call, commit_all, dvc, ran
from tests.servers import Reply
from tests.studies import TOWN, change_params, make_study

TOKEN = "made-up-secret"


@pytest.fixture
def made(finished_town):
    return finished_town / Paths.acquired


def own_town(made, folder, incidents="data/raw/calls.csv"):
    """Make a study of the user's own files, with the stations in git and the roads outside it."""
    places = {
        "incidents": incidents,
        "roads": "data/raw/roads.osm.pbf",
        "stations": "my stations.csv",
    }
    for key, name in places.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(next(made.glob(f"{key}.*")), folder / name)
    inputs = {key: str(folder / name) for key, name in places.items()}
    inputs["incidents"] = {"path": inputs["incidents"], "where": {"Call Type": ["Fire"]}}
    make_study(folder, TOWN | {"acquire": {}, "inputs": inputs}, with_dvc=True)


def in_git():
    commit_all()
    return set(call("git", "ls-files", "-z").split("\0"))


@pytest.mark.parametrize("name", ["calls.csv", "cad/Calls [2024].log", "scenarios/calls.csv"])
def test_git_takes_no_records_from_a_folder_with_rules_of_its_own(
    made, tmp_path, monkeypatch, name
):
    (folder := tmp_path / "study").mkdir()
    (folder / ".gitignore").write_bytes(own_rules := b"# caf\xe9\n*.bak\n!*.csv")
    (folder / "notes.md").write_text("My notes")
    own_town(made, folder, name)
    monkeypatch.chdir(folder)
    Path("Not Yet Named.XLSX").write_bytes(b"next month's export")
    files = in_git()
    assert not files & {name, "Not Yet Named.XLSX"}
    assert files >= {"notes.md", "my stations.csv", "params.yaml"}
    assert Path(".gitignore").read_bytes().startswith(own_rules)


def test_records_that_are_named_later_are_unstaged_and_stay_out(made, tmp_path, monkeypatch):
    own_town(made, tmp_path / "study")
    monkeypatch.chdir(tmp_path / "study")
    for name in ("units.export", "fixes.export", "cad_1.export"):
        Path(name).write_text("id\n1\n")
    call("git", "add", "--all")
    incidents = {"path": "cad_*.export", "join": {"path": "units.export"}}
    change_params(
        {"inputs": {"incidents": incidents, "address_corrections": {"path": "fixes.export"}}}
    )
    assert main(["stage", "acquire"]) == 0
    call("git", "checkout", "HEAD", "--", ".gitignore")
    Path("cad_2.export").write_text("id\n2\n")
    assert not [name for name in in_git() if name.endswith(".export")]
    assert len(list(Path().glob("*.export"))) == 4


def test_a_push_holds_records_only_if_the_user_opts_in(made, tmp_path, monkeypatch):
    own_town(made, tmp_path / "mine")
    monkeypatch.chdir(tmp_path / "mine")
    dvc("repro")
    dvc("remote", "add", "--default", "drive", str(tmp_path / "drive"))
    commit_all()
    dvc("push", "--run-cache", "--all-commits")
    pushed = {file.read_bytes() for file in files_in(tmp_path / "drive")}
    for path in (
        *(Path("data/raw/calls.csv"), Paths.study, Paths.calls, Paths.units_sent),
        *(Paths.station_routes, Paths.behaviour, Paths.replay / "today.parquet", Paths.assignment),
        *(Paths.demand, Paths.demand_raster, Paths.demand_monthly),
        Paths.evaluation / "arrival_times.csv",
    ):
        assert path.read_bytes() not in pushed, path

    def clone(name):
        call(
            "git",
            "clone",
            "--config",
            "core.autocrlf=true",
            str(tmp_path / "mine"),
            str(tmp_path / name),
        )
        monkeypatch.chdir(tmp_path / name)

    clone("reader")
    dvc("pull", "--allow-missing")
    assert Paths.report.read_bytes() == (tmp_path / "mine" / Paths.report).read_bytes()
    assert "lacks its incident records, data/raw/calls.csv" in dvc("repro", check=False)
    shutil.copy(made / "incidents.csv", "data/raw/calls.csv")
    assert "acquire" not in ran("repro", "demand")
    assert Paths.network.read_bytes() == (tmp_path / "mine" / Paths.network).read_bytes()
    assert Paths.demand.read_bytes() == (tmp_path / "mine" / Paths.demand).read_bytes()

    monkeypatch.chdir(tmp_path / "mine")
    change_params({"sharing": {"push_records": True}})
    assert main(["sync"]) == 0
    assert ran("repro") == {"copy_inputs", "report"}
    commit_all()
    dvc("push")
    clone("analyst")
    dvc("pull")
    assert ran("repro") == {"find_inputs"}
    assert json.loads(dvc("status", "--json")) == {}


@pytest.mark.parametrize(
    ("url", "stored"),
    [
        ("https://a.test/c.csv?year=2020&token=x%2By", "?year=2020&token=$FIRESITE_TOKEN"),
        ("https://a.test/c.csv?$$app_token=abc", "?$$app_token=$FIRESITE_APP_TOKEN"),
        ("https://a.test/c.csv?apiKey=abc&f=csv", "?apiKey=$FIRESITE_APIKEY&f=csv"),
        ("https://a.test/c.csv?sv=2022&sig=abc%3D", "?sv=2022&sig=$FIRESITE_SIG"),
        ("https://a.test/c.csv?X-Amz-Signature=abc", "?X-Amz-Signature=$FIRESITE_X_AMZ_SIGNATURE"),
        ("https://a.test/c.csv?code=Zm9vYmFyMTIzNDU2Nzg5MEFCQ0RF", "?code=$FIRESITE_CODE"),
        ("https://ann:p%40ss@a.test/c.csv", "https://$FIRESITE_LOGIN@a.test/c.csv"),
    ],
)
def test_a_variable_stands_for_each_secret(monkeypatch, url, stored):
    assert without_secrets(url).endswith(stored)
    assert without_secrets(without_secrets(url)) == without_secrets(url)
    with pytest.raises(InputError, match="environment variable FIRESITE_"):
        with_secrets(without_secrets(url))
    for secret in secrets_in(url):
        monkeypatch.setenv(secret.variable, secret.value)
    assert with_secrets(without_secrets(url)) == url


def test_other_parts_of_an_address_are_left_alone(monkeypatch):
    monkeypatch.setenv("OTHER", TOKEN)
    url = "https://a.test/a@b/c.csv?author=ann&code=12&where=key%3D1&v=$OTHER&keyword=fire"
    assert with_secrets(without_secrets(url)) == url


@pytest.fixture
def portal(made, serve, monkeypatch):
    for variable in ("FIRESITE_TOKEN", "FIRESITE_LOGIN"):
        monkeypatch.setenv(variable, "")
    content = (made / "incidents.csv").read_bytes()
    return serve(lambda _, query: Reply(content, 200 if query.get("token") == TOKEN else 403))


def files_with_the_token():
    return [file for file in files_in(Path()) if TOKEN.encode() in file.read_bytes()]


def test_init_uses_a_token_and_stores_it_nowhere(made, portal, tmp_path, monkeypatch):
    url = f"{portal.url}/calls.csv?token={TOKEN}".replace("//", f"//ann:{TOKEN}@")
    roads = str(made / "roads.osm.pbf")
    log = call("firesite", "init", str(tmp_path / "study"), "--incidents", url, "--roads", roads)
    monkeypatch.chdir(tmp_path / "study")
    log += dvc("repro", "ingest") + call("git", "log", "--patch")
    assert (len(portal.calls), files_with_the_token()) == (1, [])
    assert TOKEN not in log
    assert "data/raw/acquired: {persist: true, push: false}" in Paths.workflow.read_text()


def test_sync_takes_out_a_stored_token_and_keeps_the_download(
    made, portal, tmp_path, monkeypatch, capsys
):
    params = {"acquire": {"incidents": {"url": "http://127.0.0.1:1"}}}
    make_study(tmp_path / "study", params | {"inputs": {"roads": str(made / "roads.osm.pbf")}})
    monkeypatch.chdir(tmp_path / "study")
    url = f"{portal.url}/calls.csv?token={TOKEN}"
    text = Paths.params.read_text(encoding="utf-8").replace("http://127.0.0.1:1", url)
    for name in ("params.yaml", "params.yaml.old1", ".dvc/cache/runs/ab/cd/ef"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text[: text.index("sharing:")], encoding="utf-8")
    Paths.lock.write_text(f"stages:\n  report:\n    params: {{url: {url}, edition: 1}}\n")
    request = json.dumps([{"portal": "url", "url": url}, 1])  # as 0.3.0 noted it
    index = {
        "format_version": 1,
        "incidents.csv": hashlib.sha256(request.encode()).hexdigest()[:16],
    }
    Paths.acquired.mkdir()
    (Paths.acquired / "downloads.json").write_text(json.dumps(index))
    shutil.copy(made / "incidents.csv", Paths.acquired)

    assert main(["stage", "acquire"]) == 2
    assert main(["sync"]) == main(["stage", "acquire"]) == 0
    assert (portal.calls, files_with_the_token()) == ([], [])
    change_params({"acquire": {"edition": 2}})
    assert main(["stage", "acquire"]) == 2
    assert "FIRESITE_TOKEN, and run this again" in (log := capsys.readouterr().err)
    assert TOKEN not in log
    monkeypatch.setenv("FIRESITE_TOKEN", TOKEN)
    assert (main(["stage", "acquire"]), len(portal.calls)) == (0, 1)
