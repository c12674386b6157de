import pandas as pd

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.calibration import station_based_runs
from tests.replay.cities import SITES, records


def test_speeds_are_fitted_to_housed_units_and_not_to_an_ambulance_that_came_first():
    log = records(600)
    roving = log.sent.assign(unit="M1", arrival_s=log.sent["dispatch_s"] + 30)
    both = DispatchLog(log.calls.assign(held_out=False), pd.concat([roving, log.sent]))
    runs = station_based_runs(both, SITES[:4])
    assert runs["base"].tolist() == (log.sent["unit"].str[1].astype(int) - 1).tolist()
    assert runs["response_s"].tolist() == (log.sent["arrival_s"] - log.sent["dispatch_s"]).tolist()
    assert station_based_runs(DispatchLog(both.calls, roving), SITES[:4]) is None
