"""Scenarios: today's department and a list of changes, and what the replay says of them.

`scenario.Scenario` is the format, and `evaluation.Evaluator` is the way to its figures.
"""
