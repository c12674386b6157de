import shutil

import pytest

import firesite
from pipeline.errors import InputError
from pipeline.files import write_spreadsheet
from pipeline.inputs.names import POSTED, station_labels
from pipeline.inputs.settings import Source
from pipeline.replay.fleet_file import fleet_table, read_fleet
from pipeline.study.folder import Paths
from tests.replay.cities import SITES
from tests.studies import change_params, make_study, run_stages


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


def test_a_brush_truck_that_counts_as_an_engine_stays_a_stand_in(read):
    fleet, _ = read(
        "unit,type,station,read_as",
        *("B1,engine,1,brush", "B2,brush,2,brush", "E1,engine,1,engine", "Q1,ladder,1,engine"),
    )
    assert [unit.is_stand_in for unit in fleet] == [True, False, False, False]


def test_giving_back_the_inferred_fleet_changes_no_figure(shared, tmp_path):
    """Wendell's vehicles have changed stations, and its records name none."""
    study, scenario = tmp_path / "wendell", {"changes": [{"open": {"at": [-78.387, 35.799]}}]}
    files = shared / "cities/wake_county"
    inputs = {
        "incidents": {"path": str(files / "wendell_units.csv.gz"), "crs": "EPSG:2264"},
        "roads": str(files / "roads.gpkg"),
        "stations": str(files / "stations.csv"),
    }
    make_study(study, {"inputs": inputs, "replay": {"runs": 8}})
    run_stages(study, last="behaviour")
    inferred = firesite.open_study(study).evaluate(scenario)
    shutil.copy(study / Paths.fleet, study / "data/raw/fleet.csv")
    change_params({"inputs": {"fleet": "data/raw/fleet.csv"}}, study)
    run_stages(study, "ingest", "ingest")
    run_stages(study, "behaviour", "behaviour")
    given = firesite.open_study(study).evaluate(scenario)
    assert [given.today, given.on_time] == pytest.approx(
        [inferred.today, inferred.on_time], abs=0.003
    )
    assert given.by_district["change"].min() > -0.005
