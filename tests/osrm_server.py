"""A real osrm-routed on loopback. `python -m tests.osrm_server` installs it into .osrm."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

HOME = Path(__file__).parents[1] / ".osrm"


def package():
    return next(HOME.glob("lib/python*/site-packages/osrm"), None)


def install():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [
        *pyenv.glob("versions/3.1[2-9]*/bin/python"),
        *map(shutil.which, ["python3.12", "python3.13"]),
    ]
    if (python := next(filter(None, found), None)) is None:
        raise SystemExit("OSRM's wheel needs Python 3.12 or later, and there is none here.")
    subprocess.run([python, "-m", "venv", HOME], check=True)
    pip = [HOME / "bin/python", "-m", "pip", "install", "--quiet", "--only-binary", ":all:"]
    subprocess.run([*pip, "osrm-bindings==26.10.0"], check=True)


@contextmanager
def osrm_routed(roads, folder):
    tools, extract = package() / "bin", Path(shutil.copy(roads, folder / "map.osm.pbf"))
    prepared = folder / "map.osrm"
    for command in (
        [tools / "osrm-extract", "-p", package() / "share/profiles/car.lua", extract],
        [tools / "osrm-partition", prepared],
        [tools / "osrm-customize", prepared],
    ):
        subprocess.run(command, check=True, capture_output=True)
    port = _free_port()
    command = [tools / "osrm-routed", "-a", "MLD", "-i", "127.0.0.1", "-p", str(port), prepared]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            _wait_for(port)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _wait_for(port):
    for _ in range(200):
        with socket.socket() as client:
            if client.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise TimeoutError("the server did not start")


if __name__ == "__main__" and package() is None:
    install()
