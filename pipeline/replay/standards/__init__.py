"""The standards that a department is judged by, from params.yaml to each call's own limit.

`settings` has them as the user writes them. `resolution` expands the presets and looks up their
names, which gives a `standard.Standard`. `matching` finds the criteria that each call fits, and
times its arrivals, in the records and in a replay alike.
"""
