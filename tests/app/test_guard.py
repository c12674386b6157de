import http.client
import shutil
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from werkzeug.test import Client
from werkzeug.wrappers import Response

from firesite.app.guard import Guard
from stages.commands.cli import main
from tests.app.served import serving


@pytest.fixture(scope="module")
def address(finished_town, tmp_path_factory):
    shutil.copytree(finished_town, town := tmp_path_factory.mktemp("guarded") / "town")
    with serving(town) as printed:
        yield urlsplit(printed)


def ask(address, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", address.port, timeout=60)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    reply = connection.getresponse()
    reply.text = reply.read().decode(errors="replace")
    connection.close()
    return reply


def test_it_listens_on_loopback_alone(address):
    listening = [c for p in psutil.Process().children() for c in p.net_connections() if not c.raddr]
    assert [c.laddr.ip for c in listening if c.laddr.port == address.port] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["study/1/", "study/1/answer", "static/page.js", "studies"])
def test_every_page_needs_the_secret(address, path):
    assert ask(address, address.path + path).status == 200
    for start in ("/", "/wrong/", f"{address.path[:-2]}/", "/%C3%A9/"):
        refused = ask(address, start + path)
        assert refused.status == 403
        assert address.path.strip("/") not in refused.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "town.example"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://town.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": "http://town.example", "Connection": "Upgrade", "Upgrade": "websocket"},
    ],
)
def test_other_hosts_and_origins_are_refused_even_with_the_secret(address, headers):
    path = f"{address.path}study/1/history/undo"
    assert ask(address, path, "POST", Origin=f"http://{address.netloc}").status == 200
    assert ask(address, path, "POST", **headers).status == 403
    assert ask(address, f"{address.path}study/1/answer", **headers).status == 403


def test_an_oversize_body_is_refused_before_it_is_sent(address):
    path = f"{address.path}study/1/uploads/incidents"
    assert ask(address, path, "PUT", Content_Length=str(10**10)).status == 413


def test_only_the_listed_results_are_handed_over_and_a_page_among_them_runs_apart(address):
    results = f"{address.path}study/1/results"
    assert "default-src 'self'" in ask(address, results).headers["Content-Security-Policy"]
    assert (
        ask(address, f"{results}/report.html")
        .headers["Content-Security-Policy"]
        .startswith("sandbox")
    )
    assert (
        "attachment" in ask(address, f"{results}/recommended.gpkg").headers["Content-Disposition"]
    )
    for name in ("calls.parquet", "study.gpkg", "..%2F..%2Fparams.yaml"):
        assert ask(address, f"{results}/{name}").status == 404
    assert ask(address, f"{address.path}static/../server.py").status == 404


def test_the_browser_is_started_with_an_address_that_works_once():
    guard = Guard(Response("inside"), 8000)
    assert urlsplit(guard.address).path not in guard.first_address
    path, host = urlsplit(guard.first_address).path, "http://127.0.0.1:8000"
    assert Client(guard).get(path, host).location == guard.address
    assert Client(guard).get(urlsplit(guard.address).path, host).text == "inside"
    assert Client(guard).get(path, host).status_code == 403


def test_a_port_in_use_or_a_file_for_a_folder_is_a_plain_error(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["app", "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "Leave out --port" in capsys.readouterr().err
    (tmp_path / "calls.csv").touch()
    assert main(["app", str(tmp_path / "calls.csv"), "--no-browser"]) == 2
    assert "is a file" in capsys.readouterr().err
