import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.inputs.cells import extract, parse_amounts, parse_coordinates


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,200", "2.5"], [1200, 2.5]),
        (["1.200", "2,5"], [1200, 2.5]),
        (["1,200", "0,125"], [1.2, 0.125]),
        (["1.200", "3"], [1.2, 3]),
        (["1 234,5", "1.234.567", "\u22122"], [1234.5, 1234567, -2]),
        (["１２", "3"], [12, 3]),
        (["about 3", "inf"], [np.nan, np.nan]),
    ],
)
def test_a_columns_own_cells_settle_its_decimal_mark(cells, expected):
    np.testing.assert_allclose(parse_amounts(pd.Series(cells)), expected)


def test_extraction_keeps_its_order_across_threads(monkeypatch):
    monkeypatch.setattr("pipeline.inputs.cells._ROWS_PER_THREAD", 2)
    text = pd.concat([pd.Series(["a1", "a2", "none"]), pd.Series(["a4"])])
    assert extract(text, r"a(?P<n>\d)")["n"].fillna("").tolist() == ["1", "2", "", "4"]


def test_a_doubtful_amount_is_refused():
    with pytest.raises(InputError, match="row 2, '1,200' could have"):
        parse_amounts(pd.Series(["3", "1,200"]))


def test_a_minus_as_accountants_write_it():
    assert parse_coordinates(pd.Series(["(8.41)", "8.42-", "-8.43"])).tolist() == [
        -8.41,
        -8.42,
        -8.43,
    ]


def test_degrees_have_no_thousands():
    cells = pd.Series(["48.137", "48,15", "11,520", "73°30'W", "S 12 30 0"])
    assert parse_coordinates(cells).tolist() == [48.137, 48.15, 11.52, -73.5, -12.5]
