"""A study folder: its params, its paths and what its stages wrote. `open_study` is the way in.

No other package knows a study's files.
"""
