"""Summarise each pair's travel times over the periods."""

import pandas as pd

from pipeline.errors import InputError
from pipeline.files import read_json, write_json, write_table
from pipeline.travel.statistics import align_periods, summarise_pairs
from stages.study import Study, log, require


def run(study: Study) -> None:
    paths, travel = study.paths, study.params.travel
    require(*map(paths.period, travel.periods))
    periods = {name: pd.read_parquet(paths.period(name)) for name in travel.periods}
    aligned, partial = align_periods(periods, travel.missing, travel.cutoff_min)
    del periods
    scatter = read_json(paths.calibration).get("scatter") if travel.calibration.scatter else [1.0]
    if scatter is None:
        raise InputError(
            "travel.calibration.scatter needs calibration and arrival times in the records. Name "
            "their column in inputs.incidents.arrival, or set scatter to false."
        )
    write_table(aligned, paths.travel_periods)
    write_table(summarise_pairs(aligned, scatter), paths.travel_stats)
    summary = {"pairs": len(aligned), "partial_pairs": partial, "scatter": scatter}
    write_json(summary, paths.travel_summary)
    done = "filled in" if travel.missing == "fill" else "dropped"
    log.info(f"{len(aligned):,} pairs; {partial:,} lacked a period and were {done}")
