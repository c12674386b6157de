"""Load today's layout and the plan, and set any layouts side by side."""

from dataclasses import replace

from pipeline.evaluation.comparison import Comparison, compare
from pipeline.evaluation.layouts import CandidateLayout
from pipeline.evaluation.study_data import StudyData
from pipeline.messages import log, warn
from pipeline.model.question.plan import Plan
from pipeline.study_folder.folder import StudyFolder


def compared(
    study: StudyFolder, study_data: StudyData, own: CandidateLayout | None = None
) -> Comparison:
    """Today with its own best fleet, the plan, and any layout. The last is the subject."""
    data, model, solver, entrants = study_data.data, study.params.model, study.params.solver, {}
    if len(data.today):
        log.info("Finding the best fleet for today's stations")
        entrants["today"] = CandidateLayout.of_sites(data, data.today, model, solver)
        warn("today's layout", filter(None, [entrants["today"].note]))
    entrants["plan"] = CandidateLayout.of_plan(Plan.read(study.paths.processed))
    if model.objective != "cost" or study.params.looks_ahead:  # its cost is not of these months
        entrants["plan"] = CandidateLayout.of_sites(data, entrants["plan"].site_ids, model, solver)
    entrants |= {"layout": own} if own else {}
    if model.objective == "cost":
        return compare(study_data, entrants, list(entrants)[-1], model)
    return _for_service(study, study_data, entrants)


def _for_service(
    study: StudyFolder, study_data: StudyData, entrants: dict[str, CandidateLayout]
) -> Comparison:
    """The paper's costs are still given, each layout's with its own best fleet."""
    # Imported here, since the paper's objective needs nothing of the fit.
    from pipeline.replay.fleet import POSTED
    from pipeline.replay.layouts import moved_fleet
    from stages.study.load_department import load_department
    from stages.study.load_questions import load_questions

    data, model, sites = study_data.data, study.params.model, study_data.data.sites_by_id
    department = load_department(study, sites)
    for name, own in entrants.items():
        fleet = moved_fleet(department.behaviour.fleet, department.behaviour, sites, own.staffed)
        entrants[name] = replace(own, units=sum(unit.site_id != POSTED for unit in fleet))
    goal = load_questions(study, data, department).service(model)
    return compare(study_data, entrants, list(entrants)[-1], model, goal)
