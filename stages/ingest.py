"""Read the incidents, stations, points of interest and area into one metric CRS."""

import pandas as pd

from pipeline.files import write_spreadsheet, write_table
from pipeline.geopackage import write_geopackage
from pipeline.inputs.addresses.locator import miss_table
from pipeline.inputs.ingest import ingest
from pipeline.messages import announce, left_out, log, plural, warn
from pipeline.study.folder import Paths, StudyFolder


def run(study: StudyFolder) -> None:
    """Write study.gpkg and the calls to replay, and log how many rows were kept and rejected."""
    params = study.params
    result = ingest(params.inputs, params.study, params.demand.max_units, params.demand.cell_size_m)
    write_geopackage(result.layers, study.paths.study)
    write_table(result.log.calls, study.paths.calls)
    write_table(result.log.sent, study.paths.units_sent)
    write_table(result.remainder.calls, study.paths.remainder_calls)
    write_table(result.remainder.sent, study.paths.remainder_units)
    write_table(result.population, study.paths.population)
    summary = result.summary
    summary.write(study.paths.study_summary)
    for key, file_summary in summary.inputs.items():
        kept = plural(file_summary.kept, "call") if key == "incidents" else f"{file_summary.kept:,}"
        show = announce if key == "incidents" or file_summary.rejected else log.info
        show(
            f"Kept {kept} from the {plural(file_summary.rows, 'row')} of inputs.{key}."
            + left_out(file_summary.rejected, "call" if key == "incidents" else "row")
        )
        warn(f"inputs.{key}", [*file_summary.remarks, *file_summary.faults])
    _write_addresses(result.address_matches, study.paths)
    training = summary.training_months
    held_out = plural(len(summary.held_out_months), summary.interval)
    announce(
        f"The study covers {summary.area_km2:,.0f} km2, in {summary.crs}. It plans from the "
        f"{summary.interval}s {training[0]} to {training[-1]}, and holds out {held_out} to test on."
    )


def _write_addresses(matches: pd.DataFrame, paths: Paths) -> None:
    """Write the two files that hold addresses. DVC does not track them, so none is ever pushed."""
    misses = miss_table(matches)
    for table, path in ((matches, paths.address_matches), (misses, paths.address_misses)):
        if len(table):
            write_spreadsheet(table, path)
        else:
            path.unlink(missing_ok=True)
    if len(matches):
        log.info(f"{paths.address_matches} says how each address was matched.")
    if len(misses):
        announce(
            f"{paths.address_misses} lists the addresses that were not found, the commonest first. "
            "Fill in a copy, and name it in inputs.address_corrections."
        )
