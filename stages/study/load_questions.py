"""Load a study so that it can be asked under any objective."""

from functools import partial

import numpy as np

from pipeline.advice.questions import Questions
from pipeline.arrays import Floats
from pipeline.demand.density import kernel_density
from pipeline.demand.monthly import DemandSummary
from pipeline.gis.geometry import coordinates
from pipeline.replay.calls import fleet_types
from pipeline.replay.department import Department
from pipeline.replay.lateness import Lateness
from pipeline.study.model_data import ModelData
from pipeline.study_folder.folder import StudyFolder
from pipeline.travel.periods import period_shares
from stages.study.load_runs import load_calls


def load_questions(study: StudyFolder, data: ModelData, department: Department) -> Questions:
    """All is taken from the training calls that are planned for."""
    periods, standard, log = study.params.travel.periods, department.standard, load_calls(study)
    log = log.only(log.calls[log.calls["planned"] & ~log.calls["held_out"]])
    calls, once = log.calls, data.cells["incidents"].to_numpy()
    # A call that gets an ambulance alone says nothing of where the engines should stand.
    types = fleet_types(log.sent, department.behaviour.fleet).fillna(department.behaviour.main_type)
    timed = calls["row"].isin(log.sent.loc[types.isin(standard.unit_types), "row"])
    if timed.any() and not timed.all():
        calls, settings = calls[timed], study.params.demand
        each = np.full(len(calls), once.sum() / len(timed))
        bandwidth = DemandSummary.read(study.paths.demand_summary).bandwidth_m
        xy, centres, together = (
            calls[["x", "y"]].to_numpy(),
            coordinates(data.cells),
            np.zeros(len(calls), int),
        )
        once = kernel_density(xy, each, together, 1, centres, bandwidth, settings.kernel)[:, 0]
    shares = dict(zip(periods, period_shares(list(periods.values()), calls), strict=True))
    lateness = Lateness.of(department.behaviour, standard, standard.unit_types[0], calls)
    return Questions(data, once, shares, partial(_chance, lateness, department.router.startup_s))


def _chance(lateness: Lateness, startup_s: float, minutes: Floats) -> Floats:
    return lateness(60 * minutes - startup_s)
