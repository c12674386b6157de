"""Ask a study what some changes would do: `python examples/what_if.py STUDY_FOLDER`.

Each `# %%` begins a cell, so Jupyter (with Jupytext), VS Code and Spyder open this as a notebook.
There, set FOLDER to your study. It works on any study that has stations and has been run.
"""

# %% Open the study. Nothing is written to it.
import sys

import firesite

FOLDER = sys.argv[1] if len(sys.argv) == 2 else "."
study = firesite.open_study(FOLDER)
print(study.units.head())

# %% How does today's department do, in the replay and in the records?
today = study.evaluate()
print(today.by_standard[["standard", "calls", "recorded", "today"]].round(3))

# %% What does the study recommend, and who would lose by it?
recommended = study.evaluate(study.recommended)
print(recommended)
print(recommended.by_district.head(3).round(3))

# %% Try an idea of your own: a second unit, by day, at the station of the busiest unit.
busiest = today.units.query("station != 'posted'").nlargest(1, "utilisation").iloc[0]
peak_hours = firesite.Scenario(
    "A peak-hours unit",
    [{"add_unit": {"station": busiest["station"], "hours": "08:00-20:00"}}],
)
print(study.evaluate(peak_hours).by_hour[["hour", "calls", "today", "after"]].round(3))

# %% Set several side by side. A scenario may also be a plain dict, a file or the solver's plan.
quicker = {"name": "Turnout 15 s quicker", "changes": [{"turnout": {"by_s": -15}}]}
table = study.compare([study.recommended, study.plan, peak_hours, quicker])
print(table[["name", "on_time", "change", "low", "high", "calls_gained_a_year"]].round(4))

# %% Which station would be missed least?
stations = study.sites.query("existing")
closures = [
    {"name": station.name, "changes": [{"close": f"site {station.site_id}"}]}
    for station in stations.itertuples()
]
print(study.compare(closures).nlargest(3, "change")[["name", "change", "calls_gained_a_year"]])
