"""What some scenarios do in San Francisco, and how long each takes in an open study."""

import time
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import shapely

import firesite
from benchmarks.measure import DVC, measured, print_table
from benchmarks.studies import EXAMPLES, new_study


def scenarios(folder: Path) -> None:
    """Evaluate each scenario once, with its districts. The first row pays for opening the study."""
    root = new_study(folder, "scenarios", EXAMPLES / "san_francisco.yaml")
    measured([*DVC, "repro"], root)
    blocks = shapely.box(-122.422, 37.772, -122.416, 37.777)  # around Market and Van Ness
    gpd.GeoSeries([blocks], crs=4326).to_file(root / "closed.gpkg")
    study = firesite.open_study(root)
    changes = {
        "Closest unit": {"dispatch": "closest"},
        "A station at a new point": {"open": {"at": [-122.41, 37.76]}},
        "Streets closed at Market and Van Ness": {"roads": {"closed": "closed.gpkg"}},
    }
    further = [
        study.recommended,
        study.plan,
        *sorted((EXAMPLES / "scenarios").glob("*.yaml")),
        *(firesite.Scenario(name, [change]) for name, change in changes.items()),
    ]

    def rows() -> Iterator[list[object]]:
        first_s = None
        for scenario in [None, *further]:
            start = time.perf_counter()
            result = study.evaluate(scenario)
            worst = result.by_district.iloc[0]
            seconds = time.perf_counter() - start
            first_s = first_s or seconds
            yield [
                result.scenario.name,
                f"{result.on_time:.1%}",
                f"{100 * result.change:+.1f} ({100 * result.low:+.1f} to {100 * result.high:+.1f})",
                f"{worst.district} {100 * worst.change:+.1f}" if worst.change <= -0.005 else "",
                f"{seconds:.2f}",
                f"{seconds / first_s:.2f}",
            ]

    print_table("Scenario | On time | Change, points | Loses most | Seconds | Ratio", rows())
