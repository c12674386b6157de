"""Repeat the paper's experiments on the user's own city.

`designs.Design` lists an experiment's runs, and `runs.Workers` solves them. `tables.tabulate` and
`figures.draw` present the results, and `results` keeps an index of the finished experiments.
"""
