"""Make and run small studies in this process, without DVC."""

import io
import json
import re
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

import firesite
from pipeline.advice.records import Advice
from pipeline.advice.settings import NO_LIMITS
from pipeline.geopackage import read_layer
from pipeline.settings import parse_settings
from pipeline.study.first_params import deep_merge
from pipeline.study.folder import Paths
from pipeline.study.params import Params, load_params
from pipeline.study.params_file import params_text
from pipeline.yaml_files import read_yaml
from stages.commands.cli import STAGES, main
from stages.workflow import new_study
from tests.reports import assert_plain_words, page_text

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
    "replay": {"runs": 24},
    # So small a town has no safe move that is beyond noise, and most tests need one to be advised.
    "choices": {"limits": NO_LIMITS.model_dump()},
    "model": {"count": 1, "response_standard_min": 4},
}


def make_study(folder, params, with_dvc=False):
    """Run `firesite init`. Most tests need no git or DVC, whose setting up takes a second."""
    source = folder.with_suffix(".yaml")
    source.write_text(json.dumps(params))
    with pytest.MonkeyPatch.context() as patch:
        if not with_dvc:
            patch.setattr(new_study, "_run_command", lambda *_, **__: "")
        assert main(["init", str(folder), "--params", str(source)]) == 0


def change_params(changes, folder=Path()):
    path = folder / "params.yaml"
    params = parse_settings(Params, deep_merge(read_yaml(path), changes), "test")
    path.write_text(params_text(params), encoding="utf-8")


def run_stages(folder=Path(), first="acquire", last="report", with_pictures=False):
    """Run stages. Unless asked for, each figure is made but not painted, which saves 2 seconds."""
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        # Many tests skip the stages that they do not look at.
        patch.setattr("stages.commands.stage._require_current_results", lambda *_: None)
        if not with_pictures:
            patch.setattr("pipeline.report.canvas.png_bytes", _blank_png)
        travel = load_params(Path("params.yaml")).travel
        periods = [[name] for name in travel.periods] if travel.provider != "network" else [[]]
        for stage in STAGES[STAGES.index(first) : STAGES.index(last) + 1]:
            for period in periods if stage == "travel" else [[]]:
                assert main(["stage", stage, *period]) == 0, stage


def _blank_png(figure, dpi):
    width, height = (figure.get_size_inches() * 10).round().astype(int)
    Image.new("L", (width, height)).save(stream := io.BytesIO(), "png")
    return stream.getvalue()


def plan_stations(folder=Path()):
    """The stations that the solver's plan opens, closes and keeps, in that order."""
    layers = [read_layer(folder / Paths.plan_layers, name) for name in ("stations", "closed")]
    table = pd.concat([layers[0], layers[1].assign(change="close")]).to_crs(4326)
    table = table.assign(longitude=table.geometry.x, latitude=table.geometry.y)
    table = table.sort_values("change", key=lambda c: c.map(["open", "close", "keep"].index))
    return table[["site_id", "name", "change", "longitude", "latitude"]].reset_index(drop=True)


def assert_one_answer(folder, log):
    """The log, the report, recommended/ and Python give one recommendation and one gain."""
    study, paths = firesite.open_study(folder), Paths(folder)
    result = study.evaluate(study.recommended)
    assert firesite.Scenario.read(paths.recommended / "scenario.yaml") == study.recommended
    summary = json.loads((paths.recommended / "summary.json").read_text(encoding="utf-8"))
    for key in ("on_time", "change", "low", "high", "calls_a_year", "cost_a_year"):
        assert summary[key] == getattr(result, key)
    districts = pd.read_csv(paths.recommended / "districts.csv")
    pd.testing.assert_frame_equal(districts, result.by_district, atol=1e-6, check_dtype=False)

    gained = result.change * result.calls_a_year
    calls = f"{gained:,.0f}" if gained >= 10 else f"{gained:.1f}"
    page, first_page = page_text(folder=folder), page_text("first", folder)
    stations = pd.read_csv(paths.recommended / "stations.csv")
    moves = list(stations.query("change == 'move'").itertuples())
    assert moves
    closing = log[log.rindex("Advice:") :]
    for text in (closing, first_page):
        assert all(f"Move {moved.name} to {moved.place}" in text for moved in moves)
        assert f"reach {calls} more calls a year on time" in text
    assert f"{result.today:.1%} today, and {result.on_time:.1%} after" in closing
    assert f"{result.today:.1%} → {result.on_time:.1%}" in first_page
    advised = re.findall(r"\(advised\) [^%]*?([\d.]+%) \+([\d,.]+)", page)
    assert set(advised) == {(f"{result.on_time:.1%}", calls)}
    assert f"{result.today:.1%} {result.on_time:.1%} +{calls}" in page_text("districts", folder)
    data = json.loads(re.search(r'id="data">(.*?)</script>', paths.report.read_text("utf-8"))[1])
    on_the_map = data["years"][0]["replays"][data["years"][0]["plan"]]
    assert [on_the_map["gained"], on_the_map["on_time"]] == pytest.approx(
        [gained, result.on_time], abs=1e-5
    )
    worst = result.worst_district
    loss = (
        worst
        and f"{worst.district} loses most, from {worst.today:.1%} on time to {worst.after:.1%}"
    )
    assert (loss or "loses noticeably") in first_page
    assert_plain_words(folder)

    options = pd.read_csv(paths.options_table)
    (row,) = options[options["is_recommended"]].itertuples()
    assert (row.folder, row.on_time) == (Paths.recommended.as_posix(), round(result.on_time, 6))
    # The advice on units starts from that figure, and gives no stations or fleet of its own.
    assert Advice.read(paths.advice).units.types[0].on_time == result.on_time
    assert set(paths.processed.rglob("fleet.csv")) - set(paths.scenario_results.rglob("*")) == {
        paths.fleet,
        paths.recommended / "fleet.csv",
    }
