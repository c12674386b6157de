"""Advice: the study's question under any objective, the choices side by side, and the units.

The ways in are `questions.Questions`, `choices.weigh_choices`, `staffing.advise_on_units` and
`outlook.replay_years`.
"""
