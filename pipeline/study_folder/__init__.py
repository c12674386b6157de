"""A study folder: its params, its paths and what its stages wrote. `open_study` is the way in."""
