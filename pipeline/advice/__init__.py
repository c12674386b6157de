"""Advise on a study: which layout to choose, how to staff it, and how it fares in coming years.

The ways in are:

- `questions.Questions`, which solves the study's question under any objective;
- `choices.weigh_choices`, which compares the plan with other layouts and recommends one;
- `staffing.advise_on_units`, which searches for better stations for the units;
- `outlook.ComingYears`, which replays the years of the forecast.

`records` holds their results as they are stored, and `wording` turns those into text.
"""
