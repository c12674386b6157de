import pytest

from pipeline.errors import InputError
from pipeline.files import write_spreadsheet
from pipeline.inputs.names import POSTED, station_labels
from pipeline.inputs.settings import Source
from pipeline.replay.fleet_file import fleet_table, read_fleet
from tests.replay.cities import SITES


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        if lines:
            (tmp_path / "fleet.csv").write_text("\n".join(lines), encoding="utf-8")
        fleet = read_fleet(Source(path=str(tmp_path / "fleet.csv")), station_labels(SITES[:4]), 4)
        return fleet, [(u.name, u.type, u.site_id, u.crew, u.hours) for u in fleet]

    return read


def test_a_departments_own_list_is_read_and_written_back(read, tmp_path):
    fleet, rows = read(
        "Unit ID;Unit Type;Home Station;Staffing;Shift",
        "E1;Engine;Station 01;3,5;24/7",
        "=L2;Ladder;birch;;7am - 7:30pm",
        "M3;Medic;posted;;19:00-07:00",
        "E4;ENGINE;4;;",
    )
    assert rows == [
        ("E1", "Engine", 0, 3.5, None),
        ("=L2", "Ladder", 1, 4, (7, 19.5)),
        ("M3", "Medic", POSTED, 2, (19, 7)),
        ("E4", "Engine", 3, 4, None),
    ]
    write_spreadsheet(fleet_table(fleet, SITES[:4]), tmp_path / "fleet.csv")
    assert read()[1] == rows


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("E2,Engine,Brich,4,", "row 2 has station 'Brich'.*birch"),
        ("Total,,,8,", "row 2 has no station"),
        ("E2,Engine,2,four,", "row 2 has crew 'four'"),
        ("E2,Engine,2,4,days", "row 2 has hours 'days'"),
        ("e1,Engine,2,4,", "row 2 repeats unit 'e1'"),
        ("E2,Engine,2,4,,extra", "row 2 has more cells"),
    ],
)
def test_a_mistake_is_named_with_its_row(read, row, words):
    with pytest.raises(InputError, match=words):
        read("unit,type,station,crew,hours", "E1,Engine,1,4,", row)
