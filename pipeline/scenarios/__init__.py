"""Scenarios: today's department and a list of changes, and what the replay says of them.

`scenario` is the format, and `conversion` builds one from a file of stations, a fleet or a plan.
`editor` applies it, `evaluation` replays it, `summary` is the record of its figures, and
`result_files` writes them.
"""
