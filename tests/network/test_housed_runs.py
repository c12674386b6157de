import pandas as pd
import pytest

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.calibration import runs_from_stations
from tests.replay.cities import SITES, records


def test_speeds_are_fitted_to_housed_units_and_not_to_an_ambulance_that_came_first():
    log = records(600)
    roving = log.sent.assign(unit="M1", unit_type="Medic", arrival_s=log.sent["dispatch_s"] + 30)
    both = DispatchLog(log.calls.assign(held_out=False), pd.concat([roving, log.sent]))
    runs = runs_from_stations(both, SITES[:4], held_out=False)
    assert runs["base"].tolist() == (log.sent["unit"].str[1].astype(int) - 1).tolist()
    recorded_s = log.sent["arrival_s"] - log.sent["dispatch_s"]
    assert runs["response_s"].tolist() == pytest.approx(recorded_s.tolist())
    assert runs_from_stations(both, SITES[:4], held_out=True).empty
    with_stations = DispatchLog(both.calls, both.sent.assign(station="1"))
    assert runs_from_stations(with_stations, SITES[:4], held_out=True).empty
    alone = runs_from_stations(DispatchLog(both.calls, roving), SITES[:4], held_out=False)
    assert "base" not in alone
