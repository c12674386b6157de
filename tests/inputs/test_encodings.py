"""Text in the code pages that Windows saves in reads as it was typed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.encoding import to_utf8
from pipeline.errors import InputError

NAMES = {
    "cp1250": "Łódź Śródmieście;Bałuty;Górna",
    "cp1251": "Пожарная часть;Северная;Центральная",
    "cp1252": "Caserne Saint-Médard;Nord;Est",
    "cp1253": "Αθήνα;Πειραιάς;Μαρούσι",
    "cp1254": "Kad\u0131köy İtfaiyesi;Beşiktaş;Üsküdar Amirliği",
    "cp932": "新宿消防署;渋谷出張所;品川",
    "cp949": "천안소방서;동남센터;서북",
    "cp950": "中正分隊;大安消防分隊;信義分隊",
    "gbk": "蜀山消防站;包河消防站;瑶海中队",
    "utf-16-be": "Ash;Birch;Cedar",
}


@pytest.mark.parametrize("encoding", NAMES)
@pytest.mark.parametrize("copies", [1, 100])
def test_a_list_of_stations_in_each_code_page(encoding, copies):
    rows = (
        f"{name},9.{n}1,45.{n}2\n" for n, name in enumerate(NAMES[encoding].split(";") * copies)
    )
    text = "name,longitude,latitude\n" + "".join(rows)
    assert to_utf8(text.encode(encoding), None)[0].decode() == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_be_in_the_last_row(encoding):
    text = "name,x\n" + "North,1\n" * 100_000 + "Montréal,2\n"
    assert to_utf8(text.encode(encoding), None) == (text.encode(), encoding)


@given(st.text(st.characters(categories=["L", "Nd"]), min_size=1))
def test_utf_8_is_never_taken_for_another(name):
    raw = f"name,x\n{name},1\n".encode()
    assert to_utf8(raw, None) == (raw, "utf-8")


def test_the_setting_decides_unless_the_file_has_a_mark():
    assert to_utf8("ดุสิต".encode("cp874"), "cp874")[0].decode() == "ดุสิต"
    assert to_utf8("Süd".encode("utf-8-sig"), "cp1252")[0].decode() == "Süd"
    with pytest.raises(InputError, match="line 2 is not valid utf-8"):
        to_utf8(b"name\nS\xfcd\n", "utf-8")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Köln Süd", "cp1252"),
        ("São João", "cp1252"),
        ("Caserne Côte-des-Neiges et Rivière-des-Prairies", "cp1252"),
        ("Пожарная часть Москва", "cp1251"),
        ("東京消防庁 新宿消防署", "cp932"),
    ],
)
def test_one_name_among_many_plain_rows_is_read(name, encoding):
    text = "id,name\n" + "".join(f"{n},Main Street {n}\n" for n in range(300)) + f"300,{name}\n"
    assert to_utf8(text.encode(encoding), None)[0].decode() == text
