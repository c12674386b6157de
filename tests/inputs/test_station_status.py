"""A station that is closed or only planned answers no calls today."""

import pandas as pd
import pytest

from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import StationSource
from pipeline.messages import Fact


@pytest.fixture
def today(tmp_path):
    """Return the ids of today's stations, among A, B and C with these columns."""

    def read(columns, **settings):
        rows = pd.DataFrame({"id": list("ABC"), "lon": [7.01, 7.02, 7.03], "lat": 50.1} | columns)
        rows.to_csv(tmp_path / "s.csv", index=False)
        records = read_places(StationSource(path=str(tmp_path / "s.csv"), **settings))
        assert all(isinstance(note, Fact) for note in records.notes + records.faults)
        return "".join(records.kept.loc[records.kept["closed"].isna(), "id"])

    return read


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"status": ["Active", "Closed", "Proposed"]}, "A"),
        ({"status": ["Career", "Volunteer", "Closed in 2019"]}, "AB"),
        ({"OP_STATUS": ["UNDER_CONSTRUCTION", None, "not in service"]}, "B"),
        ({"Lifecycle": ["Existing", "Future Station", "Not yet open"]}, "A"),
        ({"status": ["required", "free", "Permanently closed"]}, "AB"),
        ({"status": ["E", "E", "E"]}, "ABC"),
        ({"IsActive": ["Y", "N", "Y"]}, "AC"),
        ({"in_service": [1, 0, 0]}, "A"),
        ({"inactive": ["f", "f", "t"]}, "AB"),
        ({"Closed": [None, "x", None]}, "AC"),
        ({"type": ["Fire Station", "Planned", "Headquarters"]}, "AC"),
        ({"name": ["Ash", "Birch (closed)", "Proposed Station 9"]}, "A"),
        ({"opened": ["1990", "2190", None], "closed": ["2190", None, "2001"]}, "A"),
        ({"DATE_FIN": [None, "2016-02-01", None]}, "AC"),
        ({"address": ["1 Future Way"] * 3, "Historic": list("YNN"), "State": "NY"}, "ABC"),
    ],
)
def test_only_stations_in_service_are_todays(today, columns, expected):
    assert today(columns) == expected


@pytest.mark.parametrize(
    "columns",
    [
        {"status": ["Active", "Active", "Seasonal"]},
        {"status": [None, None, "Temporarily closed"]},
        {"status": [1, 1, 2]},
        {"notes": [None, "New roof", "To be closed"]},
    ],
)
def test_a_doubtful_status_is_asked_about_and_each_answer_holds(today, columns):
    with pytest.raises(AmbiguousInputError) as raised:
        today(columns)
    readings = raised.value.question.readings
    assert [today(columns, **reading.settings) for reading in readings] == ["ABC", "AB"]
    assert [reading.leads_to["stations today"] for reading in readings] == ["3", "2"]


def test_a_filter_on_the_status_is_the_users_answer(today):
    columns = {"status": ["Active", "Proposed", "Seasonal"]}
    assert today(columns, where={"status": ["Active", "Proposed"]}) == "AB"
    assert today(columns, where_not={"status": ["Seasonal"]}) == "A"
