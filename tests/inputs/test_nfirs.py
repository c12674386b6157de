"""NFIRS's national tables give one department's own calls."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import LIMITS, InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.tables import AID_GIVEN
from tests.inputs.exports import read

OURS = {"STATE": ["PA"], "FDID": ["02001"]}


def nation(states, codes, **columns):
    """Return a geocoded table with a row for each of these departments."""
    alarms = pd.date_range("2023-01-13 08:00", periods=len(codes), freq="7h")
    return pd.DataFrame(
        {
            "STATE": states,
            "FDID": codes,
            "INC_DATE": alarms.strftime("%m%d%Y"),
            "INC_NO": range(1, len(codes) + 1),
            "EXP_NO": 0,
            "ALARM": alarms.strftime("%m%d%Y%H%M"),
            "latitude": 40.4 + np.arange(len(codes)) % 50 / 1000,
            "longitude": -79.9,
            **columns,
        }
    )


def saved(path, rows, sep="^", **options):
    text = rows.to_csv(index=False, sep=sep, **options).encode()
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("2023/basicincident.txt", text)
            archive.writestr("2023/codelookup.txt", "fieldid^code_value\n")
    else:
        path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


def test_aid_given_keeps_units_busy_and_is_not_planned_for(tmp_path):
    rows = nation("PA", ["02001"] * 7, AID=["N", "1", "2", "3", "4", "5", None])
    file = read(saved(tmp_path / "basicincident.txt", rows))
    assert list(file.records.kept["row"]) == [1, 2, 3, 7]
    assert file.records.dropped() == {AID_GIVEN: 3}
    assert sorted(file.log.calls["row"]) == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("sep", "^,")
def test_an_fdid_that_two_states_have_is_asked_about(tmp_path, sep):
    rows = nation(["NY", "PA", "PA", "OH"], ["02001"] * 3 + ["07007"])
    path = saved(tmp_path / "calls.txt", rows, sep)
    with pytest.raises(AmbiguousInputError, match="STATE") as raised:
        read(path, where={"FDID": ["02001"]})
    chosen = [read(path, **reading.settings) for reading in raised.value.question.readings]
    assert [list(file.log.calls["row"]) for file in chosen] == [[1], [2, 3]]
    assert len(read(path, where={"FDID": ["07007"]}).log.calls) == 1


@pytest.mark.parametrize("name", ["basicincident.txt", "basicincident.txt.gz", "2023.zip"])
@pytest.mark.parametrize("options", [{}, {"quoting": 1, "lineterminator": "\r\n"}])
def test_the_limits_are_on_the_rows_that_are_kept(tmp_path, monkeypatch, name, options):
    random = np.random.default_rng(0)
    rows = nation(random.choice(["PA", "NY"], 2000), random.choice(["02001", *"ABCDEFGHI"], 2000))
    monkeypatch.setitem(LIMITS, "bytes in a file", 15_000)
    monkeypatch.setitem(LIMITS, "rows in a file", 200)
    monkeypatch.setattr("pipeline.inputs.incidents.nfirs._BLOCK_BYTES", 5000, raising=False)
    path = saved(tmp_path / name, rows, **options)
    expected = rows.query("STATE == 'PA' and FDID == '02001'")
    assert list(read(path, where=OURS).records.kept["row"]) == list(expected["INC_NO"])
    with pytest.raises(InputError, match=r"past the limit.*Read one department"):
        read(path, where={"STATE": ["PA"]})
    with pytest.raises(InputError, match="leaves no rows"):
        read(path, where={"FDID": ["99999"]})
