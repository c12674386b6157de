"""Install firesite outside the checkout and use it: `python -m tests.installed wheel|git`.

The new environment borrows this one's libraries, so that the check takes a minute, not five.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path
from urllib.request import urlopen

from tests.app.served import serving
from tests.studies import TOWN

ROOT = Path(__file__).parents[1]
_APP_PAGES = {
    "": "Find a street",
    "study/1/answer": "Calls on time",
    "study/1/service/records/figures": "The percentiles",
    "static/map.js": "newMap",
    "leaflet/leaflet.js": "Leaflet",
}


def check(kind, folder):
    paths = sysconfig.get_paths("venv", {"base": folder / "env", "platbase": folder / "env"})
    scripts, packages = Path(paths["scripts"]), Path(paths["purelib"])

    def run(*command, cwd=folder):
        path = os.pathsep.join([str(scripts), *os.get_exec_path()])
        env = os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=cwd, env=env, text=True, capture_output=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    if kind == "wheel":
        for name in ("firesite", "pipeline", "stages"):
            shutil.copytree(
                ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, folder / "source")
        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, folder / "source")
        (source,) = folder.glob("*.whl")
    else:
        source = f"git+{ROOT.as_uri()}"
    venv.create(folder / "env")
    run(sys.executable, "-m", "pip", "--python", folder / "env", "install", "--no-deps", source)
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    (folder / "town.yaml").write_text(json.dumps(TOWN))
    run(scripts / "firesite", "init", "study", "--params", "town.yaml")
    study, dvc = folder / "study", [scripts / "python", "-m", "dvc"]
    found = run(scripts / "python", "-c", "import firesite; print(firesite.__file__)")
    assert Path(found.strip()).is_relative_to(packages)
    run(*dvc, "repro", cwd=study)
    assert (study / "data/processed/report.html").stat().st_size > 100_000
    assert (study / "data/processed/report.docx").stat().st_size > 100_000
    assert json.loads(run(*dvc, "status", "--json", cwd=study)) == {}
    with serving(study, cwd=folder, program=scripts / "firesite") as address:
        for path, words in _APP_PAGES.items():
            assert words in urlopen(address + path).read().decode(), path

    with (packages / "stages/__init__.py").open("a") as module:
        module.write('__version__ = "99.0"\n')
    run(scripts / "firesite", "sync", cwd=study)
    stages = run(*dvc, "stage", "list", "--name-only", cwd=study).split()
    assert "report" in stages
    assert set(json.loads(run(*dvc, "status", "--json", cwd=study))) == set(stages)
    print(f"Installed from {kind}: the study and the app ran, and an upgrade made it stale.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        check(sys.argv[1], Path(name).resolve())
