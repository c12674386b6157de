"""Load the replay's figures, for the stages that show them."""

from pipeline.evaluation.layouts import CandidateLayout
from pipeline.messages import log
from pipeline.model.question.plan import Plan
from pipeline.replay.metrics import ReplaySummary
from pipeline.study_folder.folder import StudyFolder


def load_replay(study: StudyFolder) -> ReplaySummary | None:
    """None, with a warning, if this plan was not replayed: stages that are run by hand may skip."""
    if study.paths.replay_metrics.exists():
        summary = ReplaySummary.read(study.paths.replay_metrics)
        if summary.planned_sites == planned_sites(study):
            return summary
    log.warning(
        "This plan has not been replayed, so its times are not checked against the records. "
        "Run `firesite sync` and `dvc repro`."
    )
    return None


def planned_sites(study: StudyFolder) -> list[int]:
    """The ids of the plan's stations that have a truck."""
    return sorted(map(int, CandidateLayout.of_plan(Plan.read(study.paths.processed)).staffed))
