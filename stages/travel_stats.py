"""Summarise each pair's travel times over the periods."""

from pipeline.errors import InputError
from pipeline.files import atomic, read_table, write_table
from pipeline.messages import announce, plural
from pipeline.network.providers.store import merge_stores
from pipeline.network.summaries import CalibrationSummary, TravelSummary
from pipeline.network.travel_stats import align_periods, summarise_pairs
from pipeline.study.folder import StudyFolder, require_outputs


def run(study: StudyFolder) -> None:
    """Write each pair's times side by side, their statistics, and a copy of the travel store."""
    paths, travel = study.paths, study.params.travel
    require_outputs(*map(paths.period, travel.periods))
    periods = {name: read_table(paths.period(name)) for name in travel.periods}
    aligned, partial_pairs = align_periods(periods, travel.missing, travel.cutoff_min)
    del periods
    scatter = (
        CalibrationSummary.read(paths.calibration).scatter if travel.calibration.scatter else [1.0]
    )
    if scatter is None:
        raise InputError(
            "travel.calibration.scatter needs calibration and arrival times in the records. Name "
            "their column in inputs.incidents.arrival, or set scatter to false."
        )
    write_table(aligned, paths.travel_periods)
    write_table(summarise_pairs(aligned, scatter), paths.travel_stats)
    summary = TravelSummary(pairs=len(aligned), partial_pairs=partial_pairs, scatter=scatter)
    summary.write(paths.travel_summary)
    treatment = "filled in" if travel.missing == "fill" else "dropped"
    sentence = f"Summarised {len(aligned):,} trips over {plural(len(travel.periods), 'period')}."
    if partial_pairs:
        sentence += f" Trips that lack a time in some period ({partial_pairs:,}) are {treatment}."
    announce(sentence)
    _prepare_for_dvc(study)


def _prepare_for_dvc(study: StudyFolder) -> None:
    """Delete the files of periods that are gone, and update DVC's copy of the travel store."""
    paths = study.paths
    # A period that is gone would stay here but not in a clone, and DVC would see a change.
    current = set(map(paths.period, study.params.travel.periods))
    for stale in set(paths.travel.glob("*.parquet")) - current:
        stale.unlink()
    # DVC tracks a copy: `dvc checkout` would roll the store itself back, and lose answers.
    with atomic(paths.travel_store_copy) as draft:
        merge_stores([study.travel_store, paths.travel_store_copy], draft)
