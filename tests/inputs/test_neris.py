"""NERIS's marks on incidents and units mean what they say."""

import json

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import AID_GIVEN
from tests.inputs.exports import read


def incident(day, units=({"reported_unit_id": "E1"},), **fields):
    times = {"dispatch": f"2025-07-{day}T14:01:00Z", "on_scene": f"2025-07-{day}T14:06:10Z"}
    dispatch = {
        "call_arrival": f"2025-07-{day}T14:00:07Z",
        "point": {"geometry": {"type": "Point", "coordinates": [-77 - day / 1000, 38.9]}},
        "unit_responses": [times | unit for unit in units],
    }
    return {"neris_id": f"FD1|{day}", "dispatch": dispatch, **fields}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="n.json"):
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return save


def test_a_page_is_refused_without_the_others(saved, tmp_path):
    first = {"incidents": [incident(13)], "prev_cursor": None, "next_cursor": "b"}
    last = {"incidents": [incident(14)], "prev_cursor": "a", "next_cursor": None}
    for page, name in ((first, "1.json"), (last, "2.json")):
        with pytest.raises(InputError, match="one page of several"):
            read(saved(page, name))
    assert len(read(tmp_path).records.kept) == 2
    assert len(read(saved([first, last])).records.kept) == 2


def test_withdrawn_incidents_are_left_out_and_aid_given_is_not_planned_for(saved):
    incidents = [
        incident(13, incident_status={"status": "APPROVED"}, aids=[{"aid_direction": "RECEIVED"}]),
        incident(14, incident_status={"status": "DELETED"}),
        incident(15, status="REJECTED"),
        incident(16, aids=[{"aid_type": "SUPPORT_AID", "aid_direction": "GIVEN"}]),
    ]
    file = read(saved(incidents))
    assert file.records.dropped() == {"deleted or rejected in NERIS": 2, AID_GIVEN: 1}
    assert (list(file.records.kept["row"]), list(file.log.calls["row"])) == ([1], [1, 4])


def test_a_call_is_routine_if_all_its_units_were_and_an_unable_unit_was_not_sent(saved):
    hot, cold = ({"response_mode": mode} for mode in ("EMERGENT", "NON_EMERGENT"))
    engine, ladder = ({"reported_unit_id": name} for name in ("E1", "L2"))
    incidents = [
        incident(13, [engine | cold, ladder | hot]),
        incident(14, [engine | cold, ladder | hot | {"unable_to_dispatch": True}]),
    ]
    log = read(saved(incidents)).log
    assert list(log.calls["priority"]) == ["EMERGENT", "NON_EMERGENT"]
    assert (list(log.calls["units"]), list(log.sent["unit"])) == ([2, 1], ["E1", "L2", "E1"])


def test_a_name_in_one_list_and_an_id_in_the_other_are_one_unit(saved):
    ids = {
        "E1": {"unit_neris_id": "U7", "staffing": 4},
        "L2": {"unit_neris_id": "U8", "staffing": 3},
    }
    incidents = [
        incident(
            day,
            [{"reported_unit_id": name} for name in names],
            unit_responses=[ids[name] for name in reversed(names)],
        )
        for day, names in ((13, ["E1", "L2"]), (14, ["E1"]))
    ]
    sent = read(saved(incidents)).log.sent
    assert sorted(sent[["unit", "crew"]].to_numpy().tolist()) == [["E1", 4], ["E1", 4], ["L2", 3]]
    assert sent["arrival_s"].notna().all()


def test_an_address_has_its_prefix_and_its_town(saved):
    location = {"number": 150, "street_prefix": "COUNTY_ROAD", "street": "12"}
    location |= {"postal_community": "Ashby", "postal_code": "01431"}
    call = incident(13, base={"location": location})
    del call["dispatch"]["point"]

    def locate(addresses):
        return pd.DataFrame({"lon": -77.0, "lat": 38.9, "street": "", "match": ""}, addresses.index)

    file = read_incident_file(IncidentSource(path=str(saved([call]))), "UTC", None, locate)
    assert list(file.records.matches["address"]) == ["150 COUNTY ROAD 12, Ashby, 01431"]
