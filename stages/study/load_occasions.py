"""Load the calls that are replayed."""

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.replaying import CallSample
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_runs import load_calls


def held_out_calls(study: StudyFolder) -> CallSample:
    """The training calls, if none that is planned for is held out."""
    all_calls = load_calls(study)
    calls = all_calls.calls
    held_out = bool((calls["held_out"] & calls["planned"]).any())
    judged = all_calls.only(calls[calls["held_out"] == held_out])
    training = all_calls.only(calls[~calls["held_out"] & calls["planned"]]) if held_out else None
    return CallSample(judged, held_out, training=training)


def training_calls(study: StudyFolder) -> DispatchLog:
    """Planned for or not."""
    log = load_calls(study)
    return log.only(log.calls[~log.calls["held_out"]])
