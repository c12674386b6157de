"""Whether a pace for each area predicts the held-out calls better than none."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.measure import print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.replay.replay import Replay
from pipeline.study.department import load_department
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from stages.behaviour import fit_study
from tests.studies import run_stages

_PLACES = {
    "san_francisco": "San Francisco",
    "wake_forest": "Wake Forest",
    "wendell": "Wendell",
    "london": "London",
}


def areas(folder: Path) -> None:
    """Fit each place with and without the areas' effects, and replay its held-out calls."""
    rows = []
    for example, place in _PLACES.items():
        run_stages(
            study := new_study(folder, f"areas_{example}", EXAMPLES / f"{example}.yaml"),
            last="behaviour",
        )
        files = StudyFiles.open(study)
        evaluator = load_evaluator(files)
        with patch("pipeline.replay.fit.travel_time.fit_area_effects", lambda _, r: (None, 0 * r)):
            plain = replace(evaluator.department, behaviour=fit_study(files)[1].behaviour)
        without, with_areas = (
            _errors(Replay(side, evaluator.replay.sample), evaluator.call_areas)
            for side in (plain, load_department(files, training=True))
        )
        rows.append(
            [
                place,
                f"{without[0]:.4f}",
                f"{with_areas[0]:.4f}",
                f"{100 * without[1]:.1f}",
                f"{100 * with_areas[1]:.1f}",
            ]
        )
    print_table("Place | Error without | With | Gap without, points | With", rows)


def _errors(replay: Replay, call_areas: pd.Series) -> tuple[float, float]:
    """Return the mean squared error of each call, and the mean gap of the districts."""
    first = replay.first_arrivals(replay.department.today)
    recorded = replay.recorded_first(first.timed > 0)
    call = replay.record.call[recorded.trip]
    error = pd.Series(first.on_time[call] / first.timed[call] - recorded.on_time)
    by_district = error.groupby(call_areas.to_numpy()[call]).sum()
    return float((error**2).mean()), float(np.abs(by_district).sum() / len(error))
