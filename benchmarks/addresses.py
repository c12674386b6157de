"""How near the truth Cambridge's addresses are placed, and how fast."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from benchmarks.instances import SHARED
from benchmarks.measure import FIRESITE, measured, print_table
from pipeline.inputs.addresses.locator import Locator
from pipeline.inputs.settings import RoadSource

_CITY = SHARED / "cities/cambridge"
_ENDINGS = ("", " Apt {}", " #{}", " rear of bldg {}", ", Cambridge, MA 02139", " Cambridge MA")


def addresses(folder: Path) -> None:
    """Place the city's own addresses, and then time `inspect` on 100,000 simulated ones."""
    streets, rows = _CITY / "streets.gpkg", []
    locate = Locator(RoadSource(path=str(streets)))
    for kind in ("addresses", "crossroads"):
        truth = pd.read_csv(_CITY / f"{kind}.csv")
        found = locate(truth["address"])
        ends = truth["longitude"], truth["latitude"], found["lon"], found["lat"]
        metres = np.array(pyproj.Geod(ellps="WGS84").inv(*ends)[2])
        shares = (metres <= 150, metres > 500, found["lon"].isna())
        rows.append([kind, len(truth), *(f"{share.mean():.1%}" for share in shares)])
    print_table("Kind | Rows | Within 150 m (90%) | Over 500 m (1%) | Not placed", rows)

    typed = _typed_addresses(gpd.read_file(streets), 100_000)
    times = pd.date_range("2020-01-01", periods=len(typed), freq="17min")
    pd.DataFrame({"time": times, "address": typed}).to_csv(folder / "typed.csv", index=False)
    usage = measured([*FIRESITE, "inspect", "typed.csv", "--roads", streets], folder)
    row = [f"{len(typed):,}", f"{len(set(typed)):,}", f"{usage.seconds:.0f}"]
    print_table("Rows | Distinct | Seconds (30)", [row])


def _typed_addresses(streets: pd.DataFrame, count: int) -> list[str]:
    """Draw addresses from the streets' ranges. A tenth have lost a letter of the street's name."""
    random = np.random.default_rng(0)
    blocks = streets[(streets["L_From"] > 0) & (streets["L_To"] > 0)]
    typed = []
    for block in blocks.sample(count, replace=True, random_state=0).itertuples():
        number = round(random.uniform(*sorted((block.L_From, block.L_To))))
        lost = random.integers(10 * len(block.Street))
        ending = _ENDINGS[random.integers(len(_ENDINGS))].format(random.integers(900))
        typed.append(f"{number} {block.Street[:lost]}{block.Street[lost + 1 :]}{ending}")
    return typed
