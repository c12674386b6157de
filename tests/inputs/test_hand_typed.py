"""A value or a header that is nearly right is named, and never dropped."""

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import SiteSource, Source
from pipeline.messages import Fact
from pipeline.replay.fleet_file import parse_hours, read_fleet


@pytest.fixture
def sites(tmp_path):
    def read(kind=SiteSource, **columns):
        table = pd.DataFrame(columns)
        table.assign(lon=7 + table.index / 100, lat=50.1).to_csv(tmp_path / "s.csv", index=False)
        return read_places(kind(path=str(tmp_path / "s.csv")))

    return read


@pytest.fixture
def fleet(tmp_path):
    def read(**columns):
        table = pd.DataFrame(columns)
        table.insert(0, "unit", [f"E{n}" for n in table.index])
        table.assign(station="a").to_csv(tmp_path / "f.csv", index=False)
        return read_fleet(Source(path=str(tmp_path / "f.csv")), pd.Series({"a": 0}), 4)

    return read


def test_a_misspelt_status_or_header_is_read_and_named(sites):
    records = sites(Statsu=["Reqiured", "forbiden", "maybe", None], max_truks=[1, 2, 3, 4])
    assert list(records.kept["status"].fillna("")) == ["required", "forbidden", "", ""]
    assert list(records.kept["max_trucks"]) == [1, 2, 3, 4]
    for typed in ("Statsu", "Reqiured", "forbiden", "maybe", "max_truks"):
        assert any(typed in note and not isinstance(note, Fact) for note in records.notes)


def test_a_column_that_may_be_the_cost_is_named_and_not_guessed(sites):
    records = sites(**{"Land price": [5, 6]})
    assert records.kept["station_cost"].isna().all()
    assert "Land price is not used; name it station_cost" in records.notes[0]


@pytest.mark.parametrize(
    ("typed", "amounts"),
    [
        (["$1,200", "$ 950", "75"], [1200, 950, 75]),
        (["1.250.000 €", "900,50 €"], [1_250_000, 900.5]),
        (["CHF 1'200.-", "chf 80"], [1200, 80]),
        (["£2,500,000.00"], [2_500_000]),
    ],
)
def test_money_may_have_a_currency_sign(sites, typed, amounts):
    assert list(sites(station_cost=typed).kept["station_cost"]) == amounts


@pytest.mark.parametrize(
    ("typed", "words"), [(["$5", "€6"], r"both \$ and €"), (["$1.2m"], r"\$1.2m")]
)
def test_money_that_is_in_doubt_is_refused(sites, typed, words):
    with pytest.raises(InputError, match=words):
        sites(station_cost=typed)


@pytest.mark.parametrize(
    ("typed", "hours"),
    [
        ("8-17", (8, 17)),
        ("22-6", (22, 6)),
        ("8-5pm", (8, 17)),
        ("08:00-05:00", (8, 5)),
        ("7pm-7", (19, 7)),
        ("8-12", (8, 12)),
    ],
)
def test_hours_that_can_mean_only_one_thing(typed, hours):
    assert parse_hours(typed) == hours


@pytest.mark.parametrize("typed", ["8-5", "8:30 - 4:30", "7-7", "8am-5", "1-5pm", "10 to 6"])
def test_hours_that_lack_a_pm_are_asked_about(fleet, typed):
    with pytest.raises(InputError, match=f"row 1 has hours '{typed}', which could be"):
        fleet(hours=[typed])


@pytest.mark.parametrize(
    "column",
    [
        {"Status": ["Front line", "Resrve", None, "Out-of-service"]},
        {"In Service": ["Y", "N", "yes", "no"]},
        {"Reserve?": [None, "x", "No", "Yes"]},
    ],
)
def test_reserve_units_answer_no_calls(fleet, caplog, column):
    caplog.set_level("INFO")
    assert [unit.name for unit in fleet(**column)] == ["E0", "E2"]
    assert "left out: E1 and E3" in caplog.text


def test_a_fleets_doubtful_cells_and_columns_are_named(fleet, caplog):
    with pytest.raises(InputError, match="row 2 has the status 'In the shop'"):
        fleet(status=["Active", "In the shop"])
    units = fleet(type=["Engine", "Reserve Engine"], crwe=[3, 2], Remarks=["", "old"])
    assert [unit.crew for unit in units] == [3, 2]
    for words in ("crwe is taken for crew", "not used: Remarks", "look like reserves: E1"):
        assert words in caplog.text
