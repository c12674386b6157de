"""Work out how a study's plan fares in the years of its forecast."""

from pipeline.advice.records import Outlook
from pipeline.messages import quiet_solver
from pipeline.study.analysis import Analysis


def compute_outlook(analysis: Analysis) -> Outlook:
    """Replay each coming year with the plan and with nothing done.

    Args:
        analysis: A study that looks ahead and has a saved plan.

    Returns:
        The replays. For a plan with phases, it also compares the plan with other schedules.
    """
    params, forecast, schedules = analysis.params, analysis.forecast, None
    if analysis.plan.phases:
        question = analysis.questions.for_forecast(params.model, params.solver, forecast)
        with quiet_solver():
            schedules = question.compare_schedules(analysis.plan, params.choices.time_limit_s)
    planned = {
        year: analysis.evaluator.apply(analysis.plan_scenario(year)).deployment
        for year in forecast.summary.years
    }
    return Outlook(years=analysis.coming_years.replay_all(planned), schedules=schedules)
