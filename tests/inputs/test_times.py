import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.inputs.times import parse_clock, parse_times


def parsed(*texts, **options):
    return parse_times(pd.Series(texts, dtype=str), **options).local.astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("2020-04-17T15:30:00", "2020-04-17 15:30", "2020/4/17 15:30:00.000", "2020-04-17T15:30Z"),
        *(
            "17/04/2020 15:30",
            "04/17/2020 03:30:00 PM",
            "4/17/20 3:30 p.m.",
            "17.04.2020, 15:30 Uhr",
        ),
        *("17-Apr-2020 15:30", "April 17, 2020 3:30 PM", "Fri, 17 Apr 2020 15:30:00 GMT"),
        *("17 avril 2020 à 15h30", "17 de abril de 2020 15:30", "17APR2020:15:30:00"),
        *(
            "2020年4月17日 15:30",
            "2020年4月17日15时30分",
            "2020. 4. 17. 오후 3:30",
            "２０２０-０４-１７ １５:３０",
        ),
        *("43938.6458333", "1587137400", "1587137400000", "/Date(1587137400000)/"),
        *("202004171530", "20200417153000", "20200417T153000", "2020-04-17T11:30:00-04:00"),
        "Fri Apr 17 15:30:00 2020",
    ],
)
def test_forms(text):
    assert parsed(text) == ["2020-04-17 15:30:00"]


@given(
    st.lists(
        st.datetimes(pd.Timestamp("1990-01-01"), pd.Timestamp("2040-01-01")), min_size=1, max_size=5
    ),
    st.sampled_from(
        [
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m/%d/%y %I:%M:%S %p", "mdy"),
            ("%y-%m-%d %H:%M:%S", "ymd"),
        ]
    ),
)
def test_any_time_comes_back(moments, form):
    times = parse_times(pd.Series([moment.strftime(form[0]) for moment in moments]), form[1])
    assert times.local.tolist() == [moment.replace(microsecond=0) for moment in moments]


def test_one_telling_date_settles_the_order_for_all():
    assert parsed("04/07/2020", "04/13/2020") == ["2020-04-07", "2020-04-13"]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["04/07/2020", "05/07/2020"], "(?s)'04/07/2020' could be.*date_order: dmy"),
        (["13/04/2020", "04/13/2020"], "mix day first"),
        (["20-04-07", "20-04-21", "20-05-30"], "date_order: ymd"),
    ],
)
def test_an_open_order_is_asked_about(texts, words):
    with pytest.raises(InputError, match=words):
        parsed(*texts)


def test_impossible_times_are_not_invented():
    times = parse_times(pd.Series(["2021-02-29", "2020-13-01", "2020-01-01 25:00", "soon", "12"]))
    assert times.local.isna().all()


def test_zones():
    york = {"zone": "America/New_York"}
    assert parsed("2020-02-01 03:00", source_zone="UTC", **york) == ["2020-01-31 22:00:00"]
    assert parsed("2020-02-01 03:00", **york) == ["2020-02-01 03:00:00"]
    assert parsed("2020-02-01", source_zone="UTC", **york) == ["2020-02-01"]
    assert parsed("2020-02-01T00:00Z", "2020-03-01T00:00Z", **york) == ["2020-02-01", "2020-03-01"]
    skipped, repeated = parsed("2020-03-08 02:30", "2020-11-01 01:30", source_zone=york["zone"])
    assert (skipped, repeated) == ("2020-03-08 07:00:00", "2020-11-01 05:30:00")


@pytest.mark.parametrize("text", ["08:15", "8:15:00 AM", "815", "081500", "0.34375", "8h15"])
def test_clocks(text):
    assert parse_clock(pd.Series([text])).tolist() == [8.25 * 3600]
