"""An invented grid of streets 200 m apart, with a hundred house numbers to a block."""

import shapely

from tests.network.toys import at, layer

NORTHWARD = [
    "Alder St",
    "Alder Ave",
    "Birchwood Ln",
    "N Cedar St",
    "S Cedar St",
    "Mt Tabor Rd",
    "Marina Way",
    "Marine Way",
    "Route 9",
    "St Anne Dr",
    "Quarry Rd",
]
EASTWARD = [
    f"{name} Street"
    for name in (
        "First",
        "Second",
        "Third",
        "4th",
        "5th",
        "6th",
        "7th",
        "8th",
        "9th",
        "10th",
        "11th",
    )
]
BLOCK_M, BLOCKS = 200, 10


def position(street, number):
    """The metres east and north of a house. Number 100 is at a street's start."""
    along = (number - 100) / 100 * BLOCK_M
    if street in NORTHWARD:
        return NORTHWARD.index(street) * BLOCK_M, along
    return along, EASTWARD.index(street) * BLOCK_M


def write_streets(path, ranges=("LFROMADD", "LTOADD", "RFROMADD", "RTOADD")):
    """Every other block is drawn against its numbers."""
    rows, lines = [], []
    for street in NORTHWARD + EASTWARD:
        for first in range(100, 100 * BLOCKS + 1, 100):
            step = -1 if first % 200 else 1
            lines.append(
                shapely.LineString(at(*[position(street, n) for n in (first, first + 100)][::step]))
            )
            rows.append([street, *[first + 1, first + 99][::step], *[first, first + 98][::step]])
    columns = dict(zip(["FULLNAME", *ranges], zip(*rows, strict=True), strict=False))
    layer(lines, **columns, highway="secondary").to_file(path)
    return path
