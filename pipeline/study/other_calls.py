"""Read another file of calls than the study's, to replay it."""

from pathlib import Path

from pipeline.errors import InputError
from pipeline.inputs.addresses.locator import Locator, note_matches
from pipeline.inputs.area import OUTSIDE, calls_near, project, within
from pipeline.inputs.incidents.intervals import stray_dates
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.shapes import shapes_extent
from pipeline.messages import left_out, log, warn
from pipeline.replay.replay import CallSample
from pipeline.study.files import StudyFiles


def read_other_calls(path: Path, study: StudyFiles) -> CallSample:
    """Read a file that is laid out like the study's. All of it is replayed, whatever its dates.

    Raises:
        InputError: The file cannot be read, or has no call in the study area.
    """
    params, area = study.params, study.area
    read_as = study.summary.inputs["incidents"].read_as
    # A few days of records may not show whether the day or the month comes first.
    alike = {"path": str(path), "date_order": read_as.get("date_order", "auto"), "settled": False}
    inputs = params.inputs
    source = study.located(inputs.incidents).model_copy(update=alike)
    points, corrections = inputs.addresses, inputs.address_corrections
    locate = Locator(
        study.located(inputs.roads),
        points and study.located(points),
        corrections and study.located(corrections),
    )
    file = read_incident_file(
        source, params.study.timezone, shapes_extent(area), locate, may_lack_columns=True
    )
    note_matches(file.records)
    records, outline = file.records, area.geometry.iloc[0]
    project(records, area.crs)
    records.reject(stray_dates(records.kept["time"]), "date far from all others")
    records.reject(~within(records.kept, outline), OUTSIDE)
    if records.kept.empty:
        raise InputError(f"{path}: no call lies in the study area. Check that it is of this city.")
    log.info(f"Kept {len(records.kept):,} calls from {path}.{left_out(records.dropped(), 'call')}")
    warn(str(path), [*records.notes, *records.faults])
    near = calls_near(file.log, records.kept["row"], outline, area.crs, params.demand.max_units)
    days, kept_days = near.calls["time"].dt.normalize(), records.kept["time"].dt.normalize()
    calls = near.subset(near.calls[days.between(kept_days.min(), kept_days.max())])
    trained = study.training_log.calls["time"]
    names_units = {"unit", "unit_type", "units"} & records.settings.keys()
    return CallSample(
        study.with_seconds(calls),
        after_training=not calls.calls["time"].between(trained.min(), trained.max()).any(),
        description=f"the calls in {path.name}",
        tells_units=bool(names_units or (calls.calls["units"] > 1).any()),
    )
