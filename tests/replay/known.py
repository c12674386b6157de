"""A department whose habits are stated and not fitted, so that its figures can be worked by hand.

It has an engine of four in each of the grid city's stations. A call is dispatched after 30 s, and
the crew leaves 60 s later. It then drives for 40 s, plus a second for each 10 m along the grid, and
stays for 900 s. The limits from dispatch are 320 s, 440 s and 560 s for a force of 16.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.behaviour import (
    BEHAVIOUR_FORMAT,
    OTHER_TYPES,
    Behaviour,
    EmpiricalDistribution,
    QuantileGroup,
    Ranking,
    TravelCurve,
    TravelTimeModel,
)
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards import DefaultStandards, OwnStandards
from tests.replay.cities import SITES, GridRouter, evaluator_of, replayed

MONDAY, HOUR_S, DAY_S = pd.Timestamp("2024-03-04"), 3600, 86_400
ASH, BIRCH, CEDAR, DAMSON, MIDDLE = (
    (1000, 1000),
    (3000, 1000),
    (1000, 3000),
    (3000, 3000),
    (2000, 2000),
)
CORNER, FAR = (0, 0), (-1000, -1000)  # 300 s and 500 s from the dispatch of Ash's engine
ENGINES = [
    Unit(name=f"E{n + 1}", key=f"E{n + 1}", type="Engine", site_id=n, crew=4) for n in range(4)
]
LADDER = Unit(name="L1", key="L1", type="Ladder", site_id=0, crew=4)


def one_of(*values):
    """A distribution of equally likely values."""
    group = QuantileGroup(labels=[], count=1, values=values)
    return EmpiricalDistribution(by=["priority"], groups=[group])


def travel_model(scatter=0.0, **changes):
    """With `scatter`, a trip is log-normal around its usual time."""
    scores = ndtri((np.arange(500) + 0.5) / 500)
    curve = TravelCurve(fixed_s=40, root=0, slope=1, longest_s=1e4, usual_s=200, calming=0)
    fields = {
        "trips": 1,
        "curve": curve,
        "turnout_s": [60] * 500,
        "scatter": list(scatter * scores),
    }
    return TravelTimeModel(**fields | changes)


def known_department(model=None, settings=None, criteria=(), **changes):
    fields = {
        "format_version": BEHAVIOUR_FORMAT,
        "calls": 1,
        "fleet": ENGINES,
        "fleet_source": "records",
        "has_dispatch": True,
        "usual_turnout_s": 60,
        "processing": one_of(30),
        "later_dispatch": one_of(0),
        "called_off": one_of(0),
        "called_off_busy": one_of(100),
        "on_scene": one_of(900),
        "on_scene_by_area": {},
        "laws": {OTHER_TYPES: model or travel_model()},
        "together": 0,
        "ranking": Ranking(),
        "usual_downtime": 0,
        "usual_crew": 4,
        "packages": [],
        "assumptions": [],
    }
    settings = {"runs": 2} | (settings or {})
    defaults = DefaultStandards(force_people=settings.pop("force_people", 16))
    replay_settings, own = (
        ReplaySettings(**settings),
        OwnStandards(tuple(criteria), defaults=defaults),
    )
    return Department(Behaviour(**fields | changes), GridRouter(), SITES, replay_settings, 4, own)


def known_calls(*calls, recorded_s=np.nan, call_type="Fire"):
    """Each call is its seconds from Monday 00:00, its place, and perhaps its number of engines."""
    table = pd.DataFrame(
        [(seconds, *xy, *(units or [1])) for seconds, xy, *units in calls],
        columns=["seconds", "x", "y", "units"],
    ).astype({"x": float, "y": float})
    table = table.assign(
        row=table.index + 1,
        time=MONDAY + pd.to_timedelta(table.pop("seconds"), unit="s"),
        has_clock=True,
        call_type=call_type,
        priority="1",
        planned=True,
    )
    rows = table["row"].repeat(table["units"]).to_numpy()
    blank = pd.Series(index=range(len(rows)), dtype=str)
    response_s = np.broadcast_to(recorded_s, len(rows)).astype(float)
    sent = pd.DataFrame({"row": rows, "unit": blank, "station": blank}).assign(
        unit_type="Engine",
        crew=np.nan,
        called_off=False,
        dispatch_s=30.0,
        en_route_s=90.0,
        arrival_s=30 + response_s,
        clear_s=930 + response_s,
        travel_s=response_s - 60,
    )
    return DispatchLog(table, sent)


def taking(seconds):
    """Return the place west of Ash that its engine reaches so many seconds after dispatch."""
    return 1000 - 10 * (seconds - 100), 1000


def hourly(*places, units=1):
    """A call at each of these places in turn, an hour apart, so that every unit is free."""
    return [(HOUR_S * number, place, units) for number, place in enumerate(places)]


def known_evaluator(*calls, recorded_s=np.nan, **department):
    return evaluator_of(known_department(**department), known_calls(*calls, recorded_s=recorded_s))


def known_summary(evaluator, *changes, training=None):
    """Today beside a scenario, which stands for the plan."""
    return replayed(evaluator.department, evaluator.replay.sample.log, changes, training)
