"""Make and run small studies in this process, without DVC."""

import json
from contextlib import chdir
from pathlib import Path

from pipeline.settings import parse_settings
from pipeline.study_folder.first_params import merged
from pipeline.study_folder.params import Params, load_params, read_yaml
from pipeline.study_folder.params_writer import params_text
from stages.commands.cli import STAGES, main

TOWN = {
    "study": {"name": "Town", "holdout_months": 6},
    "acquire": {"simulate": {"radius_km": 3, "months": 30, "stations": 4}},
    "demand": {"cell_size_m": 600},
    "travel": {
        "periods": {
            "rush": {"days": ["mon", "tue", "wed", "thu", "fri"], "hours": [[7, 10], [16, 19]]},
            "calm": {},
        }
    },
    "model": {"count": 1, "response_standard_min": 4},
}


def make_study(folder, params):
    source = folder.with_suffix(".yaml")
    source.write_text(json.dumps(params))
    assert main(["init", str(folder), "--params", str(source)]) == 0


def change_params(changes, folder=Path()):
    path = folder / "params.yaml"
    params = parse_settings(Params, merged(read_yaml(path), changes), "test")
    path.write_text(params_text(params), encoding="utf-8")


def run_stages(folder=Path(), first="acquire", last="report"):
    with chdir(folder):
        periods = load_params(Path("params.yaml")).travel.periods
        for stage in STAGES[STAGES.index(first) : STAGES.index(last) + 1]:
            for period in [[name] for name in periods] if stage == "travel" else [[]]:
                assert main(["stage", stage, *period]) == 0, stage
