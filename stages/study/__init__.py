"""A study folder: its params, its paths, and loading what the stages wrote."""
